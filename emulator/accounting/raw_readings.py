"""Keeping readings in the ledger as they came, so that a booking can be checked afterwards."""

from charger_drivers.interface import Readings
from emulator.accounting.ledger import Ledger
from stations.arrays import Bools, Ints, any_of
from stations.pilot import Pilot


def keep_readings(ledger: Ledger, ports: Ints, readings: Readings, always: Bools, doubtful: Bools) -> None:
    """Write those readings to the table `readings` that are `doubtful`, or are `always` kept."""
    if any_of(kept := always | doubtful):
        raw = readings.where(kept)
        ledger.insert(
            "reading_rows",
            {
                "time_ms": raw.time_ms,
                "port": ports[kept],
                "state": [Pilot(state).name for state in raw.state.tolist()],
                "power_w": raw.power_w,
                "meter_kwh": raw.energy_kwh,
                "doubtful": doubtful[kept],
            },
        )
