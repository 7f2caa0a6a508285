"""What `run` and `serve` share: a run in the terminal, ending with its summary."""

import asyncio
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer

from emulator.accounting.result_files import ADDRESSES_NAME, TRAFFIC_NAME
from emulator.cli import companions
from emulator.cli.flags import WebFlags
from emulator.engine.options import Options
from emulator.engine.runner import Companion, Outcome, conduct
from emulator.reports.console import print_summary
from emulator.reports.results import write_results
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario


def conduct_in_terminal(
    loaded: LoadedScenario,
    options: Options,
    out: Path | None,
    *,
    log_traffic: bool,
    web: WebFlags,
    announce: Sequence[Companion] = (),
) -> tuple[Outcome, dict[str, Any]]:
    attendants: list[Companion] = [companions.stop_on_signals, companions.show_warnings]
    files = [ADDRESSES_NAME] if options.serving else []
    if log_traffic:
        attendants.append(companions.log_traffic)
        files.append(TRAFFIC_NAME)
    summary: dict[str, Any] = {}

    def finish(folder: Path) -> None:
        summary.update(write_results(folder))

    options = replace(options, watch_traffic=log_traffic or web.port is not None)
    with _web_companions(web, paced=options.speed is not None or loaded.scenario.has_endpoints) as page:
        attendants += [*page, *announce, companions.show_progress]
        outcome = asyncio.run(conduct(loaded, options, out, attendants, finish, files))
    print_summary(summary, outcome.folder)
    return outcome, summary


@contextmanager
def _web_companions(web: WebFlags, *, paced: bool) -> Iterator[list[Companion]]:
    if web.port is None:
        if web.host is not None:
            raise InputError("--web-host has no effect without --web PORT.")
        yield []
        return
    if not paced:
        raise InputError("--web needs a paced run. Add --speed: 1 is real time, 3600 is an hour a second.")
    from emulator.live.attending import Live
    from emulator.web.server import WebServer

    @asynccontextmanager
    async def announce_page(_: object) -> AsyncIterator[None]:
        typer.echo(f"Live page: {server.url}", err=True)
        yield

    live = Live()
    with WebServer(live, web.port, "127.0.0.1" if web.host is None else web.host, web.token) as server:
        yield [live.attend, server.attend, announce_page]
