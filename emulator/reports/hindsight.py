"""The least CO₂ and cost with which a run's energy could have been delivered, had all been known ahead."""

from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.accounting.ledger import Ledger
from emulator.allocation.schedulers.charging_plan import DemandCharge, best_plan
from emulator.allocation.schedulers.sources import Slots
from emulator.allocation.schedulers.stays import Stays
from emulator.allocation.schedulers.storage_plan import StorageTerms
from emulator.reports.tables import meta_value, scalar, select
from scenarios.errors import InputError
from scenarios.series import StepSeries
from stations.arrays import DAY_MS, MS_PER_HOUR, QUARTER_MS, Ints
from stations.ratings import Ratings
from stations.site import Feeder, Site
from stations.storage import Storage

# Of one program, which takes about 2 kB for each, and of all programs of a bound, which take minutes.
MOST_UNKNOWNS_AT_ONCE, MOST_UNKNOWNS = 600_000, 3_000_000
# Slots end at arrivals and departures too, unless that makes a program larger than this and twice as large.
# With so many cars it changes the bound by about a thousandth.
_MOST_EXACT_UNKNOWNS = 20_000
_STORAGE_UNKNOWNS = 40  # in each slot
# Groups of stays that do not overlap are solved apart, once they have this many stays together.
_STAYS_AT_ONCE = 200
# A plan that is short of the run's energy by more than this part cannot stand for the run.
_SHORTFALL = 1e-4


class _Run(NamedTuple):
    """What a ledger says of the supply. `room` is by limit; each series is as the run met it."""

    room: list[StepSeries]
    building_kw: StepSeries
    solar_kw: StepSeries
    pro_rata: bool
    start_ms: int
    end_ms: int
    storage: StorageTerms | None


def hindsight_figures(ledger: Ledger, summary: Mapping[str, Any]) -> dict[str, Any]:
    """The summary's keys `hindsight_co2_kg`, `hindsight_keeps_limits` and, with a price, `hindsight_cost`.

    Each session gets the energy that it got in the run, within its stay and its car's power and taper. With
    a price and a battery there is `hindsight_site_cost` too.
    """
    meta = ledger.meta()
    if (supply := meta.get("supply")) is None:
        cause = (
            "an account does not know its chargers' ratings. Replay the log in a scenario with [sessions]"
            if meta["kind"] == "account"
            else "an earlier version of chargeloop wrote it without the ratings. Run the scenario again"
        )
        raise InputError(f"{ledger.path}: there is no bound of hindsight, since {cause}.")
    ratings = Ratings(
        np.zeros(len(supply["ratings"]["amps"]), np.int64),
        **{key: np.array(values) for key, values in supply["ratings"].items()},
    )
    feeders = [Feeder(name, limit_a, np.array(ports, np.int64)) for name, limit_a, ports in supply["feeders"]]
    site = Site(ratings, np.inf if supply["limit_kw"] else None, feeders)
    roof = meta.get("site") or {}
    run, carbon = _read_run(ledger, site, supply, roof.get("share") != "surplus")
    stays = _read_stays(ledger, ratings, site, meta["start_ms"], run.end_ms)

    price, charges = _series(supply["price"]), _series(supply["demand_charge"])
    if price:
        _parts(stays, run, price, charges)  # A refusal is not to wait for the bound of CO₂.
    bound = _least(stays, run, carbon, roof.get("g_per_kwh", 0.0))
    keeps_limits = bound.kwh >= stays.needed_kwh.sum() * (1 - _SHORTFALL)
    if not keeps_limits:
        stays, run = (
            stays._replace(weights=stays.weights[:0]),
            run._replace(
                room=[], storage=run.storage and run.storage._replace(load=np.zeros(0), relief=np.zeros(0))
            ),
        )
        bound = _least(stays, run, carbon, roof.get("g_per_kwh", 0.0))
    # A run within its limits is itself a plan, so rounding in the ledger must not put the bound above it.
    is_plan = not (keeps_limits and summary.get("limit_violations"))
    figures = {"hindsight_co2_kg": min(bound.amount / 1000, summary["co2_kg"] if is_plan else np.inf)}
    if price:
        cost = _least(stays, run, price, 0.0, charges).amount
        figures["hindsight_cost"] = min(cost, comparable_cost(summary) if is_plan else np.inf)
        if run.storage and (site_cost := summary.get("site_cost")) is not None:
            export_rate = meta["scenario"]["price"].get("export_per_kwh") or 0.0
            least = _least(stays, run, price, 0.0, charges, export_rate).amount
            paid = scalar(
                ledger,
                "SELECT total(grid_import_kwh * cost_per_kwh - grid_export_kwh * ?)"
                " FROM load JOIN load_rows USING (start_ms)",
                export_rate,
            )
            saving = paid + summary.get("demand_charge", 0.0) - least
            figures["hindsight_site_cost"] = site_cost - max(saving, 0 if is_plan else -np.inf)
    return {key: round(float(value), 6) for key, value in figures.items()} | {
        "hindsight_keeps_limits": bool(keeps_limits)
    }


def comparable_cost(summary: Mapping[str, Any]) -> float:
    """The part of a run's costs that scheduling can change: its energy and its demand charge."""
    return float((summary["cost"] or 0.0) + summary.get("demand_charge", 0.0))


def _series(steps: list[list[Any]] | None) -> StepSeries | None:
    return StepSeries(np.array(steps[0], np.int64), np.array(steps[1], np.float64)) if steps else None


def _read_run(
    ledger: Ledger, site: Site, supply: Mapping[str, Any], pro_rata: bool
) -> tuple[_Run, StepSeries]:
    """The supply and the carbon intensity. The building and the roof count by their means over each row."""
    query = "SELECT start_ms, end_ms, g_per_kwh, building_kwh, solar_generated_kwh FROM load_rows ORDER BY 1"
    rows = np.array(list(select(ledger, query).rows) or [(0, 1, 0, 0, 0)], np.float64)
    starts_ms, hours = rows[:, 0].astype(np.int64), np.maximum(rows[:, 1] - rows[:, 0], 1) / MS_PER_HOUR
    building_kw, solar_kw = (StepSeries(starts_ms, (rows[:, n] / hours).round(6)) for n in (3, 4))
    limits = [StepSeries.constant(limit) for limit in site.limits]
    if limit_kw := _series(supply["limit_kw"]):
        limits[0] = limit_kw
    room, blind = [], _times_without_meter(ledger)
    peak_loads = supply.get("peak_base_load") or [-np.inf] * len(limits)
    for limit, per_building_kw, per_solar_kw, peak_load in zip(
        limits, supply["building_load"], supply["solar_load"], peak_loads, strict=True
    ):
        at_ms = np.union1d(starts_ms, limit.changes_between(starts_ms[0], int(rows[-1, 1]))).astype(np.int64)
        at_ms = np.union1d(at_ms, blind.starts_ms[1:])
        base_load = per_building_kw * building_kw.at(at_ms) + per_solar_kw * solar_kw.at(at_ms)
        base_load = np.where(blind.at(at_ms) > 0, np.maximum(base_load, peak_load), base_load)
        room.append(StepSeries(at_ms, np.maximum(limit.at(at_ms) - base_load, 0)))
    storage = None
    if kept := supply.get("storage"):
        rating, load = Storage(**kept["rating"]), np.array(kept["load"])
        storage = StorageTerms(rating, rating.initial_kwh, load, load)
    run = _Run(room, building_kw, solar_kw, pro_rata, starts_ms.item(0), int(rows[-1, 1]), storage)
    return run, StepSeries(starts_ms, rows[:, 2])


def _times_without_meter(ledger: Ledger) -> StepSeries:
    """1 while the controller had to keep to the safe budget because a meter was silent, and else 0."""
    steps, lost, reaction_s = {0: 0.0}, set(), (meta_value(ledger, "facts") or {}).get("limit_reaction_s", 0)
    query = "SELECT time_ms, kind, detail FROM event_rows WHERE kind IN (?, ?) ORDER BY time_ms, rowid"
    for time_ms, kind, detail in select(
        ledger, query, EventKind.SITE_METER_DOUBTED, EventKind.SITE_METER_TRUSTED
    ).rows:
        meter = detail.partition(": it")[0]
        if kind == EventKind.SITE_METER_TRUSTED:
            lost.discard(meter)
            steps = {at_ms: value for at_ms, value in steps.items() if at_ms < time_ms} | {
                time_ms: float(bool(lost))
            }
        elif "no reading" in detail and "safe budget" in detail:
            lost.add(meter)
            steps[time_ms + round(1000 * reaction_s)] = 1.0
    return StepSeries(np.array(list(steps), np.int64), np.array(list(steps.values())))


def _read_stays(ledger: Ledger, ratings: Ratings, site: Site, start_ms: int, end_ms: int) -> Stays:
    """The sessions with energy, by arrival. A car that declared nothing can take all that its port offers."""
    query = (
        "SELECT port, start_ms, end_ms, coalesce(nullif(phases, 0), 3), energy_kwh, coalesce(max_kw, 1e9),"
        " CASE WHEN estimated THEN 1e999 ELSE coalesce(room_kwh, 1e999) END, coalesce(taper_h, 1)"
        " FROM session_rows WHERE energy_kwh > 0 ORDER BY start_ms"
    )
    columns = np.array(list(select(ledger, query).rows), np.float64).reshape(-1, 8).T
    (port, arrival_ms, departure_ms, phases), (kwh, car_kw, room_kwh, taper_h) = (
        columns[:4].astype(np.int64),
        columns[4:],
    )
    arrival_ms = np.clip(arrival_ms, start_ms, end_ms - 1)
    departure_ms = np.clip(departure_ms, arrival_ms + 1, end_ms)
    phases = np.minimum(phases, ratings.phases[port])
    kw_per_a = ratings.volts[port] * phases / 1000
    # A faulty car or meter may have shown more than the ratings allow.
    mean_kw = kwh * MS_PER_HOUR / (departure_ms - arrival_ms)
    max_kw = np.maximum(np.minimum(car_kw, ratings.amps[port] * kw_per_a), mean_kw)
    fits_taper = kwh <= -np.expm1((arrival_ms - departure_ms) / MS_PER_HOUR / taper_h) * room_kwh + 1e-6
    weights = site.weights(port, phases) / kw_per_a
    return Stays(
        arrival_ms, departure_ms, kwh, max_kw, weights, np.where(fits_taper, room_kwh, np.inf), taper_h
    )


class _Bound(NamedTuple):
    kwh: float
    amount: float  # grams or money


def _least(
    stays: Stays,
    run: _Run,
    rate: StepSeries,
    solar_rate: float,
    charges: StepSeries | None = None,
    export_rate: float | None = None,
) -> _Bound:
    """The best plan at these rates. `charges` is the demand charge, with a step for each month.

    With an `export_rate` the amount is the whole site's, and else the cars'.
    """
    kwh, amount, storage = 0.0, 0.0, run.storage
    for group, edges_ms in _parts(stays, run, rate, charges):
        starts_ms = edges_ms[:-1]
        room = np.array([each.at(starts_ms) for each in run.room]).reshape(-1, len(starts_ms))
        building_kw, solar_kw = run.building_kw.at(starts_ms), run.solar_kw.at(starts_ms)
        slots = Slots(
            edges_ms, rate.at(starts_ms), room, building_kw, solar_kw, solar_rate, run.pro_rata, export_rate
        )
        demand = DemandCharge.monthly(slots, charges) if charges else None
        plan = best_plan(group, slots, demand, storage=storage)
        # A later group may find the battery full, which can only lower the bound.
        storage = storage and storage._replace(stored_kwh=storage.storage.capacity_kwh)
        kwh += plan.kwh.sum()
        amount += plan.amount + (float(plan.peak_kw @ demand.per_kw) if demand else 0)
    return _Bound(kwh, amount)


def _parts(stays: Stays, run: _Run, rate: StepSeries, charges: StepSeries | None) -> list[tuple[Stays, Ints]]:
    """The stays and the slots' edges of each program. Raises InputError if they would take too long."""
    # A month's peak ties all its days together.
    groups = [stays] if charges else list(_groups(stays)) or [stays] * bool(run.storage)
    series, parts, counts = [rate, run.building_kw, run.solar_kw, *run.room], [], [0]
    for group, following in zip_longest(groups, groups[1:]):
        if charges or run.storage:
            start_ms = run.start_ms if group is groups[0] else int(group.arrival_ms[0])
            end_ms = int(following.arrival_ms[0]) if following else run.end_ms
        else:
            start_ms, end_ms = int(group.arrival_ms[0]), int(group.departure_ms.max())
        quarters_ms = range(start_ms - start_ms % QUARTER_MS + QUARTER_MS, end_ms * bool(charges), QUARTER_MS)
        changes_ms = (each.changes_between(start_ms, end_ms) for each in series)
        edges_ms = np.unique(np.concatenate([(start_ms, end_ms), quarters_ms, *changes_ms])).astype(np.int64)
        exact_ms = np.unique(np.concatenate([edges_ms, group.arrival_ms, group.departure_ms]))
        count, exact_count = (_unknowns(group, each, run) for each in (edges_ms, exact_ms))
        is_exact = exact_count <= min(max(_MOST_EXACT_UNKNOWNS, 2 * count), MOST_UNKNOWNS_AT_ONCE)
        parts.append((group, exact_ms if is_exact else edges_ms))
        counts.append(count)
    for count, most in ((max(counts), MOST_UNKNOWNS_AT_ONCE), (sum(counts), MOST_UNKNOWNS)):
        if count > most:
            days = int((run.end_ms - run.start_ms) / DAY_MS * most / count)
            raise InputError(
                f"The bound of hindsight would have {count:,} unknowns, and the limit is {most:,}. "
                f"Run {'fewer ports' if days < 2 else f'under {days} days'}, or with a longer meter_interval."
            )
    return parts


def _unknowns(stays: Stays, edges_ms: Ints, run: _Run) -> int:
    slots = edges_ms.searchsorted(stays.departure_ms) - edges_ms.searchsorted(stays.arrival_ms, "right") + 1
    return int(slots.sum()) + _STORAGE_UNKNOWNS * bool(run.storage) * len(edges_ms)


def _groups(stays: Stays) -> Iterator[Stays]:
    """The stays, parted only at times when no car is there."""
    gaps = np.flatnonzero(stays.arrival_ms[1:] >= np.maximum.accumulate(stays.departure_ms)[:-1]) + 1
    cuts = gaps[np.diff(gaps // _STAYS_AT_ONCE, prepend=0) > 0]
    return (stays.only(cars) for cars in np.split(np.arange(len(stays.max_kw)), cuts) if len(cars))
