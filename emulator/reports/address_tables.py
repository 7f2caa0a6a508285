"""The tables of a served station's addresses, for the outside controller to read."""

import csv
from collections.abc import Sequence
from pathlib import Path

from charger_drivers.ocpp.addresses import ChargePointAddress
from emulator.accounting.result_files import ADDRESSES_NAME, METERS_NAME
from emulator.accounting.writing import replacing
from emulator.engine.simulation import Simulation
from emulator.reports.files import csv_cell

COLUMNS = ("port", "profile", "endpoint", "unit", "socket")
METER_COLUMNS = ("name", "measures", "profile", "endpoint", "unit")

Table = list[Sequence[str]]


def save_address_tables(simulation: Simulation, folder: Path) -> list[Table]:
    """Write addresses.csv, and meters.csv if the site has meters. Each appears whole or not at all."""
    plan, layout, meters = simulation.plan, simulation.plan.layout, simulation.connections.meters
    tables: dict[str, Table] = {ADDRESSES_NAME: [COLUMNS]}
    for port, at in sorted(simulation.connections.addresses.items()):
        make = (
            ("ocpp1.6", "")
            if isinstance(at, ChargePointAddress)
            else (layout.profiles[port].name, str(at.unit))
        )
        tables[ADDRESSES_NAME].append((layout.names[port], make[0], at.endpoint, make[1], str(at.socket)))
    for number, at in sorted(meters.addresses.items()) if meters else ():
        spec, profile = plan.premises.meters[number].spec, plan.meter_devices[number].profile
        row = (spec.name, spec.measures, profile.name, at.endpoint, str(at.unit))
        tables.setdefault(METERS_NAME, [METER_COLUMNS]).append(row)
    # Scripts wait for addresses.csv, so it comes last.
    for name, rows in reversed(tables.items()):
        with replacing(folder / name) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(map(csv_cell, row) for row in rows)
    return list(tables.values())
