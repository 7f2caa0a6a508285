"""The table of charger addresses that `serve` prints and saves."""

import csv
import ipaddress
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import typer

from charger_drivers.addresses import Address
from charger_drivers.ocpp.addresses import ChargePointAddress
from emulator.accounting.result_files import ADDRESSES_NAME
from emulator.accounting.writing import replacing
from emulator.engine.simulation import Simulation
from emulator.reports.files import csv_cell

COLUMNS = ("port", "profile", "endpoint", "unit", "socket")


@asynccontextmanager
async def announce_addresses(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that prints each port's address, and writes the same table to addresses.csv."""
    layout, addresses = simulation.plan.layout, simulation.connections.addresses
    rows = [
        (layout.names[port], "ocpp1.6", at.endpoint, "", str(at.socket))
        if isinstance(at, ChargePointAddress)
        else (layout.names[port], layout.profiles[port].name, at.endpoint, str(at.unit), str(at.socket))
        for port, at in sorted(addresses.items())
    ]
    # Scripts wait for this file, so it appears whole or not at all.
    path = simulation.ledger.path.parent / ADDRESSES_NAME
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *(map(csv_cell, row) for row in rows)])

    widths = [max(map(len, column)) for column in zip(COLUMNS, *rows, strict=True)]
    typer.echo("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in (COLUMNS, *rows)))
    with suppress(ValueError):  # a host name
        if isinstance(first := addresses[0], Address) and not ipaddress.ip_address(first.host).is_loopback:
            typer.echo("Warning: Modbus has no authentication. Anyone who can connect can write.", err=True)
    typer.echo(f"Serving. The table is in {path}. Ctrl-C stops and writes the report.", err=True)
    yield
