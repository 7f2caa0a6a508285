"""Each session's energy in each load row, for a run with `record_power`."""

import numpy as np

from emulator.accounting.ledger import Ledger
from stations.arrays import Floats, Ints


def log_power(ledger: Ledger, session: Ints | int, row_start_ms: Ints, energy_kwh: Floats) -> None:
    """Add this energy to its sessions and rows. The arrays broadcast, and session 0 is none."""
    session, row_start_ms, energy_kwh = np.broadcast_arrays(session, row_start_ms, energy_kwh)
    flowed = (energy_kwh != 0) & (session > 0)
    ledger.connection.executemany(
        "INSERT INTO power_rows VALUES (?, ?, ?)"
        " ON CONFLICT DO UPDATE SET energy_kwh = energy_kwh + excluded.energy_kwh",
        zip(*(column[flowed].tolist() for column in (session, row_start_ms, energy_kwh)), strict=True),
    )
