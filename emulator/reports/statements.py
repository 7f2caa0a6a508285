"""The rows of vehicles' statements: their months, and the sessions that add up to each month."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from operator import itemgetter

from emulator.accounting.ledger import Ledger
from emulator.accounting.ledger_stays import LedgerStays
from emulator.accounting.load_log import AMOUNTS
from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.reports.measures import number
from emulator.reports.quality import ROW_FLAGS
from emulator.reports.tables import Row, Table, log_names, meta_value, scalar, select, shown_solar, zone_of
from emulator.reports.wall_clocks import WallClock

Amounts = tuple[float, ...]  # one for each of `AMOUNTS`
_NOTHING = (0.0, 0.0, 0.0, 0.0)
# `in_month` comes last, so that the page can group the rows by it and then drop it.
LINE_COLUMNS = ("owner", "start", "end", "session", "port", *AMOUNTS, "note", "in_month")
_NOT_IN_A_SESSION = "booked to this month, but to none of the sessions listed in it"
_STANDBY = "drawn with no car, such as standby"
_SHARED = "its share of the stays that crossed the month's end together is estimated"
_UNMETERED = "no meter reading came, so the energy is unknown"


def month_rows(ledger: Ledger, vehicle: int | None = None) -> Table:
    """The totals of each month, in order of vehicle: for one vehicle, or for all."""
    return select(
        ledger,
        f"SELECT vehicle AS owner, month, sessions, energy_kwh, co2_kg, co2_market_kg, cost, "
        f"{shown_solar(ledger)} FROM vehicle_month_rows WHERE ?1 IS NULL OR vehicle = ?1 "
        "ORDER BY vehicle, month",
        vehicle,
    )


def session_lines(ledger: Ledger, vehicle: int | None = None) -> Table:
    """A row for each session in each month in which it took energy, in order of vehicle, month and start."""
    return Table(LINE_COLUMNS, _Lines(ledger, vehicle).rows())


class _Lines:
    def __init__(self, ledger: Ledger, vehicle: int | None) -> None:
        self._ledger, self._vehicle = ledger, vehicle
        self._wall_clock = WallClock(zone_of(ledger)).text
        assumed_kw = meta_value(ledger, "assumed_kw")
        self._estimated = f"end assumed, at {assumed_kw:g} kW" if assumed_kw else "estimated"
        self._flags = _flags_by_row(ledger)
        self._totals: dict[int, dict[str, Amounts]] = defaultdict(dict)
        self._is_priced = self._has_roof = False
        for owner, month, _, kwh, kg, _, cost, solar_kwh in month_rows(ledger, vehicle).rows:
            self._totals[owner][month] = (kwh, kg, cost or 0.0, solar_kwh or 0.0)
            self._is_priced |= cost is not None
            self._has_roof |= solar_kwh is not None
        # A charger's backlog may hold sessions from before the run, which are booked to its first month.
        self._first_month = self._wall_clock(meta_value(ledger, "start_ms") or 0)[:7]
        self._has_standby = bool(scalar(ledger, "SELECT total(standby_kwh) FROM port_rows"))
        self._has_load = bool(scalar(ledger, "SELECT EXISTS (SELECT 1 FROM load_rows)"))

    def rows(self) -> Iterator[Row]:
        sessions = select(
            self._ledger,
            f"""SELECT vehicle, start_ms, end_ms, coalesce(s.name, s.id), p.name, s.energy_kwh, s.co2_kg,
                s.cost, {shown_solar(self._ledger, "s.solar_kwh")}, estimated, unmetered,
                (source_file << 32) + source_row, s.id
            FROM session_rows s LEFT JOIN port_rows p ON p.id = s.port
            WHERE ?1 IS NULL OR vehicle = ?1 ORDER BY vehicle, start_ms, s.id""",
            self._vehicle,
        )
        for owner, own in groupby(sessions.rows, itemgetter(0)):
            yield from self._of_vehicle(owner, own)

    def _of_vehicle(self, owner: int, sessions: Iterator[Row]) -> list[Row]:
        by_month: dict[str, list[Row]] = defaultdict(list)
        clock, flags = self._wall_clock, self._flags
        for _, start_ms, end_ms, name, port, *amounts, estimated, unmetered, place, session in sessions:
            start, end = clock(start_ms), clock(end_ms)
            quality = _UNMETERED if unmetered else self._estimated if estimated else None
            note = _joined(quality, flags.get(place)) if flags else quality
            month = max(start[:7], self._first_month)
            if end[:7] <= month or not self._has_load:
                by_month[month].append((owner, start, end, name, port, *amounts, note, month))
                continue
            # A stay is listed in the month in which it began, and in each other in which it took energy.
            parts, is_estimate = self._stays.by_month(session)
            parts = {month: _NOTHING} | {each: part for each, part in parts.items() if not _is_nothing(part)}
            if len(parts) > 1:
                note = _joined(f"part of {number(amounts[0], 3)} kWh", _SHARED * is_estimate, note)
            for each, part in parts.items():
                by_month[each].append(self._line((owner, start, end, name, port), part, note, each))
        lines, totals = [], self._totals[owner]
        for month in sorted({*by_month, *totals}):
            lines += by_month[month]
            if not _is_nothing(rest := _left_of(totals.get(month, _NOTHING), by_month[month])):
                note = _STANDBY if self._has_standby and owner == UNKNOWN_VEHICLE else _NOT_IN_A_SESSION
                lines.append(self._line((owner, None, None, None, None), rest, note, month))
        return lines

    @cached_property
    def _stays(self) -> LedgerStays:
        return LedgerStays.for_months(self._ledger, self._vehicle)

    def _line(self, head: Row, amounts: Amounts, note: str | None, month: str) -> Row:
        kwh, kg, cost, solar_kwh = amounts
        shown = cost if self._is_priced else None, solar_kwh if self._has_roof else None
        return *head, kwh, kg, *shown, note, month


def _is_nothing(amounts: Amounts) -> bool:
    """Whether they are all zero, but for rounding."""
    return max(map(abs, amounts)) < 1e-6


def _left_of(total: Amounts, lines: list[Row]) -> Amounts:
    kwh, kg, cost, solar_kwh = total
    for line in lines:
        kwh, kg = kwh - line[5], kg - line[6]
        cost, solar_kwh = cost - (line[7] or 0.0), solar_kwh - (line[8] or 0.0)
    return kwh, kg, cost, solar_kwh


def _joined(*notes: str | None) -> str | None:
    return "; ".join(filter(None, notes)) or None


def _flags_by_row(ledger: Ledger) -> dict[int, str | None]:
    """What was flagged on each row of the logs. A flag's detail begins with any file and its row."""
    files = {name: number for number, name in enumerate(log_names(ledger))}
    flags: dict[int, str | None] = {}
    query = f"SELECT kind, detail FROM event_rows WHERE kind IN ({', '.join('?' * len(ROW_FLAGS))})"
    for kind, detail in select(ledger, query, *ROW_FLAGS).rows if meta_value(ledger, "inputs") else ():
        if match := re.match(r"(?:(.*?), )??\w+ (\d+): ", detail):
            place = (files.get(match[1], 0) << 32) + int(match[2])
            flags[place] = _joined(flags.get(place), ROW_FLAGS[kind])
    return flags
