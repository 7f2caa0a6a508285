"""What `run` and `serve` share: a run in the terminal, ending with its summary."""

import asyncio
import sys
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import typer

from emulator.accounting.result_files import ADDRESSES_NAME, METERS_NAME, TRAFFIC_NAME
from emulator.cli import hooks
from emulator.cli.collector import spare_the_collector
from emulator.cli.flags import WebFlags
from emulator.engine.meter_keeping import keep_meters
from emulator.engine.runner import Outcome, RunHook, run_scenario
from emulator.engine.simulation import Simulation
from emulator.reports.console import print_summary
from emulator.reports.real_ports import report_on_real_ports
from emulator.reports.results import write_results
from emulator.setup.options import Options
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario


def run_in_terminal(
    loaded: LoadedScenario,
    options: Options,
    out: Path | None,
    *,
    log_traffic: bool,
    web: WebFlags,
    announce: Sequence[RunHook] = (),
) -> tuple[Outcome, dict[str, Any]]:
    """Run a scenario with the terminal's hooks, print its summary, and return its outcome and summary.

    The `announce` hooks are entered once everything is listening, just before the progress bar starts.
    """
    attached: list[RunHook] = [hooks.stop_on_signals, hooks.show_warnings]
    if options.allow_writes:
        attached.append(partial(report_on_real_ports, partial(typer.echo, err=True)))
    files = [ADDRESSES_NAME] if options.serving else []
    if options.serving and loaded.scenario.meters:
        files.append(METERS_NAME)
    if any(group.ocpp_id for group in loaded.scenario.ports):
        attached.append(_announce_central_system)
    if keeps_meters := bool(options.serving and options.serving.keep_meters):
        attached.append(keep_meters)
    if log_traffic:
        attached.append(hooks.log_traffic)
        files.append(TRAFFIC_NAME)
    summary: dict[str, Any] = {}

    def finish(folder: Path) -> None:
        summary.update(write_results(folder))

    options = replace(options, watch_traffic=log_traffic or keeps_meters or web.port is not None)
    paced = options.speed is not None or loaded.scenario.has_endpoints
    with _web_hooks(web, paced=paced) as page:
        attached += [*page, *announce]
        # Importing rich takes longer than setting most runs up, and a script's unpaced run shows nothing.
        if paced or sys.stderr.isatty():
            from emulator.cli.progress import show_progress

            attached.append(show_progress)
        if paced:
            attached.append(spare_the_collector)
        outcome = asyncio.run(run_scenario(loaded, options, out, attached, finish, files))
    print_summary(summary, outcome.folder)
    return outcome, summary


@asynccontextmanager
async def _announce_central_system(simulation: Simulation) -> AsyncIterator[None]:
    if central := simulation.connections.central:
        typer.echo(f"Waiting for OCPP chargers at {central.url}/ID", err=True)
    yield


@contextmanager
def _web_hooks(web: WebFlags, *, paced: bool) -> Iterator[list[RunHook]]:
    if web.port is None:
        if web.host is not None:
            raise InputError("--web-host has no effect without --web PORT.")
        yield []
        return
    if not paced:
        raise InputError("--web needs a paced run. Add --speed: 1 is real time, 3600 is an hour a second.")
    from emulator.live.hooks import Live
    from emulator.web.server import WebServer

    @asynccontextmanager
    async def announce_page(_: object) -> AsyncIterator[None]:
        typer.echo(f"Live page: {server.url}", err=True)
        yield

    live = Live()
    with WebServer(live, web.port, "127.0.0.1" if web.host is None else web.host, web.token) as server:
        yield [live.attach, server.attach, announce_page]
