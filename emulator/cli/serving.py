"""The tables of chargers' and meters' addresses that `serve` prints and saves."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import typer

from charger_drivers.addresses import Address, is_loopback
from charger_drivers.profiles.describing import text_table
from emulator.accounting.result_files import ADDRESSES_NAME
from emulator.cli.serve import NO_AUTHENTICATION
from emulator.engine.simulation import Simulation
from emulator.reports.address_tables import save_address_tables
from emulator.reports.terminal import warn


@asynccontextmanager
async def announce_addresses(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that prints each device's address, and writes the same to addresses.csv and meters.csv."""
    addresses, meters = simulation.connections.addresses, simulation.connections.meters
    path = simulation.ledger.path.with_name(ADDRESSES_NAME)
    typer.echo("\n\n".join(map(text_table, save_address_tables(simulation, path.parent))))
    if isinstance(first := addresses[0], Address) and first.line:
        typer.echo(f"The serial line is {first.endpoint}, at {first.line}.", err=True)
    served = (first, *(meters.addresses.values() if meters else ()))
    if any(isinstance(at, Address) and not (at.line or is_loopback(at.endpoint)) for at in served):
        warn(NO_AUTHENTICATION)
    typer.echo(f"Serving. The table is in {path}. Ctrl-C stops and writes the report.", err=True)
    yield
