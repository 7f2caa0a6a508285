"""One session a port a day beside ACN-Sim, uncontrolled and under earliest deadline first at 10 A a port.

Each side runs in a process of its own, which takes the processor time of its simulation without imports.
chargeloop's includes reading the log and writing the ledger. It is the median of runs made meanwhile.
"""

import importlib.util
import json
import statistics
import sys
import tempfile
import time
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import python, side_by_side

VOLTS, AMPS, LIMIT_A_PER_PORT = 208, 32, 10
STEP_MINUTES = 5
START = datetime(2026, 1, 5, tzinfo=UTC)


def sessions(ports: int, days: int) -> pd.DataFrame:
    """Return the week's sessions: one for each port and day, with times in five-minute steps."""
    rng, count = np.random.default_rng(1), ports * days
    arrival = np.repeat(np.arange(days), ports) * 288 + rng.integers(6 * 12, 11 * 12 + 1, count)
    return pd.DataFrame(
        {
            "session": np.arange(count),
            "port": np.tile(np.arange(ports), days),
            "arrival": arrival,
            "departure": arrival + rng.integers(4 * 12, 10 * 12 + 1, count),
            "energy_kwh": rng.uniform(5, 25, count).round(3),
        }
    )


def simulate_ours(scheduler: str, ports: int, days: int) -> tuple[float, list[float]]:
    """Simulate the week with chargeloop under this scheduler."""
    from chargeloop import run

    log = sessions(ports, days)
    for column in ("arrival", "departure"):
        log[column] = START + pd.to_timedelta(log[column] * STEP_MINUTES, unit="min")
    limit = f"[site]\nlimit_kw = {LIMIT_A_PER_PORT * ports * VOLTS / 1000}" if scheduler == "edf" else ""
    with tempfile.TemporaryDirectory() as scratch:
        log.to_csv(Path(scratch, "log.csv"), index=False)
        scenario = Path(scratch, "week.toml")
        scenario.write_text(
            f'start = {START.isoformat()}\nduration = "{days}d"\n[[ports]]\nvolts = {VOLTS}\namps = {AMPS}\n'
            f'[sessions]\nfile = "log.csv"\n[control]\nscheduler = "{scheduler}"\n{limit}'
        )
        seconds = []
        for attempt in range(6):
            began_s = time.process_time()
            results = run(scenario, out=Path(scratch, str(attempt)), report=False)
            seconds.append(time.process_time() - began_s)
        booked = results.table("sessions").astype({"session": int}).sort_values("session")
    # The first run pays for imports.
    return statistics.median(seconds[1:]), booked["energy_kwh"].tolist()


def simulate_theirs(scheduler: str, ports: int, days: int) -> tuple[float, list[float]]:
    """Simulate the week with ACN-Sim under this scheduler."""
    from acnportal import acnsim, algorithms

    log = sessions(ports, days).to_dict("records")
    began_s = time.process_time()
    network, names = acnsim.ChargingNetwork(), [str(port) for port in range(ports)]
    for name in names:
        network.register_evse(acnsim.EVSE(name, max_rate=AMPS), VOLTS, 0)
    # It needs one constraint even where none binds.
    network.add_constraint(
        acnsim.Current(names), LIMIT_A_PER_PORT * ports if scheduler == "edf" else ports * AMPS + 1
    )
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
    return time.process_time() - began_s, [float(car.energy_delivered) for car in cars]


def compare(scheduler: str, ports: int, days: int) -> dict[str, float]:
    """Run both simulators under this scheduler, and return their figures side by side."""
    if importlib.util.find_spec("acnportal") is None:
        sys.exit("This case needs ACN-Sim: pip install '.[peers]'")
    sides = (partial(python, "-m", __name__, side, scheduler, ports, days) for side in ("theirs", "ours"))
    theirs, runs = side_by_side(*sides)
    their_s, their_kwh = json.loads(theirs.output)
    our_s, our_kwh = (
        statistics.median(json.loads(each.output)[0] for each in runs),
        json.loads(runs[0].output)[1],
    )
    return {
        "chargeloop_s": our_s,
        "acn_sim_s": their_s,
        "times_faster": their_s / our_s,
        "energy_ratio": sum(our_kwh) / sum(their_kwh),
        "worst_session_kwh": float(np.abs(np.subtract(our_kwh, their_kwh)).max()),
        "chargeloop_mb": runs[0].peak_mb,
        "acn_sim_mb": theirs.peak_mb,
    }


if __name__ == "__main__":
    print(
        json.dumps(
            {"ours": simulate_ours, "theirs": simulate_theirs}[sys.argv[1]](
                sys.argv[2], *map(int, sys.argv[3:])
            )
        )
    )
