"""Small ledgers, written row by row, whose totals can be added up by eye."""

from contextlib import closing

import numpy as np

from emulator.accounting.ledger import Ledger

HOUR_MS = 3_600_000
START_MS = 1_769_896_800_000  # 2026-01-31 23:00 in Oslo
META = {
    "kind": "run",
    "name": "yard",
    "timezone": "Europe/Oslo",
    "start_ms": START_MS,
    "end_ms": START_MS + 4 * HOUR_MS,
    "reached_ms": START_MS + 4 * HOUR_MS,
    "status": "complete",
    "carbon": "steps from grid.csv",
    "currency": "NOK",
    "versions": {"chargeloop": "9.8.7"},
    "inputs": [{"role": "carbon", "name": "grid.csv", "sha256": "ab" * 32, "findings": ["Unit: g/kWh"]}],
}


def at(*hours):
    return [START_MS + round(hour * HOUR_MS) for hour in hours]


def write_yard(folder, names=("Ada", "Bo", "Cy"), **meta):
    """Two ports for four hours. The first car takes 8 kWh, the second 2 and then 5, the third none.

    The first hour, in January, is at 100 g/kWh, and the rest at 300. A kWh costs 2.
    """
    with closing(Ledger.create(folder, META | meta)) as ledger:
        ledger.insert("vehicle_rows", {"id": [1, 2, 3], "name": list(names)})
        ledger.add_rows(
            "port_rows",
            [
                (1, "P1", 2, "generic", None, 1, 4 * HOUR_MS, 8.0, 2.0, 16.0),
                (2, "P2", 1, "generic", None, 2, 2 * HOUR_MS, 7.0, 1.7, 14.0),
            ],
        )
        ledger.add_rows(
            "session_rows",
            [
                (1, None, 1, 1, *at(0, 4), 8.0, 2.0, 16.0, 8.0, 0, None),
                (2, "s-2", 2, 2, *at(0, 1), 2.0, 0.2, 4.0, 4.0, 0, None),
                (3, None, 2, 2, *at(3, 4), 5.0, 1.5, 10.0, None, 1, None),
            ],
        )
        ledger.add_rows(
            "vehicle_month_rows",
            [
                ("2026-01", 1, 1, 2.0, 0.2, 4.0),
                ("2026-02", 1, 0, 6.0, 1.8, 12.0),
                ("2026-01", 2, 1, 2.0, 0.2, 4.0),
                ("2026-02", 2, 1, 5.0, 1.5, 10.0),
            ],
        )
        ledger.add_rows(
            "load_rows",
            [
                (*at(0, 1), 4.0, 0.4, 8.0, 4.0, 100.0),
                (*at(1, 3), 4.0, 1.2, 8.0, 2.0, 300.0),
                (*at(3, 4), 7.0, 2.1, 14.0, 7.5, 300.0),
            ],
        )
        ledger.add_rows("event_rows", [(*at(3.5), 2, "meter_reset", f"while {names[1]} charged")])
        ledger.add_rows("reading_rows", [(*at(3.5), 2, "C", 5000.0, 0.0, 1)])
        ledger.add_rows("set_aside", [(7, "no end time", 1.25), (9, "no energy", None)])
        ledger.commit()
    return folder


def add_fleet(folder, periods=100):
    """Make the yard's cars a fleet with four ports of level 2. Requests alternate between 2 and 5."""
    with closing(Ledger.open(folder, write=True)) as ledger:
        period = np.arange(periods)
        requests = np.where(period % 2, 5, 2)
        rows = {"period": period, "level": 2, "start_ms": START_MS + period, "capacity": 4, "signal": 4.5}
        ledger.insert("period_rows", {**rows, "requests": requests, "grants": np.minimum(requests, 4)})
        shares = {"demand_l2": [0.6, 0.3, 0.1], "share_l2": [0.5, 0.25, 0.0], "optimum_l2": [0.55, 0.35, 0.1]}
        ledger.insert("fleet_rows", {"vehicle": [1, 2, 3], "class": ["1", "<i>van</i>", "1"], **shares})
        marginals = {f"marginal_{name}": n for n, name in enumerate(("min", "p10", "median", "p90", "max"))}
        curves = [(measure, 0, value) for measure, value in {**marginals, "share_sum": 3}.items()]
        curves += [("demand", 1, 0.6), ("share", 1, 0.5)]
        ledger.add_rows(
            "trace_rows", [(period, 2, *curve) for period in (0, periods - 1) for curve in curves]
        )
        ledger.commit()
    return folder


def write_crowd(folder, vehicles, name="{}", **meta):
    """Vehicle n has one session of n Wh."""
    ids = np.arange(1, vehicles + 1)
    amounts = {"energy_kwh": ids / 1000, "co2_kg": ids / 2000}
    with closing(Ledger.create(folder, META | meta)) as ledger:
        ledger.insert("vehicle_rows", {"id": ids, "name": [name.format(n) for n in ids.tolist()]})
        totals = {key: values.sum() for key, values in amounts.items()}
        ledger.insert("port_rows", {"id": [1], "name": "P1", "sessions": vehicles, **totals})
        times = {"start_ms": START_MS, "end_ms": START_MS + HOUR_MS}
        ledger.insert("session_rows", {"id": ids, "vehicle": ids, "port": 1, **times, **amounts})
        ledger.insert("vehicle_month_rows", {"month": "2026-01", "vehicle": ids, "sessions": 1, **amounts})
        ledger.commit()
    return folder
