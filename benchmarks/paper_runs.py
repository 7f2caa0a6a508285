"""`chargeloop run paper` as a whole process, with its ledger and report. Times are medians of three."""

import json

from benchmarks.processes import CHARGELOOP, chargeloop, python

TEN_TIMES_THE_STATION = ("fleet.count=12000", "ports.0.count=4000", "ports.1.count=5000")


def year() -> dict[str, float]:
    """Return the time and memory of a 365-day run, beside those of the bare loop."""
    ours = chargeloop("run", "paper", "--set", "duration=365d", repeats=3)
    bare = sorted(python("-m", "benchmarks.bare_loop") for _ in range(3))[1]
    return {
        "chargeloop_s": ours.seconds,
        "bare_loop_s": bare.seconds,
        "times_slower": ours.seconds / bare.seconds,
        "chargeloop_sessions": json.loads(ours.output)["sessions"],
        "bare_loop_sessions": int(bare.output),
        "chargeloop_mb": ours.peak_mb,
        "bare_loop_mb": bare.peak_mb,
    }


def scaling() -> dict[str, float]:
    """Return how time and memory grow with ten times the days, and with ten times the station."""
    usual = chargeloop("run", "paper", repeats=3)
    longer = chargeloop("run", "paper", "--set", "duration=300d", repeats=3)
    larger = chargeloop("run", "paper", *(f"--set={each}" for each in TEN_TIMES_THE_STATION), repeats=3)
    return {
        "usual_s": usual.seconds,
        "ten_times_the_days_ratio": longer.seconds / usual.seconds,
        "ten_times_the_station_ratio": larger.seconds / usual.seconds,
        "usual_mb": usual.peak_mb,
        "ten_times_the_days_mb": longer.peak_mb,
        "ten_times_the_station_mb": larger.peak_mb,
    }


def start_up() -> dict[str, float]:
    """Return the seconds that `--help` takes, beside those of Python alone, as medians of nine."""
    ours, bare = (
        sorted(python(*each) for _ in range(9))[4] for each in ((*CHARGELOOP, "--help"), ("-c", "pass"))
    )
    return {"help_s": ours.seconds, "bare_python_s": bare.seconds}
