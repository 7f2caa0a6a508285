"""Running the situations of a check, several at a time."""

import pickle
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock

from emulator.accounting.result_files import ADDRESSES_NAME, METERS_NAME
from emulator.core.errors import RunError
from emulator.examination.controller_process import end_group, filled
from emulator.examination.results import Result
from emulator.examination.sitting import Job
from emulator.examination.situations import Situation
from emulator.setup.options import Options
from scenarios.inputs import SessionFile

# The child finds our packages where this process did, and not in the user's folder.
_SITTING = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from emulator.examination.sitting import main; main()"
)


@dataclass(frozen=True)
class Candidate:
    """How the controller is reached. The texts may hold placeholders."""

    options: Options
    command: list[str] | None  # None: it is running already
    startup_s: float
    billed: SessionFile | None


class Suite:
    """`stop` may be called from a signal handler or another thread."""

    def __init__(self, candidate: Candidate, folder: Path) -> None:
        self._candidate, self._folder = candidate, folder
        self._children: set[subprocess.Popen[bytes]] = set()
        self._tcp_ports: set[int] = set()
        self._lock = Lock()
        self._was_reached = self._was_missed = self.is_stopped = False

    def run(
        self, situations: Sequence[Situation], jobs: int, on_result: Callable[[Result], None]
    ) -> list[Result]:
        """The result of each situation, in their order."""
        # The longest go first, so that none is left to run alone at the end.
        order = sorted(situations, key=lambda each: -each.duration_s / each.speed * (jobs > 1))
        with ThreadPoolExecutor(jobs) as pool:
            futures = {each.name: pool.submit(self._result_of, each) for each in order}
            try:
                for future in as_completed(futures.values()):
                    on_result(future.result())
            except BaseException:
                self.stop()
                raise
        return [futures[each.name].result() for each in situations]

    def stop(self) -> None:
        """End the running situations with their controllers, and start no more."""
        self.is_stopped = True
        for child in list(self._children):
            _call_off(child)

    def _result_of(self, situation: Situation) -> Result:
        name, lesson = situation.name, situation.lesson
        if situation.why_skipped or self.is_stopped:
            return Result(name, lesson, "skipped", situation.why_skipped or "The check was stopped.")
        if self._was_missed and not self._was_reached:
            message = "It was not run, because the controller has not connected in any situation."
            return Result(
                name, lesson, "fail", message, failed_checks=["controller_absent"], was_reached=False
            )
        result = self._sit(self._job(situation))
        self._was_reached |= result.was_reached
        self._was_missed |= not result.was_reached
        return result

    def _job(self, situation: Situation) -> Job:
        candidate, folder = self._candidate, self._folder / situation.name
        values = {
            "addresses": str((folder / ADDRESSES_NAME).absolute()),
            "meters": str((folder / METERS_NAME).absolute()),
            "folder": str(folder.absolute()),
            "limit_a": f"{situation.limit_a:g}",
            "port": str(self._free_tcp_port()),
            "speed": f"{situation.speed:g}",
            "name": situation.name,
        }
        serving, billed = candidate.options.serving, candidate.billed
        if serving and serving.ocpp_url:
            serving = replace(serving, ocpp_url=filled(serving.ocpp_url, values))
        return Job(
            situation,
            replace(candidate.options, speed=situation.speed, serving=serving, watch_traffic=True),
            folder,
            candidate.command and [filled(word, values) for word in candidate.command],
            candidate.startup_s,
            billed and billed.model_copy(update={"file": Path(filled(str(billed.file), values))}),
        )

    def _free_tcp_port(self) -> int:
        """One below the range from which systems give out ports, so that no station takes it meanwhile."""
        with self._lock:
            for port in sorted(range(20_000, 32_000), key=lambda each: hash((each, id(self)))):
                with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                    if port not in self._tcp_ports:
                        self._tcp_ports.add(port)
                        return port
        raise RunError("There is no free TCP port for the controller.")

    def _sit(self, job: Job) -> Result:
        pipe, message, controller = subprocess.PIPE, None, None
        words = [sys.executable, "-P", "-c", _SITTING]
        # In a session of its own, Ctrl-C reaches only this process, which ends the child in good order.
        with subprocess.Popen(words, stdin=pipe, stdout=pipe, start_new_session=True) as child:
            assert child.stdin and child.stdout
            with suppress(EOFError, BrokenPipeError):
                child.stdin.write(pickle.dumps(sys.path) + pickle.dumps(job))
                child.stdin.flush()
                self._children.add(child)
                if self.is_stopped:
                    _call_off(child)
                while isinstance(message := pickle.load(child.stdout), int):
                    controller = message
            self._children.discard(child)
        if isinstance(message, Result):
            return message
        if isinstance(message, Exception):
            raise message
        if controller:
            end_group(controller)
        raise RunError(
            f"{job.situation.name}: the station ended unexpectedly, with status {child.returncode}."
        )


def _call_off(child: subprocess.Popen[bytes]) -> None:
    with suppress(OSError):
        assert child.stdin
        child.stdin.close()
