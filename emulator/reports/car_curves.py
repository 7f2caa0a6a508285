"""Each car over time: the tables `power` and `shares`, which only some runs have."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import RESTATED_NAME
from scenarios.errors import InputError

Rows = Iterator[tuple[Any, ...]]

POWER_COLUMNS = ("start", "end", "vehicle", "port", "session", "energy_kwh", "power_kw", "share")
SHARE_COLUMNS = ("period", "start", "vehicle", "share_l1", "share_l2")

_POWER = """
SELECT l.start_ms, l.end_ms, s.vehicle, s.port, s.session, coalesce(p.energy_kwh, 0.0),
    coalesce(p.energy_kwh * 3600000.0 / (l.end_ms - l.start_ms), 0.0),
    coalesce(p.energy_kwh / l.energy_kwh, 0.0)
FROM sessions s
CROSS JOIN load_rows l ON l.start_ms <= s.end_ms
    AND l.start_ms >= coalesce((SELECT max(start_ms) FROM load_rows WHERE start_ms <= s.start_ms), 0)
LEFT JOIN power_rows p ON p.session = s.id AND p.start_ms = l.start_ms
WHERE l.start_ms < s.end_ms OR p.energy_kwh
ORDER BY l.start_ms, s.id
"""


def power_rows(ledger: Ledger, scenario: dict[str, Any]) -> Rows:
    """A row for each load row of each stay. Raises `InputError` unless the run recorded them."""
    _refuse_restated(ledger, "power")
    if not scenario.get("record_power"):
        raise InputError(
            "The table 'power' is large, so a run keeps it only with the key record_power = true."
        )
    return ledger.connection.execute(_POWER)


def share_rows(ledger: Ledger, scenario: dict[str, Any]) -> Rows:
    """A row for each period and car. Raises `InputError` unless the run had a fleet."""
    _refuse_restated(ledger, "shares")
    if "fleet" not in scenario:
        raise InputError("The table 'shares' is of the ports that a [fleet] is granted, and there is none.")
    return _shares(ledger)


def _shares(ledger: Ledger) -> Rows:
    execute = ledger.connection.execute
    names = [name for (name,) in execute("SELECT name FROM vehicle_rows WHERE id > 0 ORDER BY id")]
    periods = execute("SELECT period, min(start_ms) FROM period_rows GROUP BY 1 ORDER BY 1").fetchall()
    stays = execute(
        "SELECT start_ms, level, vehicle FROM session_rows s JOIN port_rows p ON p.id = s.port"
        " WHERE vehicle > 0 AND level <= 2 ORDER BY start_ms"
    )
    granted, stay = np.zeros((2, len(names))), next(stays, None)
    for count, (period, start_ms) in enumerate(periods, 1):
        while stay and (count == len(periods) or stay[0] < periods[count][1]):
            granted[stay[1] - 1, stay[2] - 1] += 1
            stay = next(stays, None)
        for name, *shares in zip(names, *(granted / count).tolist(), strict=True):
            yield period, start_ms, name, *shares


def _refuse_restated(ledger: Ledger, table: str) -> None:
    if ledger.path.name == RESTATED_NAME:
        raise InputError(
            f"The table '{table}' is of a whole run. A plain `chargeloop report` lifts the flags."
        )
