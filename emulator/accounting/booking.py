"""The rows that a recorded session log adds to a ledger."""

from collections.abc import Mapping
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.spreading import Charges, cut, midnights_around, month_starts, site_load
from emulator.core.vehicles import UNKNOWN_VEHICLE
from scenarios.errors import InputError
from scenarios.records import Labels, SessionLog
from scenarios.scope import Period
from scenarios.series import StepSeries
from stations.arrays import Bools, Floats, Ints

# Each is an array with a value for each row, or None for a column of NULLs.
Columns = dict[str, np.ndarray | None]
# Money or grams for each kWh, by the column of the ledger that each gives.
Rates = dict[str, StepSeries]

MOST_SESSION_MONTHS = 20_000_000
_LEVELS = 4  # not given, 1, 2 and DC


def charges_of(log: SessionLog) -> Charges:
    """When each session's energy is taken to have flowed."""
    return Charges(log.charge_start_ms, log.charge_end_ms, log.energy_kwh)


def book_log(
    log: SessionLog, rates: Rates, zone: ZoneInfo, period: Period, groups: Labels | None
) -> dict[str, Columns]:
    """The columns of each ledger table. Every table sums to the same energy, CO₂ and cost.

    The log has been cut to the `period`. A session that began before it does not count as one of its own.
    """
    counted = log.start_ms >= period.from_ms
    charges = charges_of(log)
    midnights_ms = midnights_around(Charges(log.start_ms, log.charge_end_ms, log.energy_kwh), zone)
    vehicle_names, vehicle = numbered(log.vehicle)
    port_names, port_level, port = _ports(log)
    amounts = _amounts(charges, rates)
    load = site_load(charges, midnights_ms, list(rates.values()))
    group_names, group = numbered(groups) if groups else (None, None)
    tables: dict[str, Columns] = {
        "vehicle_rows": {"id": np.arange(len(vehicle_names)), "name": vehicle_names},
        "port_rows": {
            "id": np.arange(1, len(port_names) + 1),
            "name": port_names,
            "level": np.where(port_level > 0, port_level, np.nan),
            "sessions": np.bincount(port[counted], minlength=len(port_names)),
            "occupied_ms": occupied_ms(port, log.start_ms, log.end_ms, len(port_names), period),
            **_summed(port, amounts),
        },
        "session_rows": {
            "id": np.arange(1, len(log) + 1),
            "name": log.session,
            "vehicle": vehicle,
            "port": port + 1,
            "start_ms": log.start_ms,
            "end_ms": log.end_ms,
            "estimated": None if log.end_is_assumed is None else log.end_is_assumed.astype(np.int64),
            "source_row": log.row,
            "source_file": log.file if log.file.any() else None,
            "charge_start_ms": np.where(log.charge_start_ms == log.start_ms, np.nan, log.charge_start_ms),
            "charge_end_ms": np.where(log.charge_end_ms == log.end_ms, np.nan, log.charge_end_ms),
            "group_id": group,
            **amounts,
        },
        "vehicle_month_rows": _vehicle_months(
            log, vehicle, counted, rates, *month_starts(midnights_ms, zone)
        ),
        "load_rows": {
            "start_ms": load.start_ms,
            "end_ms": load.end_ms,
            "peak_kw": load.peak_kw,
            "g_per_kwh": rates["co2_kg"].at(load.start_ms),
            "cost_per_kwh": rates["cost"].at(load.start_ms) if "cost" in rates else None,
            **_amounts(Charges(load.start_ms, load.end_ms, load.energy_kwh), rates),
        },
    }
    if group_names is not None and group is not None:
        tables["group_rows"] = group_rows(group_names, group, counted, amounts)
    return tables


def group_rows(names: np.ndarray, group: Ints, counted: Bools, amounts: Mapping[str, Floats]) -> Columns:
    """The totals of the groups that have a session or any energy."""
    sums = {name: np.bincount(group, values, len(names)) for name, values in amounts.items()}
    rows = {
        "id": np.arange(len(names)),
        "name": names,
        "sessions": np.bincount(group[counted], minlength=len(names)),
    }
    used = (rows["sessions"] > 0) | (sums["energy_kwh"] != 0) | (rows["id"] > 0)
    return {name: values[used] for name, values in (rows | sums).items()}


def vehicle_month_rows(
    months: list[str], month: Ints, vehicle: Ints, amounts: Mapping[str, Floats]
) -> Columns:
    """`month` and `vehicle` are those of each part, and after them those of each session that counts."""
    width, parts = vehicle.max(initial=0) + 1, len(amounts["energy_kwh"])
    keys, group = np.unique(month * width + vehicle, return_inverse=True)
    sums = {
        name: np.bincount(group[:parts], values, len(keys)).astype(float) for name, values in amounts.items()
    }
    sessions = np.bincount(group[parts:], minlength=len(keys))
    rows = {
        "month": np.array(months, object)[keys // width],
        "vehicle": keys % width,
        "sessions": sessions,
        **sums,
    }
    return {name: values[(sessions > 0) | (sums["energy_kwh"] != 0)] for name, values in rows.items()}


def _amounts(charges: Charges, rates: Rates) -> dict[str, Floats]:
    amounts = {name: charges.weighted(rate) / (1 if name == "cost" else 1000) for name, rate in rates.items()}
    return {"energy_kwh": charges.energy_kwh, **amounts}


def _summed(group: Ints, amounts: dict[str, Floats]) -> Columns:
    return {name: np.bincount(group, values) for name, values in amounts.items()}


def numbered(labels: Labels) -> tuple[np.ndarray, Ints]:
    """The names in use in alphabetical order after `unknown`, and the place of each row's among them."""
    used = {labels.names[code] for code in np.flatnonzero(np.bincount(labels.codes + 1)[1:]).tolist()}
    names = ["unknown", *sorted(used - {"unknown"})]
    places = {name: place for place, name in enumerate(names)}
    # Code -1, no name, picks the last.
    by_code = np.array([places.get(name, UNKNOWN_VEHICLE) for name in (*labels.names, "unknown")])
    return np.array(names, dtype=object), by_code[labels.codes]


def _ports(log: SessionLog) -> tuple[np.ndarray, Ints, Ints]:
    """Names, levels, and each session's port. A name that the log gives two levels is two ports."""
    names, named = numbered(log.port)
    lowest, highest = np.full(len(names), _LEVELS), np.zeros(len(names), dtype=np.int64)
    given = (log.level > 0) & (named > 0)
    np.minimum.at(lowest, named[given], log.level[given])
    np.maximum.at(highest, named[given], log.level[given])
    level = np.where((lowest == highest)[named], highest[named], log.level)
    keys, port = np.unique(named * _LEVELS + level, return_inverse=True)
    return names[keys // _LEVELS], keys % _LEVELS, port


def occupied_ms(port: Ints, start_ms: Ints, end_ms: Ints, ports: int, period: Period) -> Ints:
    """The period's time with a car at each port. Where a log's stays overlap, the time counts once."""
    if not len(port):
        return np.zeros(ports, np.int64)
    start_ms, end_ms = np.clip([start_ms, end_ms], *period)
    # Laying the ports' timelines end to end lets one running maximum serve them all.
    offset_ms = port * (end_ms.max() - start_ms.min() + 1) - start_ms.min()
    order = np.argsort(start_ms + offset_ms)
    begins_ms, reached_ms = (start_ms + offset_ms)[order], np.maximum.accumulate((end_ms + offset_ms)[order])
    added_ms = reached_ms - np.maximum(begins_ms, np.append(0, reached_ms[:-1]))
    return np.bincount(port[order], added_ms, ports).astype(np.int64)


def _vehicle_months(
    log: SessionLog, vehicle: Ints, counted: Bools, rates: Rates, months: list[str], edges_ms: Ints
) -> Columns:
    charges = charges_of(log)
    first, last = charges.slots(edges_ms)
    if (last - first + 1).sum() > MOST_SESSION_MONTHS:
        longest = np.argmax(last - first)
        name = log.sources[log.file[longest]].name
        raise InputError(
            f"{name}: the sessions together touch more than the limit of {MOST_SESSION_MONTHS:,} "
            f"months. Check their dates: row {log.row[longest]} runs from {months[first[longest]]} to "
            f"{months[last[longest]]}."
        )
    pieces, session, month = cut(charges, edges_ms)
    # A delayed charge may begin in a later month than its session does.
    began = edges_ms.searchsorted(log.start_ms[counted], "right") - 1
    return vehicle_month_rows(
        months,
        np.append(month, began),
        np.append(vehicle[session], vehicle[counted]),
        _amounts(pieces, rates),
    )
