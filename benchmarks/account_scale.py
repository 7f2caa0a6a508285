"""Time `chargeloop account` on synthetic logs of growing size, against a year of 5-minute intensity.

python benchmarks/account_scale.py [SESSIONS ...]
"""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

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


def run_account(folder: Path) -> tuple[float, float, float]:
    """Seconds by the clock and of CPU, and the peak resident megabytes, of the whole process."""
    flags = ["--carbon", "grid.csv", "--timezone", "Europe/Berlin", "--out", "out"]
    began = time.perf_counter()
    process = psutil.Popen(
        [sys.executable, "-m", "emulator", "account", "log.csv", *flags],
        cwd=folder,
        stdout=subprocess.DEVNULL,
    )
    cpu_s, peak_bytes = 0.0, 0
    while (status := process.poll()) is None:
        with suppress(psutil.Error):
            cpu_s, peak_bytes = sum(process.cpu_times()[:2]), max(peak_bytes, process.memory_info().rss)
        time.sleep(0.01)
    if status:
        sys.exit(f"account ended with status {status}")
    return time.perf_counter() - began, cpu_s, peak_bytes / 1e6


def main() -> None:
    print("| Sessions | Seconds | CPU seconds | CPU per session, against the first | Peak MB | Report MB |")
    print("|--:|--:|--:|--:|--:|--:|")
    first_rate = None
    for sessions in [int(size) for size in sys.argv[1:]] or SIZES:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            expected = write_inputs(folder, sessions)
            seconds, cpu_s, peak_mb = run_account(folder)
            summary = json.loads((folder / "out" / "summary.json").read_text(encoding="utf-8"))
            np.testing.assert_allclose((summary["energy_kwh"], summary["co2_kg"]), expected, rtol=1e-9)
            report_mb = (folder / "out" / "report.html").stat().st_size / 1e6
        first_rate = first_rate or cpu_s / sessions
        print(
            f"| {sessions:,} | {seconds:.1f} | {cpu_s:.1f} | {cpu_s / sessions / first_rate:.2f} "
            f"| {peak_mb:.0f} | {report_mb:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
