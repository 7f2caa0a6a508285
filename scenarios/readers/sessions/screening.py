"""Which rows of a session log are set aside and why, and which are booked with a flag."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats, Ints
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.sessions.energy_cells import Energy
from scenarios.readers.sessions.stays import Stays
from scenarios.readers.tables.footers import find_footers
from scenarios.readers.values.instants import RawTimes
from scenarios.readers.values.zones import DAY_MS
from scenarios.records import ENDS_BEFORE_START, Flag, SetAside, flag_rows

_LONGEST_STAY_DAYS = 366
_USUAL_STAY_DAYS = 30
_MOST_KWH = 1e9
_MOST_KW_BY_LEVEL = np.array([400.0, 4.0, 50.0, 400.0])


def screen(
    table: Table, stays: Stays, energy: Energy, cancelled: Bools, *, keep_duplicates: bool
) -> tuple[Bools, tuple[SetAside, ...]]:
    """The rows to book, and the rest with the first reason that applies to each."""
    usable = ~find_footers(table, ~np.isnan(stays.start_ms), energy.kwh)
    reasons: dict[int, str] = {}

    def set_aside(chosen: Bools, reason: Callable[[int], str]) -> None:
        reasons.update((row, reason(row)) for row in np.flatnonzero(chosen & usable).tolist())
        usable[chosen] = False

    def missing(what: str, text: str) -> str:
        return f"unreadable {what}: {quoted(text)}" if text else f"unfinished: no {what}"

    end_text = end_texts(stays)
    stay_ms = stays.end_ms - stays.start_ms
    overlong = np.isin(np.arange(len(table)), list(table.overlong))
    set_aside(overlong, lambda row: f"unreadable row: {table.overlong[row]}")
    set_aside(cancelled, lambda _: "cancelled: a credit, or the record that one takes back")
    set_aside(np.isnan(stays.start_ms), lambda row: missing("start", stays.start.text(row)))
    set_aside(np.isnan(stays.end_ms), lambda row: missing("end", end_text(row)))
    set_aside(~(np.abs(energy.kwh) < _MOST_KWH), lambda row: missing("energy", energy.texts[row]))
    set_aside(stay_ms < 0, lambda row: f"{ENDS_BEFORE_START}: {stays.start.text(row)} to {end_text(row)}")
    set_aside(stay_ms > _LONGEST_STAY_DAYS * DAY_MS, lambda _: f"lasts more than {_LONGEST_STAY_DAYS} days")
    set_aside(energy.kwh < 0, lambda _: "negative energy")

    checked = usable & (not keep_duplicates)
    alike = np.flatnonzero(_repeated_rows(checked, stays.start_ms, stays.end_ms, energy.kwh, with_first=True))
    first_with: dict[tuple[str, ...], int] = {}
    for row, cells in zip(alike.tolist(), table.cells(alike), strict=True):
        if (first := first_with.setdefault(cells, row)) != row:
            reasons[row], usable[row] = f"duplicate: the same as {table.place(first)}", False

    unreadable = sorted(row for row, reason in reasons.items() if reason.startswith("unreadable"))
    if not usable.any() or len(unreadable) > usable.sum():
        row = unreadable[0] if unreadable else min(reasons)
        extent = "Most rows cannot be read" if usable.any() else "No row can be used"
        raise table.error(f"{reasons[row]}. {extent}. It was read as: {'; '.join(table.findings)}", row)
    # The cells of an overlong row may have slipped, so what stands in its energy column is not its energy.
    known = (np.abs(energy.kwh) < _MOST_KWH) & ~overlong
    return usable, tuple(
        SetAside(int(table.row[row]), reasons[row], float(energy.kwh[row]) if known[row] else None)
        for row in sorted(reasons)
    )


def cancelled_rows(table: Table, cancels: Column | None, sessions: list[str]) -> Bools:
    """The credits, which name in `cancels` the session that they take back, and those sessions."""
    if cancels is None:
        return np.zeros(len(table), np.bool_)
    references = cancels.texts()
    taken_back = set(references) - {""}
    ids = sessions or [""] * len(table)
    return np.array([bool(other) or own in taken_back for own, other in zip(ids, references, strict=True)])


def check_set_aside(table: Table, booked_kwh: Floats, set_aside: tuple[SetAside, ...]) -> bool:
    """Raise a doubt if much is left out or any row is unreadable.

    Returns whether most of the rows, or all of the energy, is left out.
    """
    lost = [row for row in set_aside if not row.reason.startswith(("duplicate", "cancelled"))]
    lost_kwh = sum(abs(row.energy_kwh or 0) for row in lost)
    rows, total_kwh = len(lost) + len(booked_kwh), lost_kwh + booked_kwh.sum()
    unreadable = [row for row in lost if row.reason.startswith("unreadable")]
    if unreadable or len(lost) > 0.1 * rows or lost_kwh > 0.1 * total_kwh:
        shown = (unreadable or lost)[0]
        table.doubt(
            "rows",
            f"{len(lost):,} of {rows:,} rows, with {lost_kwh:,.3f} of {total_kwh:,.3f} kWh, are set aside. "
            f"One is {table.row_word} {shown.row} ({shown.reason}).",
        )
    elif not total_kwh:
        option = table.options.name("energy_column")
        table.doubt(
            "energy", f"every session has 0 kWh. If another column has the energy, name it with {option}."
        )
    return bool(len(lost) * 2 > rows or (lost_kwh and not booked_kwh.any()))


def end_texts(stays: Stays) -> Callable[[int], str]:
    """Gives a row's end, or its duration, as the file has it."""
    if isinstance(stays.end, RawTimes):
        return stays.end.text
    return stays.end.texts().__getitem__ if stays.end else lambda _: ""


def _repeated_rows(among: Bools, *keys: Floats | Ints, with_first: bool) -> Bools:
    """The rows that equal an earlier one in all the keys."""
    frame = pd.DataFrame(dict(enumerate((among, *keys))))
    return among & frame.duplicated(keep=False if with_first else "first").to_numpy()


def flag_doubtful_rows(
    table: Table,
    usable: Bools,
    stays: Stays,
    charge_end_ms: Floats,
    kwh: Floats,
    metered_kwh: Floats | None,
    port: Ints,
    level: Ints,
) -> tuple[Flag, ...]:
    """Flags for booked rows that are unlikely, or that contradict themselves.

    `metered_kwh` is what the meter counted in the rows where that is not their energy, and else NaN.
    """

    def flag(kind: str, chosen: Bools, detail: Callable[[int], str]) -> list[Flag]:
        return flag_rows(
            kind, chosen & usable, stays.start_ms, lambda row: f"{table.place(row)}: {detail(row)}"
        )

    minutes = (charge_end_ms - stays.start_ms) / 60_000
    days = (stays.end_ms - stays.start_ms) / DAY_MS
    # Times are often cut to the minute, so the true length may be a minute more.
    too_fast = kwh > _MOST_KW_BY_LEVEL[level] * (minutes + 1) / 60

    def power(row: int) -> str:
        implied = f", or {kwh[row] * 60 / minutes[row]:,.0f} kW" if minutes[row] else ""
        return f"{kwh[row]:g} kWh in {minutes[row]:.1f} minutes{implied}"

    repeats = _repeated_rows(
        usable & (port >= 0) & (kwh > 0), stays.start_ms, stays.end_ms, kwh, port, with_first=False
    )

    def duration(row: int) -> str:
        written, between = stays.contradicting_ms[row] / 60_000, days[row] * 1440
        return f"its duration is {written:,.0f} minutes, but its start and end are {between:,.0f} apart"

    metered = np.full(len(kwh), np.nan) if metered_kwh is None else metered_kwh
    return (
        *flag("implausible-power", too_fast, power),
        *flag("duration-mismatch", ~np.isnan(stays.contradicting_ms), duration),
        *flag(
            "meter-mismatch",
            ~np.isnan(metered),
            lambda row: f"{kwh[row]:g} kWh is booked, but its meter readings differ by {metered[row]:g} kWh",
        ),
        *flag("long-stay", days > _USUAL_STAY_DAYS, lambda row: f"it lasts {days[row]:.0f} days"),
        *flag(
            "clock-change",
            stays.on_clock_change,
            lambda _: "a time is in an hour that the clock repeats or skips",
        ),
        *flag("possible-duplicate", repeats, lambda _: "an earlier row has the same port, times and energy"),
    )
