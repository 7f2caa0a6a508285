"""Ten minutes of 900 ports over Modbus in real time, with every kind of their faults coming and going.

Memory, sockets and tasks are sampled each second. Growth is from the second quarter of the run to
the last, which leaves the first for warming up.
"""

import asyncio
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path

import numpy as np
import psutil

from chargeloop import open_run
from emulator.engine.runner import run_scenario
from emulator.engine.simulation import Simulation
from emulator.setup.options import Options
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.loader import build_scenario


def station(duration_s: int) -> dict[str, object]:
    """Return the scenario, as a parsed TOML document, for a run of this many seconds."""
    faults = [
        {
            "kind": name,
            # Ports with wire faults have listeners of their own.
            **({"ports": "1-60", "per_day": 30} if kind.group == "wire" else {"per_day": 2}),
            **({"duration": "20s"} if kind.lasts else {}),
            **({"registers": ["power"]} if "registers" in kind.settings else {}),
        }
        for name, kind in FAULT_KINDS.items()
        if kind.group in ("charger", "meter", "car", "wire")
    ]
    return {
        "duration": f"{duration_s}s",
        "meter_interval": "1s",
        "car_reaction": "2s",
        "ports": [{"count": 900, "volts": 230, "amps": 16, "phases": 3, "meter_kwh": 3000}],
        "site": {"limit_kw": 7000},
        "fleet": {"count": 1200},
        "control": {"period": "1m", "scheduler": "fair", "interval": "30s"},
        "faults": faults,
    }


async def soak(out: Path, duration_s: int) -> dict[str, float]:
    """Run the station into the folder `out`, sampling the process as it goes."""
    process, samples = psutil.Process(), list[tuple[float, int, int]]()

    def sample() -> tuple[float, int, int]:
        return process.memory_info().rss / 1e6, process.num_fds(), len(asyncio.all_tasks())

    @asynccontextmanager
    async def sampling(_: Simulation) -> AsyncIterator[None]:
        async def keep_sampling() -> None:
            while True:
                await asyncio.sleep(1)
                samples.append(sample())

        sampler = asyncio.create_task(keep_sampling())
        yield
        sampler.cancel()

    _, files_before, tasks_before = sample()
    loaded = build_scenario(station(duration_s), name="soak", label="soak")
    await run_scenario(loaded, Options(link="modbus", speed=1), out, [sampling])
    await asyncio.sleep(0.1)  # for closing transports to finish
    _, files_after, tasks_after = sample()
    quarters = [np.median(quarter, axis=0) for quarter in np.array_split(np.array(samples), 4)]
    grown_mb, more_files, more_tasks = (quarters[3] - quarters[1]).tolist()
    results = open_run(out)
    return {
        "faults": int(results.table("events")["kind"].isin(FAULT_KINDS).sum()),
        "memory_mb": float(quarters[3][0]),
        "memory_growth_mb": grown_mb,
        "open_files_growth": more_files,
        "tasks_growth": more_tasks,
        "files_left_open": files_after - files_before,
        "tasks_left": tasks_after - tasks_before,
        "lag_p99_ms": results.summary["lag_p99_ms"],
    }


def measure(duration_s: int = 600) -> dict[str, float]:
    """Run the soak test for this many seconds, and return its figures."""
    with tempfile.TemporaryDirectory() as out:
        return asyncio.run(soak(Path(out), duration_s))
