"""Running a scenario from Python, and opening its results."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import asynccontextmanager, closing, contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from emulator.accounting.ledger import Ledger
from emulator.allocation.policy import Policy
from emulator.allocation.schedulers import Scheduler
from emulator.engine.runner import RunHook, run_scenario
from emulator.engine.simulation import Simulation
from emulator.reports.console import warning_lines
from emulator.reports.hindsight import hindsight_figures
from emulator.reports.real_ports import report_on_real_ports
from emulator.reports.summary import summarise
from emulator.reports.tables import read_table, reported_ledger
from emulator.setup.options import Options
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario, load_scenario
from scenarios.overrides import plain

if TYPE_CHECKING:
    from pandas import DataFrame

_log = logging.getLogger("chargeloop")


class Results:
    """The results in an output folder of `run`, `serve` or `account`. `folder` is its path."""

    def __init__(self, folder: Path, ledger_path: Path | None = None) -> None:
        self.folder, self._absolute = folder, (ledger_path or folder).absolute()
        with closing(Ledger.open(ledger_path or folder)) as ledger:
            self._run = _run_of(ledger)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The contents of summary.json, worked out from the ledger when this is first read."""
        with self._ledger() as ledger:
            return summarise(ledger)

    def hindsight(self) -> dict[str, Any]:
        """The least CO₂ and cost that hindsight allows, under the keys that `report --hindsight` adds."""
        with self._ledger() as ledger:
            return hindsight_figures(ledger, self.summary)

    def table(self, name: str) -> DataFrame:
        """Return a table of `chargeloop export`, such as "sessions", with times in the run's zone."""
        with self._ledger() as ledger:
            return read_table(ledger, name)

    @contextmanager
    def _ledger(self) -> Iterator[Ledger]:
        with closing(Ledger.open(self._absolute)) as ledger:
            if _run_of(ledger) != self._run:
                raise InputError(
                    f"{self.folder}: a later run has replaced these results. Give each run its own `out`, or "
                    "read what you need before the next one."
                )
            yield ledger


def _run_of(ledger: Ledger) -> object:
    """What tells one run's ledger from another's. Those of earlier releases have none."""
    return ledger.connection.execute("SELECT value FROM meta WHERE key = 'id'").fetchone()


def open_run(folder: str | Path) -> Results:
    """Open the results in an output folder. Raises `InputError` if it holds no readable ledger."""
    return Results(Path(folder), reported_ledger(Path(folder)))


def account(*files: str | Path | Iterable[str | Path], **flags: Any) -> Results:
    """Book recorded session logs, as `chargeloop account` does, and return the results.

    The keywords are its flags, as in `carbon="grid.csv"` and `group_by="Department"`; `--from` is `from_`.
    Warnings go to the logger "chargeloop". Raises `InputError` for bad input.
    """
    from emulator.reports.accounts import write_account

    paths = [Path(file) for each in files for file in ([each] if isinstance(each, str | Path) else each)]
    flags = {"from_" if key == "from" else key: value for key, value in flags.items()}

    def tell(_: object, warnings: list[str]) -> None:
        for warning in warnings:
            _log.warning(warning)

    return Results(write_account(paths, flags, tell)[0])


def run(
    scenario: str | Path,
    *,
    out: str | Path | None = None,
    set: Mapping[str, object] | None = None,
    seed: int | None = None,
    policy: Policy | str | None = None,
    scheduler: Scheduler | str | None = None,
    link: Literal["direct", "modbus", "ocpp"] = "direct",
    speed: float | None = None,
    allow_writes: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    report: bool = True,
) -> Results:
    """Run a scenario to its end, as `chargeloop run` does, and return its results.

    `scenario` is a bundled scenario's name or a TOML file, and `out` is the output folder, by default a new
    one under results/. `set` changes scenario keys, as in {"duration": "7d"}. `speed` paces the run, where 1
    is real time. `seed`, `link`, `allow_writes`, `resume` and `overwrite` act as the flags of those names do.
    `policy` and `scheduler` are objects, or names, in place of the scenario's. With `report=False` only the
    ledger is written.

    Raises `InputError` for bad input, and `RunError` for a run that failed.
    """
    if link not in ("direct", "modbus", "ocpp"):
        raise InputError(f"link: '{link}' is not 'direct', 'modbus' or 'ocpp'.")
    changes = {**(set or {}), **({} if seed is None else {"seed": seed})}
    loaded, own_policy, own_scheduler = load_with(scenario, changes, policy, scheduler)
    options = Options(
        link=link,
        speed=plain(speed),
        allow_writes=allow_writes,
        resume=resume,
        overwrite=overwrite,
        policy=own_policy,
        scheduler=own_scheduler,
    )
    stopper: Future[partial[asyncio.Handle]] = Future()

    @asynccontextmanager
    async def attached(simulation: Simulation) -> AsyncIterator[None]:
        stopper.set_result(partial(asyncio.get_running_loop().call_soon_threadsafe, simulation.stop))
        for warning in warning_lines(said := simulation.warnings, simulation.plan.flags):
            _log.warning(warning)
        yield
        for warning in simulation.warnings[len(said) :]:
            _log.warning(warning)

    hooks: list[RunHook] = [attached, partial(report_on_real_ports, _log.warning)]
    work = run_scenario(
        loaded, options, None if out is None else Path(out), hooks, write_report if report else None
    )
    # A thread of its own has its own event loop, so this also works inside a notebook's.
    with ThreadPoolExecutor(1, "chargeloop") as thread:
        running = thread.submit(asyncio.run, work)
        try:
            return Results(running.result().folder)
        except KeyboardInterrupt:
            stopper.add_done_callback(_call_quietly)
            raise


def load_with(
    scenario: str | Path, changes: Mapping[str, object], policy: object, scheduler: object
) -> tuple[LoadedScenario, Policy | None, Scheduler | None]:
    """Load a scenario, and return those of the policy and the scheduler that are objects and not names."""
    changes, objects = dict(changes), dict[str, Any]()
    for name, given in (("policy", policy), ("scheduler", scheduler)):
        key = f"control.{name}"
        given = changes.get(key) if given is None else given
        if isinstance(given, type):
            raise InputError(f"{name}: give an object, as in {given.__name__}(), and not its class.")
        if isinstance(given, str):
            changes[key] = given
        elif given is not None:
            changes[key], objects[name] = f"{type(given).__module__}:{type(given).__qualname__}", given
    if not isinstance(objects.get("policy", Policy()), Policy):
        raise InputError("policy: its class must inherit from chargeloop.Policy.")
    if "scheduler" in objects and not callable(getattr(objects["scheduler"], "schedule", None)):
        raise InputError("scheduler: it has no method schedule(self, view).")
    return load_scenario(scenario, changes), objects.get("policy"), objects.get("scheduler")


def write_report(folder: Path) -> None:
    """Write the report and the other result files beside the ledger in `folder`."""
    from emulator.reports.results import write_results

    write_results(folder)


def _call_quietly(stopper: Future[partial[asyncio.Handle]]) -> None:
    with suppress(RuntimeError):  # the run ended by itself, and its loop is closed
        stopper.result()()
