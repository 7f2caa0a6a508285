"""A week on 900 ports beside ACN-Sim, uncontrolled and under earliest deadline first.

Each side runs in a process of its own, which times its simulation without imports. chargeloop's
time includes reading the log and writing the ledger, and is the median of five runs.
"""

import importlib.util
import json
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import python

PORTS, DAYS, VOLTS, AMPS = 900, 7, 208, 32
LIMIT_A = 10 * PORTS
STEP_MINUTES = 5
START = datetime(2026, 1, 5, tzinfo=UTC)


def sessions() -> pd.DataFrame:
    """Return the week's sessions: one for each port and day, with times in five-minute steps."""
    rng, count = np.random.default_rng(1), PORTS * DAYS
    arrival = np.repeat(np.arange(DAYS), PORTS) * 288 + rng.integers(6 * 12, 11 * 12 + 1, count)
    return pd.DataFrame(
        {
            "session": np.arange(count),
            "port": np.tile(np.arange(PORTS), DAYS),
            "arrival": arrival,
            "departure": arrival + rng.integers(4 * 12, 10 * 12 + 1, count),
            "energy_kwh": rng.uniform(5, 25, count).round(3),
        }
    )


def simulate_ours(scheduler: str) -> tuple[float, list[float]]:
    """Simulate the week with chargeloop under this scheduler."""
    from emulator import run

    log = sessions()
    for column in ("arrival", "departure"):
        log[column] = START + pd.to_timedelta(log[column] * STEP_MINUTES, unit="min")
    limit = f"[site]\nlimit_kw = {LIMIT_A * VOLTS / 1000}" if scheduler == "edf" else ""
    with tempfile.TemporaryDirectory() as scratch:
        log.to_csv(Path(scratch, "log.csv"), index=False)
        scenario = Path(scratch, "week.toml")
        scenario.write_text(
            f'start = {START.isoformat()}\nduration = "{DAYS}d"\n[[ports]]\nvolts = {VOLTS}\namps = {AMPS}\n'
            f'[sessions]\nfile = "log.csv"\n[control]\nscheduler = "{scheduler}"\n{limit}'
        )
        seconds = []
        for attempt in range(6):
            began_s = time.perf_counter()
            results = run(scenario, out=Path(scratch, str(attempt)), report=False)
            seconds.append(time.perf_counter() - began_s)
        booked = results.table("sessions").astype({"session": int}).sort_values("session")
    # The first run pays for imports.
    return statistics.median(seconds[1:]), booked["energy_kwh"].tolist()


def simulate_theirs(scheduler: str) -> tuple[float, list[float]]:
    """Simulate the week with ACN-Sim under this scheduler."""
    from acnportal import acnsim, algorithms

    log = sessions().to_dict("records")
    began_s = time.perf_counter()
    network, names = acnsim.ChargingNetwork(), [str(port) for port in range(PORTS)]
    for name in names:
        network.register_evse(acnsim.EVSE(name, max_rate=AMPS), VOLTS, 0)
    # It needs one constraint even where none binds.
    network.add_constraint(acnsim.Current(names), LIMIT_A if scheduler == "edf" else PORTS * AMPS + 1)
    cars = [
        acnsim.EV(
            stay["arrival"],
            stay["departure"],
            stay["energy_kwh"],
            str(stay["port"]),
            str(stay["session"]),
            acnsim.Battery(stay["energy_kwh"], 0, VOLTS * AMPS / 1000),
        )
        for stay in log
    ]
    algorithm = (
        algorithms.SortedSchedulingAlgo(algorithms.earliest_deadline_first)
        if scheduler == "edf"
        else algorithms.UncontrolledCharging()
    )
    events = acnsim.EventQueue([acnsim.PluginEvent(car.arrival, car) for car in cars])
    acnsim.Simulator(network, algorithm, events, START, period=STEP_MINUTES, verbose=False).run()
    return time.perf_counter() - began_s, [float(car.energy_delivered) for car in cars]


def compare(scheduler: str) -> dict[str, float]:
    """Run both simulators under this scheduler, and return their figures side by side."""
    if importlib.util.find_spec("acnportal") is None:
        sys.exit("This case needs ACN-Sim: pip install '.[peers]'")
    ours, theirs = (python("-m", __name__, side, scheduler) for side in ("ours", "theirs"))
    (our_s, our_kwh), (their_s, their_kwh) = json.loads(ours.output), json.loads(theirs.output)
    return {
        "chargeloop_s": our_s,
        "acn_sim_s": their_s,
        "times_faster": their_s / our_s,
        "energy_ratio": sum(our_kwh) / sum(their_kwh),
        "worst_session_kwh": float(np.abs(np.subtract(our_kwh, their_kwh)).max()),
        "chargeloop_mb": ours.peak_mb,
        "acn_sim_mb": theirs.peak_mb,
    }


if __name__ == "__main__":
    print(json.dumps({"ours": simulate_ours, "theirs": simulate_theirs}[sys.argv[1]](sys.argv[2])))
