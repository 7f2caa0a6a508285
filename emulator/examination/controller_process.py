"""The user's controller as a process, which is started for one situation and never outlives it."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from scenarios.errors import InputError

PLACEHOLDERS = ("addresses", "meters", "folder", "limit_a", "port", "speed", "name")
# The time that a controller has to end by itself once it has been asked to.
GRACE_S = 3


def split_command(command: str) -> list[str]:
    """The words of a command, whose program must exist."""
    try:
        # On Windows a backslash is part of a path.
        words = shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
    except ValueError as error:
        raise InputError(f"--controller: the command cannot be split into words ({error}).") from None
    if not words:
        raise InputError("--controller: the command is empty.")
    if operator := next((word for word in words if word in ("&&", "||", "|", ";", "&", ">", "<")), None):
        raise InputError(f"--controller: there is no shell to carry out '{operator}'. Put that in a script.")
    if not shutil.which(words[0]):
        raise InputError(f"--controller: there is no program '{words[0]}' that can be started.")
    return words


def filled(text: str, values: Mapping[str, str]) -> str:
    """The text with each of these names in braces replaced. Other braces stay."""
    return re.sub(r"\{(\w+)\}", lambda match: values.get(match[1], match[0]), text)


def unknown_placeholders(text: str) -> list[str]:
    """What looks like a placeholder and is none."""
    return [name for name in re.findall(r"\{([\w-]+)\}", text) if name not in PLACEHOLDERS]


@contextmanager
def running(words: Sequence[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Run a command with its output in `log`, and end it and all that it has started."""
    with log.open("wb") as output:
        try:
            process = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, stdout=output, stderr=output, start_new_session=True
            )
        except OSError as error:
            raise InputError(f"--controller: '{words[0]}' cannot be started ({error.strerror}).") from None
    try:
        yield process
    finally:
        end_group(process.pid, gently=True)
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_S)
        end_group(process.pid)
        process.wait()


def end_group(pid: int, *, gently: bool = False) -> None:
    """End a process that leads a group of its own, with the rest of that group."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/T", "/PID", str(pid), *["/F"] * (not gently)], capture_output=True)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGTERM if gently else signal.SIGKILL)
