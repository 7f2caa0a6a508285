"""A second ledger that states the books of any other for a period, by groups, and market-based too."""

import json
from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.booking import Columns, group_rows, numbered, occupied_ms, vehicle_month_rows
from emulator.accounting.ledger import Ledger
from emulator.accounting.ledger_stays import Frame, LedgerStays, flow_ms, read_frame
from emulator.accounting.load_log import AMOUNTS
from emulator.accounting.market import Market
from emulator.accounting.provenance import described
from emulator.accounting.result_files import RESTATED_NAME
from emulator.accounting.scoping import Scoping, within
from emulator.accounting.spreading import Charges
from emulator.accounting.stay_parts import Stays, load_before
from emulator.accounting.writing import writing_ledger
from scenarios.errors import InputError
from scenarios.records import OUTSIDE, Labels
from scenarios.scope import Period, Scope
from stations.arrays import Floats, Ints

# What is known of a run only as a whole, and the facts that hold for any part of it too.
_OF_THE_WHOLE_RUN = ("verdict", "limit_loads", "worst_excesses")
_SETTINGS = ("policy", "scheduler", "link", "seed")


def restate(ledger: Ledger, scope: Scope) -> Scoping:
    """Write the restated ledger beside this one, which is only read. Returns the warnings that arose."""
    meta = ledger.meta()
    zone = ZoneInfo(meta.get("timezone") or "UTC")
    scoping = Scoping(scope, zone)
    period, is_account = scoping.period, meta["kind"] == "account"
    sessions, load_rows = (
        read_frame(ledger, "session_rows", "id"),
        read_frame(ledger, "load_rows", "start_ms"),
    )
    span_ms = _span_ms(meta, load_rows, scoping)
    books = LedgerStays(ledger, sessions, load_rows)
    stays = books.stays
    market = _market(scoping, meta, books.load, load_rows["energy_kwh"] - load_rows["solar_kwh"])

    stay, from_ms, parts = books.divide([*period.bounds_ms, *(market.series.starts_ms if market else ())])
    kept = (from_ms >= period.from_ms) & (from_ms < period.to_ms)
    stay, from_ms = stay[kept], from_ms[kept]
    amounts = dict(zip(AMOUNTS, parts[:, kept], strict=True))
    solar_g_per_kwh = (meta.get("site") or {}).get("g_per_kwh", 0.0)
    if market:
        amounts["co2_market_kg"] = _market_kg(amounts, market.series.at(from_ms), solar_g_per_kwh)
    if np.isnan(books.ports["cost"]).all():
        del amounts["cost"]

    count = len(sessions["id"])
    # A charger's backlog may hold sessions from before the run, which count in its first month.
    began_ms = sessions["start_ms"] if is_account else np.maximum(sessions["start_ms"], meta["start_ms"])
    began, took_energy = within(period, began_ms, stays.from_ms[:count], stays.to_ms[:count])
    began &= began_ms >= Period(*meta.get("period") or ()).from_ms
    listed = np.flatnonzero(began | took_energy)
    by_stay = {
        name: np.bincount(stay, values, len(stays.port)).astype(float) for name, values in amounts.items()
    }
    counted = np.append(began, np.zeros(len(stays.port) - count, np.bool_))
    month = books.month_edges_ms.searchsorted(np.append(from_ms, began_ms[began]), "right") - 1
    tables: dict[str, Columns] = {
        "session_rows": _session_rows(sessions, by_stay, period, listed),
        "port_rows": _port_rows(books.ports, sessions, stays, by_stay, counted, period),
        "vehicle_month_rows": vehicle_month_rows(
            books.months, month, np.append(stays.vehicle[stay], stays.vehicle[counted]), amounts
        ),
        "load_rows": _load_rows(load_rows, period, market, solar_g_per_kwh),
    }
    if groups := scoping.groups(*_labels(ledger, sessions, listed), are_kept=is_account) or _earlier_groups(
        ledger, sessions, listed
    ):
        names, group = numbered(groups)
        tables["session_rows"]["group_id"] = group
        group_of = np.zeros(len(stays.port), np.int64)
        group_of[listed] = group
        tables["group_rows"] = group_rows(names, group_of, counted, by_stay)

    outside_kwh = float(stays.amounts[0, listed].sum() - by_stay["energy_kwh"][listed].sum())
    new_meta = _restated_meta(meta, scoping, span_ms, market, outside_kwh)
    with (
        writing_ledger(ledger.path.parent),
        Ledger.drafting(ledger.path.with_name(RESTATED_NAME), new_meta) as new,
    ):
        for table, columns in tables.items():
            new.insert_many(table, columns)
        _copy_the_rest(ledger, new, scoping, is_account=is_account)
        if is_account:
            left = np.flatnonzero(~began & ~took_energy)
            aside = {"row": "source_row", "energy_kwh": "energy_kwh", "file": "source_file"}
            columns = {name: np.nan_to_num(sessions[own][left]) for name, own in aside.items()}
            new.insert_many("set_aside", {**columns, "reason": np.full(len(left), OUTSIDE, object)})
    return scoping


def _span_ms(meta: Mapping[str, Any], load_rows: Frame, scoping: Scoping) -> tuple[int, int]:
    """The time that the restated figures cover. A log has all of a period, and a run only its own time."""
    period, own = scoping.period, Period(*meta.get("period") or ())
    if not ((load_rows["end_ms"] > period.from_ms) & (load_rows["start_ms"] < period.to_ms)).any():
        raise InputError(
            "Nothing is booked in that period." if period.bounds_ms else "Nothing is booked yet."
        )
    if meta["kind"] != "account":
        own = Period(meta["start_ms"], meta["reached_ms"])
    elif any(not own.from_ms <= bound_ms <= own.to_ms for bound_ms in period.bounds_ms):
        scoping.warnings.append("The account was made for a shorter period, and has nothing beyond that.")
    return period.within(own).or_else(meta["start_ms"], meta["reached_ms"])


def _market(scoping: Scoping, meta: Mapping[str, Any], load: Charges, grid_kwh: Floats) -> Market | None:
    # An account that was cut to a period keeps how much energy its logs have outside it.
    days_ms, outside_kwh = np.array(meta.get("kwh_outside_before") or [(load.start_ms[0], 0)]).T
    known_ms = int(min(days_ms[0], load.start_ms[0])), int(max(days_ms[-1], load.end_ms[-1]))

    def before(times_ms: Ints) -> Floats:
        return np.asarray(load_before(load, grid_kwh, times_ms) + np.interp(times_ms, days_ms, outside_kwh))

    return scoping.market(before, known_ms, meta.get("market"), meta.get("period") or ())


def _market_kg(amounts: Mapping[str, Floats], g_per_kwh: Floats, solar_g_per_kwh: float) -> Floats:
    """The roof's energy is not bought, so it keeps its own intensity."""
    return (
        (amounts["energy_kwh"] - amounts["solar_kwh"]) * g_per_kwh + amounts["solar_kwh"] * solar_g_per_kwh
    ) / 1000


def _session_rows(sessions: Frame, by_stay: Mapping[str, Floats], period: Period, listed: Ints) -> Columns:
    rows: Columns = {name: values[listed] for name, values in (sessions | dict(by_stay)).items()}
    for side in ("start_ms", "end_ms"):
        own_ms = np.clip(flow_ms(sessions, side)[listed], *period)
        rows[f"charge_{side}"] = np.where(own_ms == sessions[side][listed], np.nan, own_ms)
    # What a car came for says nothing of a part of its stay.
    is_whole = (sessions["start_ms"][listed] >= period.from_ms) & (sessions["end_ms"][listed] <= period.to_ms)
    rows["wanted_kwh"] = np.where(is_whole, sessions["wanted_kwh"][listed], np.nan)
    return rows


def _port_rows(
    ports: Frame,
    sessions: Frame,
    stays: Stays,
    by_stay: Mapping[str, Floats],
    counted: np.ndarray,
    period: Period,
) -> Columns:
    port, size, count = ports["id"].searchsorted(stays.port), len(ports["id"]), len(sessions["id"])
    rows: Columns = {**ports, **{name: np.bincount(port, values, size) for name, values in by_stay.items()}}
    if period.bounds_ms:
        rows["sessions"] = np.bincount(port[counted], minlength=size)
        rows["standby_kwh"] = np.bincount(port[count:], by_stay["energy_kwh"][count:], size).astype(float)
        rows["occupied_ms"] = occupied_ms(
            port[:count], sessions["start_ms"], sessions["end_ms"], size, period
        )
    return rows


def _load_rows(rows: Frame, period: Period, market: Market | None, solar_g_per_kwh: float) -> Columns:
    start_ms, end_ms = (np.clip(rows[side], *period) for side in ("start_ms", "end_ms"))
    whole_ms = rows["end_ms"] - rows["start_ms"]
    kept = (end_ms > start_ms) | (
        (whole_ms == 0) & (start_ms == rows["start_ms"]) & (start_ms < period.to_ms)
    )
    share = np.where(whole_ms > 0, (end_ms - start_ms) / np.maximum(whole_ms, 1), 1)
    is_amount = {name: name.endswith(("_kwh", "_kg", "cost")) and "_per_" not in name for name in rows}
    cut = {name: values * share if is_amount[name] else values for name, values in rows.items()}
    cut |= {"start_ms": start_ms, "end_ms": end_ms}
    if market:
        cut["co2_market_kg"] = _market_kg(cut, market.series.mean(start_ms, end_ms), solar_g_per_kwh)
    return {name: values[kept] for name, values in cut.items()}


def _named(ledger: Ledger, table: str, ids: np.ndarray) -> Labels:
    """The names that a table has for these ids, of which `unknown` is none."""
    used, codes = np.unique(ids, return_inverse=True)
    name_of = dict(ledger.connection.execute(f"SELECT id, name FROM {table}"))
    names = [name_of.get(number, "unknown") for number in used.tolist()]
    places = {name: place for place, name in enumerate(sorted(set(names) - {"unknown"}))}
    return Labels(tuple(places), np.array([places.get(name, -1) for name in names], np.int64)[codes])


def _labels(ledger: Ledger, sessions: Frame, listed: Ints) -> tuple[dict[str, Labels], Labels, Labels]:
    """The columns of the logs that an account kept, the vehicles and the ports, for the listed sessions."""
    columns = {
        name: Labels(tuple(json.loads(names)), np.frombuffer(codes, "<i4")[listed].astype(np.int64))
        for name, names, codes in ledger.connection.execute("SELECT * FROM label_rows")
    }
    return columns, *(_named(ledger, f"{key}_rows", sessions[key][listed]) for key in ("vehicle", "port"))  # type: ignore[return-value]


def _earlier_groups(ledger: Ledger, sessions: Frame, listed: Ints) -> Labels | None:
    group = sessions["group_id"][listed]
    return None if np.isnan(group).all() else _named(ledger, "group_rows", group.astype(np.int64))


def _restated_meta(
    meta: Mapping[str, Any],
    scoping: Scoping,
    span_ms: tuple[int, int],
    market: Market | None,
    outside_kwh: float,
) -> dict[str, Any]:
    inputs = [each for each in meta.get("inputs") or () if each["role"] not in scoping.sources]
    new = {
        **meta,
        "inputs": inputs + described(scoping.sources.items()),
        "warnings": [*(meta.get("warnings") or ()), *scoping.warnings],
        "market": market and market.meta,
        "group_by": scoping.scope.group_by or meta.get("group_by"),
    }
    if not scoping.period.bounds_ms:
        return new
    facts = meta.get("facts") or {}
    caveats = [
        f"In the whole ledger, {kwh:,.3f} kWh are booked at a {' '.join(key.split('_')[1::-1])} value."
        for key, kwh in facts.items()
        if key.endswith(("_fallback_kwh", "_shifted_kwh")) and kwh
    ]
    return {key: value for key, value in new.items() if key not in _OF_THE_WHOLE_RUN} | {
        "period": scoping.period,
        "start_ms": span_ms[0],
        "end_ms": span_ms[1],
        "reached_ms": span_ms[1],
        # A logger that goes on has all of a period that is over.
        "status": "complete"
        if scoping.period.to_ms <= meta["reached_ms"] and meta["kind"] != "account"
        else meta["status"],
        "facts": {key: facts[key] for key in _SETTINGS if key in facts}
        | {"outside_period_kwh": outside_kwh + facts.get("outside_period_kwh", 0.0)},
        "notes": [note for note in meta.get("notes") or () if not note.startswith("Energy is spread")],
        "warnings": [*new["warnings"], *caveats],
    }


def _copy_the_rest(ledger: Ledger, new: Ledger, scoping: Scoping, *, is_account: bool) -> None:
    """The tables that need no dividing. Raw readings stay in the ledger itself."""
    from_ms, to_ms = scoping.period
    is_cut = bool(scoping.period.bounds_ms)
    for table, condition in {
        "vehicle_rows": "id != 0",
        "set_aside": "1",
        "change_rows": "1",
        "event_rows": f"kind LIKE 'doubtful-%' OR time_ms >= {from_ms} AND time_ms < {to_ms}",
        "period_rows": f"start_ms >= {from_ms} AND start_ms < {to_ms}",
        "fleet_rows": f"NOT {is_cut}",
        "trace_rows": f"NOT {is_cut}",
    }.items():
        rows = ledger.connection.execute(f"SELECT * FROM {table} WHERE {condition}")
        new.connection.executemany(
            f"INSERT INTO {table} VALUES ({', '.join('?' * len(rows.description))})", rows
        )
    if scoping.scope.group_by:
        new.connection.execute("DELETE FROM event_rows WHERE kind = 'without-group'")
    start_ms = new.meta()["start_ms"]
    new.add_rows("event_rows", [(start_ms, None, kind, detail) for _, kind, detail in scoping.flags])
    if is_cut:
        new.connection.execute(
            "DELETE FROM vehicle_rows WHERE id != 0 AND id NOT IN "
            "(SELECT vehicle FROM session_rows UNION SELECT vehicle FROM vehicle_month_rows)"
        )
    if is_cut and is_account:
        new.connection.execute("DELETE FROM port_rows WHERE id NOT IN (SELECT port FROM session_rows)")
