"""The baseline for a year of `paper`: the algorithm alone, with a row in SQLite for each session.

It has no admission, ports, meters, checkpoints or report.
"""

import sqlite3
import tempfile
from contextlib import closing
from itertools import repeat
from pathlib import Path

import numpy as np

CARS, PERIODS = 1200, 2190
PORTS = np.array([400, 500])
GAIN = np.array([0.0002275, 0.0002125])
KWH = (6.6, 19.2)


def main() -> None:
    """Run the algorithm for a year, and print the number of sessions."""
    rng = np.random.default_rng(1)
    a, b = 2.9 * rng.uniform(1, 1.5, CARS), 8.51 * rng.uniform(1, 2, CARS)
    classes = [np.arange(CARS) // 300 == each for each in range(4)]
    shares, asked, signal = np.ones((2, CARS)), np.ones((2, CARS), dtype=bool), np.array([0.328, 0.35])
    with tempfile.TemporaryDirectory() as scratch, closing(sqlite3.connect(Path(scratch, "bare"))) as ledger:
        ledger.execute("CREATE TABLE sessions (vehicle, port, start, end, energy_kwh, co2_kg)")
        for period in range(PERIODS):
            u, v = shares
            slopes = [
                a * np.select(classes, [2 * u, 2 * u**3, 4 / 3 * u**3 + 6 * u**5, 2 * u]),
                b * np.select(classes, [4 * v**3, 2 * v, 4 * v**3, 6 * v**5]),
            ]
            chance = signal[:, None] * shares / slopes
            signal = signal - GAIN * (asked.sum(axis=1) - PORTS)
            asked = rng.random((2, CARS)) < chance
            shares = ((period + 1) * shares + asked) / (period + 2)
            for level, kwh in enumerate(KWH):
                cars = np.flatnonzero(asked[level])[: PORTS[level]].tolist()
                same = map(repeat, (period * 14_400, (period + 1) * 14_400, kwh, kwh * 0.443))
                rows = zip(cars, range(len(cars)), *same, strict=False)
                ledger.executemany("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?)", rows)
        ledger.commit()
        print(ledger.execute("SELECT max(rowid) FROM sessions").fetchone()[0])


if __name__ == "__main__":
    main()
