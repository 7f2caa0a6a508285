"""Ledgers of every released format must go on opening. Never regenerate the files in ledgers/."""

import json
import shutil
from pathlib import Path

import pytest

from emulator import open_run
from emulator.accounting.ledger import FORMAT_VERSION
from emulator.reports.tables import TABLES

LEDGERS = Path(__file__).parent / "ledgers"


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request, tmp_path):
    """Four cars take turns on a 1 kW and a 5 kW port, for four hours at 100 g/kWh and four at 300.

    The month ends in between, a kWh costs 0.5, and the second port's meter spikes in the first session.
    """
    shutil.copy(LEDGERS / f"format-{request.param}.sqlite", tmp_path / "run.sqlite")
    return tmp_path


def test_a_stored_ledger_opens_whole(folder):
    results = open_run(folder)
    rows = {name: len(results.table(name)) for name in TABLES}
    assert (
        rows.items()
        >= {"vehicles": 4, "ports": 2, "load": 8, "periods": 4, "events": 5, "readings": 2}.items()
    )
    sessions = results.table("sessions").sort_values(["start", "port"])
    assert sessions["energy_kwh"].tolist() == pytest.approx([4, 20, 4, 20])
    assert sessions["quality"].tolist() == ["metered", "estimated", "metered", "metered"]
    assert results.table("months")["co2_kg"].tolist() == pytest.approx([2.4, 7.2])


def test_a_stored_ledger_gives_a_report(cli, folder):
    cli("report", folder)
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    assert (summary["energy_kwh"], summary["co2_kg"], summary["cost"]) == pytest.approx((48, 9.6, 24))
    assert "9.600" in (folder / "report.html").read_text(encoding="utf-8")
