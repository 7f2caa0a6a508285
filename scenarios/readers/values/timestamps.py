"""Columns of dates and times of day as written, and which of day and month comes first."""

import re
from collections.abc import Callable
from typing import Literal

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.local_times import DAY_MS
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.values.shapes import by_shape, factorize
from scenarios.readers.values.time_cells import Parts, is_time, parts_of, read_clocks_ms, read_days
from scenarios.readers.values.zones import offset_ms_of

TimeKind = Literal["datetime", "date", "clock"]

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SERIAL_OF_1970 = 25_569  # spreadsheets count days from 1899-12-30
# By the digits before the decimal mark: the ms in one unit, and the range that is a time of our era.
_NUMERIC_TIMES = {
    5: (DAY_MS, 36_526, 73_051),
    10: (1e3, 1e9, 2e9),
    13: (1, 1e12, 2e12),
    16: (1e-3, 1e15, 2e15),
}


class Timestamps:
    """The parts of each cell. Days, times of day and offsets are floats, NaN where a cell has none."""

    def __init__(self, column: Column, texts: list[str] | None = None) -> None:
        self.column = column
        self.texts = texts = column.texts() if texts is None else texts
        self.clock_ms, self.offset_ms = np.full((2, len(texts)), np.nan)
        self.days = {order: np.full(len(texts), np.nan) for order in _ORDER_NAMES}  # since 1970
        self.order_is_open, self.dotted, self.short_year = np.zeros((3, len(texts)), np.bool_)
        if _has_dotted_clocks(column):
            texts = [text.replace(".", ":") for text in texts]
        for shape, cells in by_shape(texts):
            if parts := parts_of(shape):
                self._read([texts[cell] for cell in cells.tolist()], cells, parts)
                self.dotted[cells] = bool(re.search(r"0\. ?00?\. ?00", shape[parts.date]))
            elif (match := re.fullmatch(r"(0+)([.,]0+)?", shape)) and len(match[1]) in _NUMERIC_TIMES:
                self._read_numeric(cells, *_NUMERIC_TIMES[len(match[1])])

    def _read(self, texts: list[str], cells: Ints, parts: Parts) -> None:
        valid = np.ones(len(cells), np.bool_)
        if texts[0][parts.zone]:
            zones, codes = factorize([text[parts.zone] for text in texts])
            self.offset_ms[cells] = np.array(list(map(offset_ms_of, zones)))[codes]
        if texts[0][parts.clock]:
            clock_ms = read_clocks_ms([text[parts.clock] for text in texts], parts.half)
            valid = ~np.isnan(clock_ms) & ~np.isinf(self.offset_ms[cells])
            self.clock_ms[cells[valid]] = clock_ms[valid]
        if parts.date_format:
            dates, codes = factorize([text[parts.date] for text in texts])
            for order, days in read_days(dates, parts.date_format).items():
                self.days[order][cells[valid]] = days[codes[valid]]
            self.order_is_open[cells[valid]] = "{}" in parts.date_format
            self.short_year[cells] = "%y" in parts.date_format

    def _read_numeric(self, cells: Ints, unit_ms: float, low: float, high: float) -> None:
        counts = np.array([float(self.texts[cell].replace(",", ".")) for cell in cells.tolist()])
        counts[(counts < low) | (counts >= high)] = np.nan
        if unit_ms == DAY_MS:
            time_ms = np.round((counts - _SERIAL_OF_1970) * 86_400) * 1000
        else:
            time_ms = np.round(counts * unit_ms)
            self.offset_ms[cells] = 0
        for days in self.days.values():
            days[cells], self.clock_ms[cells] = np.floor(time_ms / DAY_MS), time_ms % DAY_MS

    def any_days(self) -> Floats:
        """Days by whichever order gives one: enough to tell dates from other cells, and from each other."""
        return np.where(np.isnan(self.days["dmy"]), self.days["mdy"], self.days["dmy"])


def _has_dotted_clocks(column: Column) -> bool:
    """Danish and Finnish write a time of day as 14.05, which only the header tells from a number."""
    if not column.matches(terms.NAMES_A_CLOCK) or column.matches(terms.DURATION, terms.CHARGING_TIME):
        return False
    return all(re.fullmatch(r"[012]?\d\.[0-5]\d(\.[0-5]\d)?", text) for text in column.sample)


def time_kind(column: Column, *, numeric: bool | None = None) -> TimeKind | None:
    """What most of a column's cells are, or None if they are not times.

    With `numeric`, bare numbers may be Unix or spreadsheet times. By default the column's name decides.
    """
    numeric = _may_be_numeric_time(column) if numeric is None else numeric
    sample = column.sample
    formatted = sum(map(is_time, sample))
    if not sample or (not numeric and formatted * 2 < len(sample)):
        return None
    stamps = Timestamps(column, sample)
    dated, timed = ~np.isnan(stamps.any_days()), ~np.isnan(stamps.clock_ms)
    if max((dated | timed).sum(), formatted) * 2 < len(sample) or not (dated | timed).any():
        return None
    if dated.sum() * 2 < timed.sum():
        return "clock"
    return "datetime" if (stamps.clock_ms[dated] > 0).any() else "date"


def infer_date_order(
    table: Table,
    dates: list[Timestamps],
    given: str | None,
    fits: Callable[[str], bool] | None = None,
    usual: str | None = None,
) -> str:
    """The order of day and month, from all the cells.

    `fits` may rule out an order that they allow, and `usual` is the layout's, for where they allow both.
    """
    dates = [stamps for stamps in dates if stamps.order_is_open.any()]
    if not dates:
        return "dmy"
    order, why = (given, "as given") if given else _infer_order(table, dates, fits, usual)
    table.findings.append(f"dates: {_ORDER_NAMES[order]}, {why}")
    return order


def _infer_order(
    table: Table, dates: list[Timestamps], fits: Callable[[str], bool] | None, usual: str | None
) -> tuple[str, str]:
    days = {order: np.concatenate([s.days[order][s.order_is_open] for s in dates]) for order in _ORDER_NAMES}
    option = table.options.name("date_order")

    def example(chosen: Bools) -> tuple[str, int]:
        cells = np.flatnonzero(np.concatenate([stamps.order_is_open for stamps in dates]))
        which, index = divmod(int(cells[np.argmax(chosen)]), len(table))
        return quoted(dates[which].texts[index]), index

    dmy, mdy, ymd = (~np.isnan(days[order]) for order in _ORDER_NAMES)
    if usual and not np.isnan(days[usual]).any():
        return usual, "as its layout or a file with the same header has it"
    # 24-01-31 is also a date with the day first, but then the log jumps from year to year.
    if ymd.all() and all(stamps.short_year[stamps.order_is_open].all() for stamps in dates):
        rivals = [np.ptp(days[order]) for order in ("dmy", "mdy") if not np.isnan(days[order]).any()]
        if not rivals or min(rivals) > np.ptp(days["ymd"]) + 300:
            text, index = example(ymd)
            raise table.error(f"{text} may have its year first; give {option} as ymd, dmy or mdy", index)
    if (dmy & ~mdy).any() and (mdy & ~dmy).any():
        (one, one_index), (other, other_index) = example(dmy & ~mdy), example(mdy & ~dmy)
        raise table.error(
            f"{one} has the day first, but {other} in {table.place(other_index)} has the month first; "
            f"mend the file, or give {option} as dmy or mdy",
            one_index,
        )
    for order, proof in (("dmy", dmy & ~mdy), ("mdy", mdy & ~dmy)):
        if proof.any():
            return order, f"as {example(proof)[0]} shows"
    differs = dmy & (days["dmy"] != days["mdy"])
    if not differs.any():
        return "dmy", "which makes no difference here"
    if hint := re.search(r"\b(?:(dd|tt|jj)\W?mm|mm\W?dd)", dates[0].column.name.lower()):
        return "dmy" if hint[1] else "mdy", "as the header says"
    if all(stamps.dotted[stamps.order_is_open].all() for stamps in dates):
        return "dmy", "as dates with dots have it"
    if fits and len(fitting := [order for order in ("dmy", "mdy") if fits(order)]) == 1:
        return fitting[0], "as only that gives an unbroken series"
    text, index = example(differs)
    raise table.error(f"{text} could have the day or the month first; give {option} as dmy or mdy", index)


def edge_of(column: Column) -> str | None:
    """Which point of a stay its name stands for: "start", "end", "done" for the end of charging, or None."""
    if column.matches(terms.DONE_CHARGING) and column.matches(terms.CHARGING):
        return "done"
    if column.matches(terms.END):  # first, because "connection end" has words of both
        return "end"
    return "start" if column.matches(terms.START) else None


def _may_be_numeric_time(column: Column) -> bool:
    """Whether the name allows for bare numbers to be times, and not ids or meter readings."""
    if column.matches(terms.METER, terms.ENERGY, terms.VALUE) or "value" in column.key:
        return False
    if column.matches(terms.TIME_WORD, terms.NAMES_A_CLOCK):
        is_length = column.matches(terms.DURATION, terms.CHARGING_TIME)
        # The Unix times of a log all have the same number of digits, and lengths in nanoseconds do not.
        digits = {len(text.partition(".")[0]) for text in column.sample}
        return not is_length or (len(digits) == 1 and min(digits) > 9)
    return edge_of(column) is not None and not column.matches(terms.IDENTIFIER)


def has_offsets(column: Column) -> bool:
    """Whether some of its times carry an offset from UTC."""
    return not np.isnan(Timestamps(column, column.sample).offset_ms).all()
