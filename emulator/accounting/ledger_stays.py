"""A ledger's sessions as stays, for a report on a period and for statements to divide in the same way."""

import json
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from emulator.accounting.ledger import Ledger
from emulator.accounting.load_log import AMOUNTS
from emulator.accounting.spreading import Charges, midnights_around, month_starts
from emulator.accounting.stay_parts import Stays, Totals, divide_stays, estimate_before
from stations.arrays import Bools, Floats, Ints

Frame = dict[str, np.ndarray]

# All that dividing needs of the tables of sessions and of the load.
_LOAD_COLUMNS = ", ".join(("start_ms", "end_ms", *AMOUNTS))
_SESSION_COLUMNS = f"id, vehicle, port, charge_start_ms, charge_end_ms, {_LOAD_COLUMNS}"
# The load rows under a list of spans of time; the first and the last; and those that bound a part's cost.
_UNDER_SPANS = """start_ms IN (
    SELECT min(start_ms) FROM load_rows UNION SELECT max(start_ms) FROM load_rows UNION
    SELECT start_ms FROM (SELECT start_ms, min(cost) FROM load_rows) UNION
    SELECT start_ms FROM (SELECT start_ms, max(abs(cost / energy_kwh)) FROM load_rows) UNION
    SELECT start_ms FROM json_each('{}') CROSS JOIN load_rows WHERE start_ms BETWEEN
        coalesce((SELECT max(start_ms) FROM load_rows WHERE start_ms <= json_extract(value, '$[0]')), 0)
        AND json_extract(value, '$[1]'))"""
_TEXTS = ("name", "month", "profile", "endpoint")
_READING_WITHIN_MS = 300_000


def read_frame(ledger: Ledger, table: str, order: str, columns: str = "*", where: str = "1") -> Frame:
    """A table's columns. A number that is NULL is NaN."""
    cursor = ledger.connection.execute(f"SELECT {columns} FROM {table} WHERE {where} ORDER BY {order}")
    whole = ("id", "vehicle", "port", "start_ms", "end_ms")
    names = [column[0] for column in cursor.description]
    types = [object if name in _TEXTS else np.int64 if name in whole else float for name in names]
    runs = [[np.empty(0, kind) for kind in types]]
    while rows := cursor.fetchmany(1000):
        runs.append(
            [np.array(values, kind) for values, kind in zip(zip(*rows, strict=True), types, strict=True)]
        )
    return dict(zip(names, map(np.concatenate, zip(*runs, strict=True)), strict=True))


def flow_ms(sessions: Frame, side: str) -> Ints:
    """When each session's energy began or ceased to flow. `side` is "start_ms" or "end_ms"."""
    own_ms = sessions[f"charge_{side}"]
    return np.where(np.isnan(own_ms), sessions[side], own_ms).astype(np.int64)


class LedgerStays:
    """`stays` has the sessions, and after them one for what each port drew with no car, such as standby."""

    def __init__(self, ledger: Ledger, sessions: Frame, load_rows: Frame) -> None:
        """There must be a load row."""
        meta = ledger.meta()
        self._ledger, self._ids, self._is_account = ledger, sessions["id"], meta["kind"] == "account"
        self.ports = read_frame(ledger, "port_rows", "id")
        self.load = load = Charges(load_rows["start_ms"], load_rows["end_ms"], load_rows["energy_kwh"])
        self.stays = self._stays(sessions)
        self.months, self.month_edges_ms = _months(
            meta,
            np.append(sessions["start_ms"], load.start_ms),
            np.append(sessions["end_ms"], load.end_ms + 1),
        )
        self._totals = Totals(load, _amounts(load_rows), self._before_months(), self._is_account)
        self._is_exact = "spread_over" in meta  # an account of format 2 or later
        # An account of format 2 has no charging times. It kept these parts of stays that cross together.
        self._kept: dict[int, list[tuple[str, list[float]]]] = defaultdict(list)
        for session, month, kwh, kg, *cost in meta.get("session_months") or ():
            self._kept[session].append((month, [kwh, kg, sum(cost), 0.0]))

    @classmethod
    def for_months(cls, ledger: Ledger, vehicle: int | None) -> "LedgerStays":
        """Only what `by_month` needs, for one vehicle or for all."""
        # The unknown vehicle has the standby, which is what all sessions leave.
        own = f"vehicle = {vehicle}" if vehicle else "1"
        sessions, needed = read_frame(ledger, "session_rows", "id", _SESSION_COLUMNS, own), "1"
        # Parts depend only on the load under their stays, and standby lasts for the whole run.
        if vehicle or not ledger.connection.execute("SELECT total(standby_kwh) FROM port_rows").fetchone()[0]:
            meta, start_ms, end_ms = ledger.meta(), sessions["start_ms"], sessions["end_ms"]
            across = [(start_ms < ms) & (ms <= end_ms) for ms in _months(meta, start_ms, end_ms)[1]]
            spans = [[int(start_ms[each].min()), int(end_ms[each].max())] for each in across if each.any()]
            needed = _UNDER_SPANS.format(json.dumps(spans))
        return cls(ledger, sessions, read_frame(ledger, "load_rows", "start_ms", _LOAD_COLUMNS, needed))

    def divide(self, instants_ms: Iterable[int] = ()) -> tuple[Ints, Ints, Floats]:
        """Each part's stay, the edge before it and its amounts. The edges are these and months' starts."""
        edges_ms = np.union1d(self.month_edges_ms, np.fromiter(instants_ms, np.int64))
        stay, slot, amounts = divide_stays(self.stays, self._totals, edges_ms, self._estimate)
        return stay, edges_ms[slot], amounts

    def by_month(self, session: int) -> tuple[dict[str, tuple[float, ...]], bool]:
        """A session's amounts in each month, and whether they are only estimated."""
        stay, month, amounts, is_estimate = self._month_parts
        row = self._ids.searchsorted(session)
        own = slice(*stay.searchsorted([row, row + 1]))
        parts = zip(month[own].tolist(), amounts[:, own].T.tolist(), strict=True)
        return {self.months[each]: tuple(part) for each, part in parts}, bool(is_estimate[own].any())

    @cached_property
    def _month_parts(self) -> tuple[Ints, Ints, Floats, Bools]:
        """Each part's stay, month and amounts, and whether it shares its vehicle's total by an estimate."""
        stay, from_ms, amounts = self.divide()
        month = self.month_edges_ms.searchsorted(from_ms)
        goes_on = (np.diff(stay, append=-1) == 0) & (self.stays.amounts[0, stay] > 0) & (not self._is_exact)
        _, group = np.unique(self.stays.vehicle[stay] * len(self.months) + month, return_inverse=True)
        return stay, month, amounts, goes_on & (np.bincount(group, goes_on)[group] > 1)

    def _stays(self, sessions: Frame) -> Stays:
        ports, amounts = self.ports["id"], _amounts(sessions)
        port = ports.searchsorted(sessions["port"])
        unseen = _amounts(self.ports) - [np.bincount(port, each, len(ports)) for each in amounts]
        idle = np.flatnonzero((unseen[0] > 1e-6) & (not self._is_account))
        first_ms, last_ms = self.load.start_ms[0], self.load.end_ms[-1]
        from_ms = np.append(
            flow_ms(sessions, "start_ms").clip(first_ms, last_ms - 1), np.full(len(idle), first_ms)
        )
        to_ms = np.append(np.minimum(flow_ms(sessions, "end_ms"), last_ms), np.full(len(idle), last_ms))
        return Stays(
            from_ms,
            np.maximum(to_ms, from_ms),
            np.append(sessions["vehicle"], np.zeros(len(idle), np.int64)),
            np.append(sessions["port"], ports[idle]),
            np.append(amounts, unseen[:, idle], axis=1),
        )

    def _before_months(self) -> dict[int, Floats]:
        """Each vehicle's amounts before each month at whose start a stay is under way."""
        stays, edges_ms = self.stays, self.month_edges_ms
        size = stays.vehicle.max(initial=0) + 1
        own = f"vehicle BETWEEN {stays.vehicle.min(initial=size)} AND {size - 1}"
        rows = read_frame(self._ledger, "vehicle_month_rows", "month", where=own)
        amounts = _amounts(rows)
        under_way = np.sort(stays.from_ms).searchsorted(edges_ms) > np.sort(stays.to_ms).searchsorted(
            edges_ms, "right"
        )
        ends = rows["month"].searchsorted(np.array(self.months, object))
        return {
            int(at_ms): np.array(
                [np.bincount(rows["vehicle"][:end], each[:end], size) for each in amounts], float
            )
            for at_ms, end, is_needed in zip(edges_ms, ends, under_way, strict=False)
            if is_needed
        }

    def _estimate(self, rows: Ints, at_ms: int) -> Floats:
        """The amounts of these stays before an instant."""
        stays, read_kwh = self.stays, np.full(len(rows), np.nan)
        if not self._is_account:
            starts = zip(stays.port[rows].tolist(), stays.from_ms[rows].tolist(), strict=True)
            read_kwh[:] = [self._meter_kwh(port, at_ms) - self._meter_kwh(port, ms) for port, ms in starts]
        guess = estimate_before(stays, rows, self._totals, at_ms, read_kwh)
        if self._kept and at_ms in self._totals.before_month:
            month = self.months[self.month_edges_ms.searchsorted(at_ms)]
            for column, row in enumerate(rows):
                # They no longer hold for a stay that has been cut to a period.
                kept = self._kept[self._ids[row]]
                if np.isclose(sum(part[0] for _, part in kept), stays.amounts[0, row]):
                    guess[:, column] = np.sum([part for each, part in kept if each < month], axis=0)
        return guess

    def _meter_kwh(self, port: int, at_ms: int) -> float:
        """A port's counter at an instant, from the raw readings of real chargers. It is NaN without one."""
        execute = self._ledger.connection.execute
        rows = range(1, execute("SELECT coalesce(max(rowid), 0) FROM reading_rows").fetchone()[0] + 1)

        def time_of(row: int) -> int:
            return int(
                execute("SELECT time_ms FROM reading_rows WHERE rowid >= ? LIMIT 1", (row,)).fetchone()[0]
            )

        # Readings are appended as they come, so a search needs no index.
        first, last = (1 + bisect_left(rows, ms, key=time_of) for ms in (at_ms, at_ms + _READING_WITHIN_MS))
        found = execute(
            "SELECT meter_kwh FROM reading_rows WHERE rowid >= ? AND rowid < ? AND port = ? "
            "AND meter_kwh IS NOT NULL AND NOT doubtful LIMIT 1",
            (first, last, port),
        ).fetchone()
        return float(found[0]) if found else np.nan


def _months(meta: dict[str, Any], start_ms: Ints, end_ms: Ints) -> tuple[list[str], Ints]:
    zone = ZoneInfo(meta.get("timezone") or "UTC")
    return month_starts(midnights_around(Charges(start_ms, end_ms, np.zeros(0)), zone), zone)


def _amounts(rows: Frame) -> Floats:
    return np.asarray(np.nan_to_num([rows[name] for name in AMOUNTS]))
