"""`chargeloop account` on synthetic logs of growing size, against a year of 5-minute intensity."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.processes import chargeloop

SIZES = (100_000, 300_000, 1_000_000)
YEAR = np.datetime64("2025-01-01T00:00:00")
STEP_S = 300
CONTRACT_KWH, RESIDUAL_G_PER_KWH = 5_000_000, 700


def write_inputs(folder: Path, sessions: int) -> tuple[pd.DataFrame, float, float]:
    """Write log.csv and grid.csv, and return the log, and the kWh and kg that they should give."""
    random = np.random.default_rng(1)
    grid_s = np.arange(0, 365 * 86_400 + 1, STEP_S)
    g_per_kwh = (250 + 100 * np.sin(grid_s * 2 * np.pi / 86_400) + random.normal(0, 10, len(grid_s))).round()
    start_s = np.sort(random.integers(0, 364 * 86_400, sessions))
    stay_s = random.integers(3600, 10 * 3600, sessions)
    energy_kwh = (stay_s / 3600 * random.uniform(1, 7, sessions)).round(3)

    def written(seconds: np.ndarray) -> np.ndarray:
        return np.asarray(np.datetime_as_string(YEAR + seconds.astype("m8[s]"), "s", "UTC"))

    pd.DataFrame({"time": written(grid_s), "g_per_kwh": g_per_kwh}).to_csv(folder / "grid.csv", index=False)
    columns = {
        "Transaction ID": np.arange(sessions),
        "Card": random.integers(0, sessions // 50 + 1, sessions),
        "Charge point": random.integers(0, sessions // 500 + 1, sessions),
        "Start time": written(start_s),
        "End time": written(start_s + stay_s),
        "Energy (kWh)": energy_kwh,
    }
    (log := pd.DataFrame(columns)).to_csv(folder / "log.csv", index=False)
    area = np.append(0, np.cumsum(g_per_kwh[:-1] * STEP_S))
    mean_g = (np.interp(start_s + stay_s, grid_s, area) - np.interp(start_s, grid_s, area)) / stay_s
    return log, float(energy_kwh.sum()), float(energy_kwh @ mean_g / 1000)


def write_months(folder: Path, log: pd.DataFrame) -> list[object]:
    """Write the log as twelve exports, and return the arguments for a year's report from them.

    Each export repeats the last 3% of the one before, and names departments.
    """
    log = log.assign(Department="Department " + (log["Card"] % 30).astype(str))
    files, size = [folder / f"2025-{month:02}.csv" for month in range(1, 13)], -(-len(log) // 12)
    for number, path in enumerate(files):
        log[max(number * size - size * 3 // 100, 0) : (number + 1) * size].to_csv(path, index=False)
    contracts = folder / "contracts.csv"
    contracts.write_text(f"name,start,end,kwh,g_per_kwh\nWind,2025-01-01,2025-12-31,{CONTRACT_KWH},0\n")
    flags = f"--from 2025 --to 2025 --group-by Department --residual-carbon {RESIDUAL_G_PER_KWH} --contracts"
    return [*files, *flags.split(), contracts]


def measure() -> dict[str, float]:
    """Return the figures of `account` for each size of log, and for the largest in twelve files."""
    figures: dict[str, float] = {}
    for sessions in SIZES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            log, kwh, kg = write_inputs(folder, sessions)
            cases: dict[str, list[object]] = {f"{sessions}_sessions": [folder / "log.csv"]}
            if sessions == SIZES[-1]:
                cases["twelve_files"] = write_months(folder, log)
            for case, arguments in cases.items():
                usage = chargeloop(
                    "account", *arguments, "--carbon", folder / "grid.csv", "--timezone", "Europe/Berlin"
                )
                summary = json.loads(usage.output)
                np.testing.assert_allclose((summary["energy_kwh"], summary["co2_kg"]), (kwh, kg), rtol=1e-9)
                figures |= {
                    f"{case}_s": usage.seconds,
                    f"{case}_cpu_s": usage.cpu_s,
                    f"{case}_mb": usage.peak_mb,
                }
    np.testing.assert_allclose(summary["co2_market_kg"], (kwh - CONTRACT_KWH) * RESIDUAL_G_PER_KWH / 1000)
    return figures
