"""The tables of chargers' and meters' addresses that `serve` prints and saves."""

import csv
import ipaddress
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path

import typer

from charger_drivers.addresses import Address
from charger_drivers.ocpp.addresses import ChargePointAddress
from charger_drivers.profiles.describing import text_table
from emulator.accounting.result_files import ADDRESSES_NAME, METERS_NAME
from emulator.accounting.writing import replacing
from emulator.engine.simulation import Simulation
from emulator.reports.files import csv_cell
from emulator.setup.plan import Plan

COLUMNS = ("port", "profile", "endpoint", "unit", "socket")
METER_COLUMNS = ("name", "measures", "profile", "endpoint", "unit")


@asynccontextmanager
async def announce_addresses(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that prints each device's address, and writes the same to addresses.csv and meters.csv."""
    layout, addresses = simulation.plan.layout, simulation.connections.addresses
    rows = [
        (layout.names[port], "ocpp1.6", at.endpoint, "", str(at.socket))
        if isinstance(at, ChargePointAddress)
        else (layout.names[port], layout.profiles[port].name, at.endpoint, str(at.unit), str(at.socket))
        for port, at in sorted(addresses.items())
    ]
    folder, plan, meters = simulation.ledger.path.parent, simulation.plan, simulation.connections.meters
    tables = [_save(folder / METERS_NAME, _meter_rows(plan, meters.addresses))] if meters else []
    # Scripts wait for this file, so it comes last.
    tables.insert(0, _save(path := folder / ADDRESSES_NAME, [COLUMNS, *rows]))
    typer.echo("\n\n".join(tables))
    if isinstance(first := addresses[0], Address) and first.line:
        typer.echo(f"The serial line is {first.endpoint}, at {first.line}.", err=True)
    with suppress(ValueError):  # a host name or a serial device
        listening = [
            at for at in (first, *(meters.addresses.values() if meters else ())) if isinstance(at, Address)
        ]
        if listening and not ipaddress.ip_address(listening[0].host).is_loopback:
            typer.echo("Warning: Modbus has no authentication. Anyone who can connect can write.", err=True)
    typer.echo(f"Serving. The table is in {path}. Ctrl-C stops and writes the report.", err=True)
    yield


def _meter_rows(plan: Plan, addresses: Mapping[int, Address]) -> list[Sequence[str]]:
    rows: list[Sequence[str]] = [METER_COLUMNS]
    for number, at in sorted(addresses.items()):
        spec, profile = plan.premises.meters[number].spec, plan.meter_devices[number].profile
        rows.append((spec.name, spec.measures, profile.name, at.endpoint, str(at.unit)))
    return rows


def _save(path: Path, rows: Sequence[Sequence[str]]) -> str:
    """Write a table as CSV, which appears whole or not at all, and return it as text."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(map(csv_cell, row) for row in rows)
    return text_table(rows)
