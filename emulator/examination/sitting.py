"""One situation, served and judged in a process of its own, so that several keep time beside each other."""

import asyncio
import pickle
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread
from typing import Any

from emulator.accounting.result_files import ADDRESSES_NAME, METERS_NAME
from emulator.core.errors import RunError
from emulator.engine.runner import run_scenario
from emulator.engine.simulation import Simulation
from emulator.examination.controller_process import running
from emulator.examination.recording import Recording
from emulator.examination.results import Result, clock_text
from emulator.examination.situations import Situation
from emulator.reports.address_tables import save_address_tables
from emulator.setup.options import Options
from scenarios.errors import InputError
from scenarios.inputs import SessionFile

LOG_NAME = "controller.log"
WRITES_BEFORE, WRITES_AFTER = 8, 6
_LOG_TAIL_BYTES = 1500
# A command that ends well may have started the controller, which then has this long to connect.
_AFTER_LAUNCHER_S = 2
# The other charge points may be waiting to connect again when the first one has got through.
_OTHER_CHARGE_POINTS_S = 10
_LOOK_EVERY_S = 0.05


@dataclass(frozen=True)
class Job:
    """All that a sitting needs, with its placeholders filled in."""

    situation: Situation
    options: Options
    folder: Path
    command: list[str] | None  # None: the controller is running already
    startup_s: float
    billed: SessionFile | None


class Sitting:
    """The clock stands still until the controller has connected."""

    def __init__(self, job: Job, on_start: Callable[[int], None]) -> None:
        """`on_start` is given the process id of the controller."""
        self._job, self._on_start, self._stack = job, on_start, ExitStack()
        self._result = Result(job.situation.name, job.situation.lesson, "fail")
        self._process: subprocess.Popen[bytes] | None = None
        self.is_called_off = False

    def run(self) -> Result:
        """Serve the situation to its end, and judge it."""
        job, result, began_s = self._job, self._result, time.monotonic()
        # The controller outlives the station, because charge points send their last stops as they close.
        with self._stack:
            run = run_scenario(
                job.situation.loaded,
                job.options,
                job.folder,
                [self._attend],
                None,
                [ADDRESSES_NAME, METERS_NAME],
            )
            is_complete = asyncio.run(run).status == "complete"
        if is_complete:
            self._judge()
        elif not result.message:
            result.outcome, result.message = "skipped", "The check was stopped."
        if result.outcome == "fail":
            self._explain()
        result.wall_s = round(time.monotonic() - began_s, 1)
        return result

    @asynccontextmanager
    async def _attend(self, simulation: Simulation) -> AsyncIterator[None]:
        job = self._job
        self._simulation, self._recording = simulation, Recording(simulation)
        simulation.clock.paused = True
        save_address_tables(simulation, job.folder)
        if job.command:
            self._process = self._stack.enter_context(running(job.command, job.folder / LOG_NAME))
            self._on_start(self._process.pid)
        else:
            save_address_tables(simulation, job.folder.parent)
        watching = asyncio.create_task(self._watch())
        try:
            yield
        finally:
            watching.cancel()
        verdict, now_ms = simulation.parts.verdict, simulation.clock.now_ms()
        assert verdict is not None
        self._verdict = verdict.describe(now_ms)
        self._facts: dict[str, Any] = verdict.facts(self._verdict, now_ms)

    async def _watch(self) -> None:
        """Start the clock, and end the run early if there is no controller to judge."""
        simulation, result, reached = self._simulation, self._result, self._recording.reached
        await self._until(lambda: bool(reached) or self._status() is not None, self._job.startup_s)
        await self._until(lambda: bool(reached) or self._status() != 0, _AFTER_LAUNCHER_S)
        if reached:
            if points := simulation.connections.addresses if simulation.connections.charge_points else {}:
                count = len({at.endpoint for at in points.values()})
                await self._until(lambda: len(reached) >= count, _OTHER_CHARGE_POINTS_S)
            simulation.clock.set_pace(self._job.situation.speed)
            await self._until(lambda: bool(self._status()), float("inf"))
        result.was_reached, status = bool(reached), self._status()
        if self.is_called_off:
            pass
        elif not reached and status is None:
            result.message = f"The controller did not connect within {self._job.startup_s:g} s."
        elif not reached:
            result.message = f"The controller ended with status {status} before it had connected."
        else:
            result.failed_at_s = (simulation.clock.now_ms() - simulation.plan.timing.start_ms) / 1000
            result.message = (
                f"At {clock_text(result.failed_at_s)}, the controller ended with status {status}."
            )
        result.failed_checks = ["controller_absent"]
        simulation.stop()

    async def _until(self, condition: Callable[[], bool], at_most_s: float) -> None:
        give_up_s = time.monotonic() + at_most_s
        while not (condition() or self.is_called_off) and time.monotonic() < give_up_s:
            await asyncio.sleep(_LOOK_EVERY_S)

    def _status(self) -> int | None:
        return self._process.poll() if self._process else None

    def _judge(self) -> None:
        result, verdict = self._result, self._verdict
        if self._job.billed:
            from emulator.reports.billing import add_billing_check

            try:
                verdict = add_billing_check(self._job.folder, self._job.billed)
            except InputError as error:
                result.message = f"The back office's sessions cannot be read: {error}"
                result.failed_checks = ["billing_errors"]
        result.reaction_s, result.peak_excess_a, result.delivered_share = (
            self._facts[f"verdict_{key}"] for key in ("reaction_s", "peak_excess_a", "delivered_share")
        )
        failed = [check["name"] for check in verdict["checks"] if check["count"] > check["allowed"]]
        result.failed_checks = failed + result.failed_checks
        if failed:
            first = next(each for each in verdict["findings"] if each["counted"] and each["check"] in failed)
            result.failed_at_s = (first["time_ms"] - self._simulation.plan.timing.start_ms) / 1000
            told = f"At {clock_text(result.failed_at_s)}, {_clause(first['subject'], first['detail'])}"
            result.message = first["detail"] if first["check"] == "controller_absent" else told
            is_excess = first["check"] == "limit_violations" and verdict["breakers"]
            result.reason = first["reason"] + (f" {verdict['breakers']}" if is_excess else "")
        elif not result.message:
            result.outcome = "pass"

    def _explain(self) -> None:
        result, recording, plan = self._result, self._recording, self._simulation.plan
        if self._job.command:
            with (self._job.folder / LOG_NAME).open("rb") as log:
                log.seek(max(log.seek(0, 2) - _LOG_TAIL_BYTES, 0))
                result.log_tail = log.read().decode(errors="replace").strip()
        if result.failed_at_s is not None and recording.moments:
            before = [each for each in recording.writes if each.at_s <= result.failed_at_s]
            result.writes = before[-WRITES_BEFORE:] + list(recording.writes)[len(before) :][:WRITES_AFTER]
            reached_s = (self._simulation.clock.now_ms() - plan.timing.start_ms) / 1000
            result.moments = [*recording.moments, recording.moments[-1]._replace(at_s=reached_s)]
            result.limit_names, result.port_names = list(plan.layout.site.names), list(plan.layout.names)


def _clause(subject: str, detail: str) -> str:
    """A finding as the rest of one sentence."""
    first, _, rest = detail.replace(". An ", ", where an ").partition(" ")
    subject = "the site" if subject == "site" else subject
    openings = {"It": subject, "Its": f"{subject}'s", "A": f"on {subject}, a", "For": f"at {subject}, for"}
    return f"{openings[first]} {rest}" if first in openings else f"{subject}: {first} {rest}"


def main() -> None:
    """Take a `Job` from standard input. Send the controller's process id, and then a `Result` or an error."""

    def send(message: object) -> None:
        with suppress(OSError):  # the check has been killed
            pickle.dump(message, sys.stdout.buffer)
            sys.stdout.buffer.flush()

    def await_end_of_input() -> None:
        # The pipe also closes if the check is killed, so nothing is left behind even then.
        sys.stdin.buffer.raw.read(1)  # type: ignore[union-attr]
        sitting.is_called_off = True

    sitting = Sitting(pickle.load(sys.stdin.buffer), send)
    Thread(target=await_end_of_input, daemon=True).start()
    try:
        send(sitting.run())
    except (InputError, RunError, OSError) as error:
        send(error)
