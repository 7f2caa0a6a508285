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


def write_inputs(folder: Path, sessions: int) -> tuple[float, float]:
    """Write log.csv and grid.csv, and return the kWh and kg that they should give."""
    random = np.random.default_rng(1)
    grid_s = np.arange(0, 365 * 86_400 + 1, STEP_S)
    g_per_kwh = (250 + 100 * np.sin(grid_s * 2 * np.pi / 86_400) + random.normal(0, 10, len(grid_s))).round()
    start_s = np.sort(random.integers(0, 364 * 86_400, sessions))
    stay_s = random.integers(3600, 10 * 3600, sessions)
    energy_kwh = (stay_s / 3600 * random.uniform(1, 7, sessions)).round(3)

    def written(seconds: np.ndarray) -> np.ndarray:
        return np.asarray(np.datetime_as_string(YEAR + seconds.astype("m8[s]"), "s", "UTC"))

    pd.DataFrame({"time": written(grid_s), "g_per_kwh": g_per_kwh}).to_csv(folder / "grid.csv", index=False)
    log = {
        "Transaction ID": np.arange(sessions),
        "Card": random.integers(0, sessions // 50 + 1, sessions),
        "Charge point": random.integers(0, sessions // 500 + 1, sessions),
        "Start time": written(start_s),
        "End time": written(start_s + stay_s),
        "Energy (kWh)": energy_kwh,
    }
    pd.DataFrame(log).to_csv(folder / "log.csv", index=False)
    area = np.append(0, np.cumsum(g_per_kwh[:-1] * STEP_S))
    mean_g = (np.interp(start_s + stay_s, grid_s, area) - np.interp(start_s, grid_s, area)) / stay_s
    return float(energy_kwh.sum()), float(energy_kwh @ mean_g / 1000)


def measure() -> dict[str, float]:
    """Return the figures of `account` for each size of log."""
    figures: dict[str, float] = {}
    for sessions in SIZES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            expected = write_inputs(folder, sessions)
            usage = chargeloop(
                "account", folder / "log.csv", "--carbon", folder / "grid.csv", "--timezone", "Europe/Berlin"
            )
        summary = json.loads(usage.output)
        np.testing.assert_allclose((summary["energy_kwh"], summary["co2_kg"]), expected, rtol=1e-9)
        figures |= {f"{sessions}_sessions_s": usage.seconds, f"{sessions}_sessions_mb": usage.peak_mb}
    return figures
