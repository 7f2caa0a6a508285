"""Steps a second of `make_env` beside EV2Gym, with random actions, in processor time.

Both play the episodes of EV2Gym's PublicPST.yaml: 112 steps of 15 minutes, ports of 11 kW behind 100 kW, and
about three cars for every four ports. EV2Gym needs a Python of its own, which EV2GYM_PYTHON names:
`pip install ev2gym==2.0.0 pandapower numba multicopula`.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

EPISODES, ROUNDS = 20, 3
OUR_SCENARIO = """
start = 2026-01-05T05:00:00Z
duration = "28h"
ports = [{{ count = {ports}, volts = 230, amps = 16, phases = 3 }}]
site.limit_kw = 100
arrivals.per_day = {per_day}
control.interval = "15m"
price.per_kwh = 0.3
"""
OUR_SITE = """
building.hourly = [9, 9, 9, 9, 9, 9, 14, 20, 28, 32, 32, 48, 48, 34, 32, 32, 28, 22, 16, 12, 9, 9, 9, 9]
solar.hourly = [0, 0, 0, 0, 0, 0, 1, 4, 9, 15, 21, 26, 29, 30, 28, 24, 19, 13, 7, 3, 1, 0, 0, 0]
"""


def make_ours(ports: int, has_site: bool, scratch: Path) -> Any:
    from chargeloop import make_env

    path = scratch / "station.toml"
    path.write_text(OUR_SCENARIO.format(ports=ports, per_day=0.7 * ports) + OUR_SITE * has_site)
    return make_env(path)


def make_theirs(ports: int, has_site: bool, scratch: Path) -> Any:
    yaml, module = map(importlib.import_module, ("yaml", "ev2gym.models.ev2gym_env"))
    package = Path(str(module.__file__)).parents[1]
    settings = yaml.safe_load((package / "example_config_files" / "PublicPST.yaml").read_text())
    settings["number_of_charging_stations"] = ports
    settings["inflexible_loads"]["include"] = settings["solar_power"]["include"] = has_site
    (scratch / "station.yaml").write_text(yaml.safe_dump(settings))
    os.chdir(package.parent)  # its settings name files from there
    return module.EV2Gym(config_file=str(scratch / "station.yaml"), seed=1)


def play(env: Any, ports: int) -> dict[str, float]:
    """The first episode pays for imports, and is not counted."""
    actions, figures = np.random.default_rng(1).random((200, ports), np.float32), []
    for seed in range(EPISODES + 1):
        began_s, steps, ended = time.process_time(), 0, False
        env.reset(seed=seed)
        reset_s = time.process_time()
        while not ended:
            _, _, terminated, truncated, info = env.step(actions[steps].copy())
            steps, ended = steps + 1, terminated or truncated
        cars = getattr(env, "total_evs_spawned", None) or info.get("sessions", 0)
        figures.append((steps, cars, reset_s - began_s, time.process_time() - reset_s))
    steps, cars, resetting_s, stepping_s = np.mean(figures[1:], axis=0).tolist()
    return {
        "steps_per_s": steps / (resetting_s + stepping_s),
        "without_resets": steps / stepping_s,
        "cars": cars,
    }


def compare(ports: int, has_site: bool = False) -> dict[str, float]:
    """The medians of both sides, which take turns."""
    if not (theirs := os.environ.get("EV2GYM_PYTHON")):
        sys.exit(f"This case needs EV2GYM_PYTHON. {__doc__}")
    rounds: dict[str, list[dict[str, float]]] = {"chargeloop": [], "ev2gym": []}
    for _ in range(ROUNDS):
        for side, python in (("chargeloop", sys.executable), ("ev2gym", theirs)):
            command = [python, "-m", "benchmarks.stepping", side, str(ports), str(int(has_site))]
            done = subprocess.run(command, cwd=Path(__file__).parents[1], stdout=subprocess.PIPE, check=True)
            rounds[side].append(json.loads(done.stdout.splitlines()[-1]))
    found = {
        f"{side}_{key}": statistics.median(each[key] for each in own)
        for side, own in rounds.items()
        for key in own[0]
    }
    return found | {
        "times_faster": found["chargeloop_steps_per_s"] / found["ev2gym_steps_per_s"],
        "times_faster_without_resets": found["chargeloop_without_resets"] / found["ev2gym_without_resets"],
    }


if __name__ == "__main__":
    make, count = make_ours if sys.argv[1] == "chargeloop" else make_theirs, int(sys.argv[2])
    with tempfile.TemporaryDirectory() as folder:
        print(json.dumps(play(make(count, sys.argv[3] == "1", Path(folder)), count)))
