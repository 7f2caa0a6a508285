"""Whether `chargeloop check` tells good controllers from broken ones, and how long it takes.

python -m benchmarks.check_suite [examples | broken | absent]
"""

import json
import shlex
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.broken_controllers import MISTAKES

ROOT = Path(__file__).parents[1]
OVER_OCPP = ("--ocpp", "ws://127.0.0.1:{port}")


def check(program: list[str], *flags: str) -> list[dict[str, Any]]:
    """The situations that were run against this Python program."""
    words = [sys.executable, *program, "{addresses}", "--limit-a", "{limit_a}"]
    words += ["--port", "{port}"] * ("--ocpp" in flags)
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "chargeloop", "check", "--controller", shlex.join(words), *flags]
        done = subprocess.run([*command, "--out", out], capture_output=True, text=True, cwd=ROOT)
        if not (results := Path(out, "check.json")).exists():
            sys.exit(done.stderr)
        return [
            each for each in json.loads(results.read_text())["situations"] if each["outcome"] != "skipped"
        ]


def examples() -> bool:
    """Each example must pass at two speeds."""
    all_passed = True
    for program, flags in (("controller.py", ()), ("back_office.py", OVER_OCPP)):
        for speed in ("30", "120"):
            began_s = time.monotonic()
            results = check([f"examples/{program}"], *flags, "--speed", speed)
            failed = [each for each in results if each["outcome"] == "fail"]
            took_s = time.monotonic() - began_s
            print(f"{program} at {speed}×: {len(results) - len(failed)} of {len(results)} in {took_s:.0f} s")
            print(*(f"  {each['name']}: {each['message']}\n" for each in failed), sep="", end="", flush=True)
            all_passed &= not failed
    return all_passed


def broken() -> bool:
    """Each situation must be failed by the variant whose mistake it is about."""

    def is_failed(case: tuple[str, str]) -> bool:
        mistake, situation = case
        flags = OVER_OCPP * situation.startswith("ocpp-")
        [result] = check(["benchmarks/broken_controllers.py", mistake], *flags, "--only", situation)
        print(f"{mistake} in {situation}: {result['outcome']}. {result['message'] or ''}", flush=True)
        return bool(result["outcome"] == "fail")

    with ThreadPoolExecutor(8) as pool:
        return all(
            list(pool.map(is_failed, [(name, each) for name in MISTAKES for each in MISTAKES[name].shown_by]))
        )


def absent() -> bool:
    """A controller that reads the chargers and never writes must pass none."""
    none_passed = True
    for flags in ((), OVER_OCPP):
        results = check(
            ["benchmarks/broken_controllers.py", "never-writes"], *flags, "--set", "verdict.reaction=5s"
        )
        passed = [each["name"] for each in results if each["outcome"] == "pass"]
        print(f"Without a write, {len(passed)} of {len(results)} pass.", *passed, flush=True)
        none_passed &= not passed
    return none_passed


if __name__ == "__main__":
    parts = [each for each in (examples, broken, absent) if each.__name__ in sys.argv[1:] or not sys.argv[1:]]
    held = [part() for part in parts]
    sys.exit(not all(held))
