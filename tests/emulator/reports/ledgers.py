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


def add_rows(ledger, table, rows):
    """Add rows that give the table's first columns, and leave the others at their defaults."""
    names = [column[1] for column in ledger.connection.execute(f"PRAGMA table_info({table})")]
    ledger.insert(table, dict(zip(names, zip(*rows, strict=True), strict=False)))


def write_yard(folder, names=("Ada", "Bo", "Cy"), **meta):
    """Two ports for four hours. The first car takes 8 kWh, the second 2 and then 5, the third none.

    The first hour, in January, is at 100 g/kWh, and the rest at 300. A kWh costs 2.
    """
    with closing(Ledger.create(folder, META | meta)) as ledger:
        ledger.insert("vehicle_rows", {"id": [1, 2, 3], "name": list(names)})
        add_rows(
            ledger,
            "port_rows",
            [
                (1, "P1", 2, "generic", None, 1, 4 * HOUR_MS, 8.0, 2.0, 16.0),
                (2, "P2", 1, "generic", None, 2, 2 * HOUR_MS, 7.0, 1.7, 14.0),
            ],
        )
        add_rows(
            ledger,
            "session_rows",
            [
                (1, None, 1, 1, *at(0, 4), 8.0, 2.0, 16.0, 8.0, 0, None),
                (2, "s-2", 2, 2, *at(0, 1), 2.0, 0.2, 4.0, 4.0, 0, None),
                (3, None, 2, 2, *at(3, 4), 5.0, 1.5, 10.0, None, 1, None),
            ],
        )
        add_rows(
            ledger,
            "vehicle_month_rows",
            [
                ("2026-01", 1, 1, 2.0, 0.2, 4.0),
                ("2026-02", 1, 0, 6.0, 1.8, 12.0),
                ("2026-01", 2, 1, 2.0, 0.2, 4.0),
                ("2026-02", 2, 1, 5.0, 1.5, 10.0),
            ],
        )
        add_rows(
            ledger,
            "load_rows",
            [
                (*at(0, 1), 4.0, 0.4, 8.0, 4.0, 100.0),
                (*at(1, 3), 4.0, 1.2, 8.0, 2.0, 300.0),
                (*at(3, 4), 7.0, 2.1, 14.0, 7.5, 300.0),
            ],
        )
        ledger.add_rows("event_rows", [(*at(3.5), 2, "meter_reset", f"while {names[1]} charged")])
        ledger.add_rows("reading_rows", [(*at(3.5), 2, "C", 5000.0, 0.0, 1)])
        ledger.add_rows(
            "set_aside", [(7, "no end time", 1.25), (9, "no energy", None)], ("row", "reason", "energy_kwh")
        )
        ledger.commit()
    return folder


TITLES = {
    "controller_absent": "Runs that no controller wrote to",
    "limit_violations": "Limit violations past the reaction time",
    "watchdog_expiries": "Watchdog expiries on reachable chargers",
    "cars_uncharged": "Cars that left with under 90% of their need",
}


def finding(check, hour, subject, *, counted):
    return {
        "check": check,
        "time_ms": at(hour)[0],
        "subject": subject,
        "detail": f"It went wrong in hour {hour:g}.",
        "counted": counted,
        "reason": "Nothing excuses it." if counted else "It was over in time.",
    }


def verdict(outcome, findings=(), **changes):
    """A verdict that allows nothing and counts its findings. `changes` override a check's numbers by name."""
    checks = []
    for name, title in TITLES.items():
        counted = [each["counted"] for each in findings if each["check"] == name]
        numbers = {"count": counted.count(True), "allowed": 0, "forgiven": counted.count(False)}
        checks.append({"name": name, "title": title, **numbers, **changes.get(name, {})})
    return {"outcome": outcome, "checks": checks, "findings": list(findings)}


def limit_loads(feeders, site=None, step_ms=HOUR_MS):
    """Each feeder has a limit and peaks for each of its phases, and the site has one such pair."""
    limits = [{"name": "site", "unit": "kW", "limit": site[0], "peaks": site[1]}] if site else []
    limits += [
        {"name": f"feeder {name} L{phase}", "unit": "A", "limit": limit, "peaks": peaks}
        for name, phases in feeders.items()
        for phase, (limit, peaks) in enumerate(phases, start=1)
    ]
    return {"start_ms": START_MS, "step_ms": step_ms, "limits": limits}


# The feeder "main" is over its 63 A on L1 and L2. The site and the feeder "shed" keep their limits.
OVERLOADED = {
    "facts": {
        "limit_violations": 2,
        "limit_excess_s": 7211.0,
        "limit_excess_kw": 0.0,
        "limit_excess_a": 65.0,
    },
    "limit_loads": limit_loads(
        {
            "shed": [(32, [8, 8, 0, 0]), (32, [0, 0, 0, 0]), (16, [0, 12, 0, 0])],
            "main": [(63, [70, 64, 64, 0]), (63, [128, 96, 64, 0]), (63, [63, 48, 16, 0])],
        },
        site=(100, [60, 50, 30, 0]),
    ),
}


def write_older_yard(folder, events):
    """The yard as chargeloop 0.1.0 stored a failed verdict. An event is its hour, kind and detail."""
    counts = {"verdict_limit_violations": 3, "verdict_watchdog_expiries": 0, "verdict_cars_uncharged": 1}
    facts = {"limit_violations": 3, "limit_excess_s": 18_000.0, "verdict": "fail", **counts}
    spec = {"charged_share": 0.8, "limit_violations": 0, "watchdog_expiries": 0, "cars_uncharged": 2}
    write_yard(folder, kind="serve", facts=facts, scenario={"verdict": spec})
    with closing(Ledger.open(folder, write=True)) as ledger:
        ledger.add_rows("event_rows", [(*at(hour), None, kind, detail) for hour, kind, detail in events])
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
