"""What the terminal does while a run goes on: warnings, signals and the traffic log."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import typer

from charger_drivers.traffic import TrafficLog
from emulator.accounting.result_files import TRAFFIC_NAME
from emulator.accounting.writing import writing
from emulator.cli.signals import on_stop_signals
from emulator.engine.simulation import Simulation
from emulator.reports.console import warning_lines
from emulator.reports.terminal import printable, warn


@asynccontextmanager
async def stop_on_signals(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that stops the run on Ctrl-C or a request to terminate."""
    on_stop_signals(simulation.stop)
    yield


@asynccontextmanager
async def show_warnings(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that prints how the input files were interpreted, and the run's warnings."""
    plan = simulation.plan
    for each in plan.inputs.values():
        if each.source:
            lines = [f"Read {each.source.name}:", *each.source.findings]
            typer.echo("\n  ".join(map(printable, lines)), err=True)
    warn(*warning_lines(said := simulation.warnings, plan.flags))
    yield
    warn(*simulation.warnings[len(said) :])


@asynccontextmanager
async def log_traffic(simulation: Simulation) -> AsyncIterator[None]:
    """A run hook that writes every request and its reply, decoded, to traffic.log."""
    path = simulation.ledger.path.parent / TRAFFIC_NAME
    with writing(path):
        log = TrafficLog(path, simulation.clock.now_ms, simulation.plan.layout.names)
    simulation.connections.traffic_listeners.append(writing(path)(log))
    # It outlives the run, to show the writes that leave real ports safe.
    simulation.connections.after_closing.callback(writing(path)(log.close))
    yield
