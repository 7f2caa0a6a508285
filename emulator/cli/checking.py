"""A check in the terminal: its flags, its progress and its last lines."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import typer
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

from charger_drivers.addresses import format_endpoint, is_loopback
from charger_drivers.ocpp.addresses import check_url
from emulator.accounting.folder import claim_folder, fresh_folder
from emulator.accounting.result_files import ADDRESSES_NAME, CHECK_FILES, CHECK_PAGE_NAME, CHECK_XML_NAME
from emulator.cli import flags
from emulator.cli.check import DEFAULT_SPEED
from emulator.cli.serve import FIRST_TCP_PORT, NO_AUTHENTICATION
from emulator.cli.signals import handle_stop_signals
from emulator.examination.controller_process import PLACEHOLDERS, filled, split_command, unknown_placeholders
from emulator.examination.results import Result
from emulator.examination.scorecard import figures_of, outcome_of, tally_text, write_scorecard
from emulator.examination.situations import Situation, prepare
from emulator.examination.suite import Candidate, Suite
from emulator.reports.terminal import printable, warn
from emulator.setup.options import Options, Serving
from scenarios.errors import InputError

# A situation mostly waits, so more of them run than there are cores.
JOBS_PER_CORE, MOST_JOBS = 3, 16


class CheckFlags(NamedTuple):
    """The flags that bear on a situation's outcome, and so belong in the command that repeats it."""

    controller: str | None = None
    ocpp: str | None = None
    no_meters: bool = False
    profile: str | None = None
    speed: float = DEFAULT_SPEED
    startup: float = 30
    billed: str | None = None
    port: int | None = None
    host: str = "127.0.0.1"
    set: Sequence[str] = ()
    billed_key: Sequence[str] = ()

    @property
    def public_url(self) -> str | None:
        """A URL's query may hold a token."""
        return self.ocpp and self.ocpp.partition("?")[0]

    def command_for(self, situation: Situation) -> str:
        """The command that runs one situation alone."""
        words = ["chargeloop", "check", "--only", str(situation.file or situation.name)]
        for name, value in (
            self._replace(ocpp=self.public_url, no_meters=False, set=(), billed_key=())._asdict().items()
        ):
            if value != self._field_defaults[name]:
                words += [f"--{name}", f"{value:g}" if isinstance(value, float) else str(value)]
        words += [word for each in self.set for word in ("--set", each)]
        words += [word for each in self.billed_key for word in ("--billed-key", each)]
        return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)


def run_check(
    files: Mapping[str, Path], given: CheckFlags, jobs: int | None, out: Path | None, *, overwrite: bool
) -> str:
    """Run the situations, write the scorecard, and return the outcome."""
    candidate, overrides = _candidate(given, overwrite), flags.overrides(list(given.set))
    jobs, started = _jobs(given, jobs), datetime.now().astimezone()
    profile = None if given.ocpp else given.profile
    situations = [
        prepare(file, overrides, profile, candidate.options, reads_meters=not given.no_meters)
        for file in files.values()
    ]
    warn(*dict.fromkeys(each for situation in situations for each in situation.warnings))
    with claim_folder(out or fresh_folder("check"), CHECK_FILES) as folder:
        folder.check(CHECK_FILES.beginnings, files.values(), may_replace=overwrite)
        folder.set_aside()
        if not given.controller:
            where = f"The charge points connect to {given.public_url}. " * bool(given.ocpp)
            typer.echo(f"{where}The addresses are in {folder.path / ADDRESSES_NAME}.", err=True)
        suite = Suite(candidate, folder.path)
        results = _run_with_progress(suite, situations, jobs)
        for situation, result in zip(situations, results, strict=True):
            result.repeat = given.command_for(situation)
        outcome = outcome_of(results, was_stopped=suite.is_stopped)
        setting = {
            "controller": given.controller or given.public_url,
            "chargers": "OCPP 1.6J charge points" if given.ocpp else f"{profile or 'generic'} chargers",
            "speed": given.speed,
            "set": list(given.set),
            "started": f"{started:%Y-%m-%d %H:%M %Z}",
        }
        write_scorecard(folder.path, results, outcome, setting)
        folder.mark_started()
    _print_results(results, outcome, folder.path)
    return outcome


def _candidate(given: CheckFlags, overwrite: bool) -> Candidate:
    command = None if given.controller is None else split_command(given.controller)
    for name in unknown_placeholders(" ".join(filter(None, (given.controller, given.ocpp, given.billed)))):
        warn(f"{{{name}}} is left as it is. The placeholders are: {', '.join(PLACEHOLDERS)}.")
    if given.ocpp is not None:
        check_url(filled(given.ocpp, {"port": "1"}))
        if "{port}" in given.ocpp and not command:
            raise InputError("--ocpp: {port} needs --controller, the command that listens there.")
        if given.profile:
            warn("--profile has no effect: the chargers are served over OCPP.")
    if not is_loopback(format_endpoint(given.host, 0)):
        warn(NO_AUTHENTICATION)
    first_port = given.port or (0 if _has_own_addresses(given) else FIRST_TCP_PORT)
    serving = Serving(given.host, first_port, ocpp_url=given.ocpp)
    options = Options(speed=given.speed, overwrite=overwrite, serving=serving)
    billed = None
    if given.billed:
        from emulator.reports.billing import billed_file

        billed = billed_file(Path(given.billed), given.billed_key)
    elif given.billed_key:
        warn("--billed-key has no effect without --billed.")
    return Candidate(options, command, given.startup, billed)


def _has_own_addresses(given: CheckFlags) -> bool:
    """Whether the controller is told of each situation's addresses, so that several can run at once."""
    if not given.controller or given.port:
        return False
    names = ("{port}",) if given.ocpp else ("{addresses}", "{meters}", "{folder}")
    return any(name in (given.ocpp or given.controller) for name in names)


def _jobs(given: CheckFlags, jobs: int | None) -> int:
    if _has_own_addresses(given):
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return jobs or min(JOBS_PER_CORE * cores, MOST_JOBS)
    if jobs and jobs > 1:
        warn("--jobs has no effect: at fixed addresses the situations run in turn.")
    return 1


def _run_with_progress(suite: Suite, situations: Sequence[Situation], jobs: int) -> list[Result]:
    handle_stop_signals(suite.stop)
    console, total = Console(stderr=True, markup=False, highlight=False, soft_wrap=True), len(situations)
    columns = ("Checking", BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task("", total=total)

        def show(result: Result) -> None:
            progress.advance(task)
            console.print(
                printable(f"[{progress.tasks[0].completed:g}/{total}] {result.name}: {result.outcome}")
            )

        return suite.run(situations, jobs, show)


def _print_results(results: Sequence[Result], outcome: str, folder: Path) -> None:
    width = max(len("Situation"), *(len(each.name) for each in results))
    row = f"  {{:<{width}}}  {{:<7}}  {{:>8}}  {{:>11}}  {{:>9}}"
    lines = ["", row.format("Situation", "Outcome", "Reaction", "Peak excess", "Delivered")]
    lines += [row.format(each.name, each.outcome, *figures_of(each)) for each in results]
    if failures := [each for each in results if each.outcome == "fail" and each.wall_s]:
        lines.append("")
    for each in failures:
        lines.append(f"{each.name}: {each.message}")
        if each.log_tail and each.failed_checks == ["controller_absent"]:
            lines.append(f"  Its last output: {each.log_tail.splitlines()[-1]}")
    lines += ["", f"Check: {outcome.upper()} ({tally_text(results)})"]
    lines += [f"JUnit XML: {folder / CHECK_XML_NAME}", f"Scorecard: {folder / CHECK_PAGE_NAME}"]
    typer.echo("\n".join(map(printable, lines)))
