"""The npm package ocpp-rpc as a charger. In strict mode it checks every message against its own schemas."""

import asyncio
import json
from pathlib import Path

import pytest

from tests.charger_drivers.ocpp.central_system.rig import ocpp_scenario, run_beside, sessions_of

SCRIPT = Path(__file__).with_name("outside_charger.js")


@pytest.mark.parametrize("unit", ["Current", "Power"])
def test_it_finds_no_invalid_message_and_ten_amps_give_6_9_kw(tmp_path, monkeypatch, node, unit):
    monkeypatch.setenv("CHARGELOOP_OCPP_PASSWORD", "sixteen-or-more-letters")
    chargers = []

    async def script(url, _):
        chargers.append(node(SCRIPT, url, "sixteen-or-more-letters", unit))
        assert json.loads(await asyncio.to_thread(chargers[0].stdout.readline)) == {"watts": 6900}

    ports = [{"ocpp_id": unit, "safe_a": 6.1}]
    path = ocpp_scenario(tmp_path, ports=ports, site={"limit_kw": 6.9}, control={"scheduler": "fair"})
    results, _ = run_beside(path, script, allow_writes=True)
    seen = json.loads(chargers[0].stdout.readline())
    assert (seen["invalid"], seen["amps"]) == ([], pytest.approx(6.1))
    assert {"GetConfiguration", "ChangeConfiguration", "SetChargingProfile"} <= set(seen["actions"])
    assert sessions_of(results) == [(unit, 6.9, "metered")]
