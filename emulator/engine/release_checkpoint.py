"""Fitting the checkpoint of a logger of real chargers to a later release, or to a changed scenario.

A value goes to today's name through `RENAMED` and `CONVERTED`. One that the checkpoint lacks keeps what a new
run starts with, and one that today's run lacks is left behind.
"""

from collections import deque
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from emulator.accounting.transaction_gaps import begin
from emulator.core.checkpoint import FORMAT, Checkpoint
from scenarios.site import MOST_METERS
from stations.arrays import NEVER_MS

Values = dict[str, Any]

_CONVERTED_BOOKS = (
    "amounts month_amounts undivided_kwh presumed_h first_kw last_kw booked_kwh seen_kwh seen_ms "
    "load.power_ms load.energy_kwh load.boundary_ms load.per_kwh load.g_per_kwh load.fallback_share "
    "load.peak_kw load.flows load.read_ms load.cars_peak_kw"
)

# For each format, a part or a value, and its names in the next format. The longest match counts. No name at
# all says that it is dropped on purpose. Format 1, of release 0.1.0, named its values by their classes.
RENAMED: dict[int, dict[str, str]] = {
    1: {
        "Bookkeeper": "books",
        "LoadLog": "books.load",
        "MeterGuard": "guard",
        "Metering": "status metering",
        "LagRecord": "metering.lag",
        "Forecourt": "sessions sessions.declared occupancy",
        "Forecourt.declared_departure_ms": "sessions.declared.departure_ms",
        "Forecourt.departure_ms": "occupancy.departure_ms",
        "Forecourt.car_phases": "sessions.declared.phases",
        "Forecourt.unmet_kwh": "arrivals.unmet_kwh",
        "Injector": "faults",
        "Expiry": "expiry",
        "Arrivals": "arrivals",
        "ControlUnit": "control_unit",
        "SupplyWatch": "limits",
        "Setpoints": "controller.setpoints",
        "Needs": "controller.needs",
        "Dispatcher": "controller.load_manager controller.load_manager.budget",
        "Dispatcher.waking": "controller.wake_ups.waking",
        "Dispatcher.port_phases": "controller.phase_switches.port_phases",
        "WakeUps": "controller.wake_ups",
        "PhaseSwitches": "controller.phase_switches",
        "station": "chargers.station",
        "meters": "chargers.meters",
        "server firmware": "firmware",
        "server wire": "wire",
        "driver orders": "orders",
        "scheme tally": "fleet.tally",
        "scheme routine": "fleet.routine",
        "scheme exchange": "fleet.exchange",
        "scheme car_side": "fleet.exchange.cars",
        "scheme planner_tally": "fleet.exchange.cars.tally",
        "scheme control_side": "fleet.exchange.control",
    },
    2: {
        "faults.last_hit_ms": "",
        "meter_faults": "",
        "ocpp.updates": "",
        "ocpp link": "",
        "charge_points.boxes": "charge_points.points",
        "outlook": "",
        **{f"guard.{name}": f"guard.judge.{name}" for name in ("lag_ms", "lag_kwh")},
        "chargers.station.next_follow_ms": "",
        "books.month": "books.months.month",
        "books.month_sessions": "books.months.sessions",
        "books.load.power_kw": "books.intervals.total_kw",
        **{f"books.{name}": "" for name in _CONVERTED_BOOKS.split()},
        "controller.load_manager.planned_flowing": "",
        **{f"meter_watch_{number}.ports_loads": "" for number in range(MOST_METERS + 1)},
    },
}


def _from_format_1(values: Values, old: Values, fresh: Values, now_ms: int) -> None:
    for name in list(values):
        part, _, key = name.rpartition("._")
        # A plug-in's attributes keep their underscores.
        if part and name not in fresh:
            values.setdefault(f"{part}.{key}", values.pop(name))
    values["metering.lag.counts"] = {
        ms: n for ms, n in enumerate(values["metering.lag.counts"].tolist()) if n
    }
    if "arrivals.queue" in values:
        values["arrivals.queue"] = values["arrivals.queue"].tolist()
    # The load on the limits was not kept, so its chart begins here.
    values["limits.changed_ms"] = values["limits.history.start_ms"] = now_ms
    if excess_kw := values["limits.excess_kw"]:
        values["limits.largest_excess"] = np.r_[excess_kw, np.zeros(len(values["limits.worst"]) - 1)]


def _from_format_2(values: Values, old: Values, fresh: Values, now_ms: int) -> None:
    # Brief excesses were not told apart, so all that have ended count as overloads.
    going = int((old["limits.over_since_ms"] <= now_ms).sum())
    values["limits.overloads.count"] = old["limits.violations"] - going
    # Meters had a timeline of faults of their own.
    values["faults.begun"] += old.get("meter_faults.begun", 0)
    values["faults.active"] += [
        {"settings": each["settings"], "ports": [each["meter"]], "until_ms": each["until_ms"]}
        for each in old.get("meter_faults.active", ())
    ]
    values["faults.due_ms"] = now_ms
    # Cars that were about to follow an offer do so at once.
    station = "chargers.station."
    reacting = np.flatnonzero(old[station + "follow_ms"] < NEVER_MS)
    values[station + "follow_ms"][reacting] = now_ms
    values[station + "offers"] = deque([(now_ms, reacting, old[station + "offered_a"][reacting])])
    values[station + "next_timer_ms"] = now_ms
    # What real chargers hold now may be the old run's own limit.
    values["orders.found"] = {}
    _convert_books(values, old, now_ms)
    if "supply.building" in old:
        values["supply.building_kw"], values["supply.solar_kw"] = (
            old[f"supply.{each}"][0].sum() for each in ("building", "solar")
        )
    if "ocpp.updates" in old:
        _convert_transactions(values, old)


def _convert_transactions(values: Values, old: Values) -> None:
    """Each OCPP transaction had a meter of its own. Its chain begins where that had booked to."""
    ports = {transaction: port for port, transaction in enumerate(old["transactions.latest"].tolist())}
    values["transactions.meters.chains"] = {}
    for name in [name for name in old if name.endswith((".transactions.latest", ".transactions.set_aside"))]:
        for each in values[name].values():
            meter = each.pop("meter")
            unbooked_kwh = sum(update[5] for update in old["ocpp.updates"] if update[1] == each["id"])
            reached_kwh = meter["start_kwh"] + meter["booked_kwh"] - unbooked_kwh
            last_at = meter["booked_ms"], meter["sample_stamp_ms"] - meter["sample_ms"] + meter["booked_ms"]
            each |= {key: meter[key] for key in ("start_ms", "start_kwh")}
            each |= {"last_at": last_at, "last_kwh": reached_kwh, "last_kw": meter["power_kw"]}
            if each["id"] in ports:
                values["transactions.meters.chains"][ports[each["id"]]] = begin(
                    reached_kwh, meter["booked_ms"]
                )


def _convert_books(values: Values, old: Values, now_ms: int) -> None:
    """There was a row for solar energy only at a site with flows, and sessions had sums of their own."""
    for name in ("amounts", "port_amounts", "in_earlier_months", "month_amounts"):
        amounts = old[f"books.{name}"]
        values[f"books.{name.replace('month_', 'months.')}"] = np.pad(
            amounts, ((0, 4 - len(amounts)), (0, 0))
        )
    amounts = values.pop("books.amounts")
    values["books.totals"], values["books.opened_kwh"] = values["books.port_amounts"] + amounts, -amounts[0]
    *flows_kwh, grid_peak_kw = old.get("books.load.flows", np.zeros(5))
    open_row = old["books.load.energy_kwh"], *flows_kwh, old["books.load.peak_kw"], grid_peak_kw
    values["books.load.open_row"], values["books.claims.row_start_ms"] = (
        np.array(open_row),
        old["books.load.start_ms"],
    )
    # The open row ended at the checkpoint, or at the end that it was about to be given.
    read_ms = max(min(now_ms, old["metering.row_end_ms"] - 1), old["books.load.start_ms"])
    values["books.load.end_ms"] = values["books.intervals.read_ms"] = read_ms
    values["books.intervals.flows"] = [(read_ms, 0.0, 0.0, 0.0)]


# For each format, what changes the values in place once they have their names of the next format. It is
# also given the values under their old names, those of a new run, and the checkpoint's time.
CONVERTED: dict[int, Callable[[Values, Values, Values, int], None]] = {
    1: _from_format_1,
    2: _from_format_2,
}

# What is worked out from a section of the scenario, and begins afresh when that section has changed.
_PLANS = "controller.load_manager headroom supply.limits supply.tolerated "
_PLANS += "site_changes.due_ms site_changes.limit_until_ms"
_DERIVED = {
    **dict.fromkeys(("site", "building", "solar", "ports", "--allow-writes"), _PLANS),
    "control": f"{_PLANS} scheduler",
    "control.policy": "fleet.exchange.cars fleet.exchange.control",
}


def renamed(name: str, table: Mapping[str, str]) -> list[str]:
    """A value's names in the next format."""
    plain = name.replace("._", ".")
    if plain in table:
        return table[plain].split()
    part = max((each for each in table if name.startswith(f"{each}.")), key=len, default=None)
    return [name] if part is None else [each + name[len(part) :] for each in table[part].split()]


def carried_over(
    checkpoint: Checkpoint, fresh: Values, changed: Collection[str], ports: tuple[int, int]
) -> Checkpoint:
    """The checkpoint for a run that would start with the values `fresh`.

    `changed` are the scenario's keys that differ, and `ports` is how many there were and are.
    """
    if checkpoint.format == FORMAT and not changed:
        return checkpoint
    values = checkpoint.values
    for earlier in range(checkpoint.format, FORMAT):
        old = values
        values = {new: value for name, value in old.items() for new in renamed(name, RENAMED[earlier])}
        CONVERTED[earlier](values, old, fresh, checkpoint.now_ms)
    sections = {*changed, *(key.partition(".")[0] for key in changed)}
    afresh = tuple(f"{each}." for section in sections for each in _DERIVED.get(section, "").split())
    kept = {
        name: _with_new_ports(value, fresh.get(name), *ports)
        for name, value in values.items()
        if not f"{name}.".startswith(afresh)
    }
    return checkpoint._replace(format=FORMAT, values={**fresh, **kept})


def _with_new_ports(value: Any, fresh: Any, before: int, now: int) -> Any:
    """A value that has an entry for each port, with fresh entries for those that were added."""
    if before == now or type(value) is not type(fresh):
        return value
    if isinstance(value, list) and (len(value), len(fresh)) == (before, now):
        return value + fresh[before:]
    if isinstance(value, np.ndarray) and (before, now) in zip(value.shape, fresh.shape, strict=False):
        longer = fresh.copy()
        longer[tuple(map(slice, value.shape))] = value
        return longer
    return value
