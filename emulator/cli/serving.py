"""The tables of chargers' and meters' addresses that `serve` prints and saves."""

import ipaddress
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import typer

from charger_drivers.addresses import Address
from charger_drivers.profiles.describing import text_table
from emulator.accounting.result_files import ADDRESSES_NAME
from emulator.engine.simulation import Simulation
from emulator.reports.address_tables import save_address_tables


@asynccontextmanager
async def announce_addresses(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that prints each device's address, and writes the same to addresses.csv and meters.csv."""
    addresses, meters = simulation.connections.addresses, simulation.connections.meters
    path = simulation.ledger.path.with_name(ADDRESSES_NAME)
    typer.echo("\n\n".join(map(text_table, save_address_tables(simulation, path.parent))))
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
