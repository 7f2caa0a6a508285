"""What `run` and `serve` share: a run in the terminal, ending with its summary."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from emulator.cli import companions
from emulator.engine.options import Options
from emulator.engine.runner import Companion, Outcome, conduct
from emulator.reports.console import print_summary
from emulator.reports.results import write_results
from scenarios.loader import LoadedScenario


def conduct_in_terminal(
    loaded: LoadedScenario,
    options: Options,
    out: Path | None,
    *,
    log_traffic: bool,
    announce: Sequence[Companion] = (),
) -> tuple[Outcome, dict[str, Any]]:
    attendants: list[Companion] = [companions.stop_on_signals, companions.show_warnings]
    if log_traffic:
        attendants.append(companions.log_traffic)
    attendants += [*announce, companions.show_progress]
    summary: dict[str, Any] = {}
    options = replace(options, watch_traffic=log_traffic)
    outcome = asyncio.run(
        conduct(loaded, options, out, attendants, lambda folder: summary.update(write_results(folder)))
    )
    print_summary(summary, outcome.folder)
    return outcome, summary
