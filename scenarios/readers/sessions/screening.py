"""Which rows of a session log are set aside and why, and which are booked with a flag."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats
from scenarios.local_times import DAY_MS
from scenarios.readers.columns import Table, quoted
from scenarios.readers.input_file import InputFile
from scenarios.readers.option_names import OptionNames
from scenarios.readers.sessions.energy_cells import Energy
from scenarios.readers.sessions.stays import Stays
from scenarios.readers.tables.header import holds_data
from scenarios.readers.values.instants import RawTimes
from scenarios.records import ENDS_BEFORE_START, NOT_LOST, Flag, flag_rows

_LONGEST_STAY_DAYS = 366
_USUAL_STAY_DAYS = 30
_MOST_KWH = 1e9
_MOST_KW_BY_LEVEL = np.array([400.0, 4.0, 50.0, 400.0])


def screen(table: Table, stays: Stays, energy: Energy, is_data: Bools) -> tuple[np.ndarray, Floats]:
    """The first reason that keeps each row from being booked, or None, and its energy where that is known."""
    usable, reasons = is_data.copy(), np.full(len(table), None)

    def set_aside(chosen: Bools, reason: Callable[[int], str]) -> None:
        reasons[chosen & usable] = list(map(reason, np.flatnonzero(chosen & usable).tolist()))
        usable[chosen] = False

    def missing(what: str, text: str) -> str:
        return f"unreadable {what}: {quoted(text)}" if text else f"unfinished: no {what}"

    end_text = end_texts(stays)
    stay_ms = stays.end_ms - stays.start_ms
    overlong = np.isin(np.arange(len(table)), list(table.overlong))
    set_aside(overlong, lambda row: f"unreadable row: {table.overlong[row]}")
    timeless = np.flatnonzero(usable & np.isnan(stays.start_ms) & np.isnan(energy.kwh))
    foreign = np.zeros(len(table), np.bool_)
    foreign[timeless] = [holds_data(list(cells)) for cells in table.cells(timeless)]
    set_aside(foreign, lambda _: "unreadable row: its cells do not fit the header")
    set_aside(np.isnan(stays.start_ms), lambda row: missing("start", stays.start.text(row)))
    set_aside(np.isnan(stays.end_ms), lambda row: missing("end", end_text(row)))
    set_aside(~(np.abs(energy.kwh) < _MOST_KWH), lambda row: missing("energy", energy.texts[row]))
    set_aside(stay_ms < 0, lambda row: f"{ENDS_BEFORE_START}: {stays.start.text(row)} to {end_text(row)}")
    set_aside(stay_ms > _LONGEST_STAY_DAYS * DAY_MS, lambda _: f"lasts more than {_LONGEST_STAY_DAYS} days")
    set_aside(energy.kwh < 0, lambda _: "negative energy")

    unreadable = [row for row in np.flatnonzero(is_data & ~usable) if reasons[row].startswith("unreadable")]
    if len(unreadable) > usable.sum():
        reason, name = reasons[unreadable[0]], table.options.name
        remedy = {"start": "time_format", "end": "time_format", "energy": "number_format"}.get(
            reason.split()[1][:-1]
        )
        extent = "Most rows cannot be read" if usable.any() else "No row can be used"
        extent += f"; {name(remedy)} states how such cells are written" if remedy else ""
        raise table.error(f"{reason}. {extent}. It was read as: {'; '.join(table.findings)}", unreadable[0])
    # The cells of an overlong row may have slipped, so what stands in its energy column is not its energy.
    return reasons, np.where((np.abs(energy.kwh) < _MOST_KWH) & ~overlong, energy.kwh, np.nan)


def check_set_aside(
    rows: pd.DataFrame, files: Sequence[InputFile], words: Mapping[int, str], options: OptionNames
) -> bool:
    """Raise a doubt about each file of which much is left out or any row is unreadable.

    Returns whether most of all the rows, or all of the energy, is left out.
    """
    reasons, kwh = rows["reason"].to_numpy(), np.abs(np.nan_to_num(rows["energy_kwh"]))
    booked = pd.isna(reasons)
    lost = ~booked
    lost[lost] = [not reason.startswith(NOT_LOST) for reason in reasons[lost]]
    for number in np.unique(rows["file"][lost]).tolist():
        own = (rows["file"] == number).to_numpy()
        missed = np.flatnonzero(own & lost)
        unreadable = [row for row in missed if reasons[row].startswith("unreadable")]
        counted = own & (booked | lost) if len(files) == 1 else own
        if unreadable or len(missed) > 0.1 * counted.sum() or kwh[missed].sum() > 0.1 * kwh[counted].sum():
            shown = (unreadable or missed)[0]
            files[number].doubt(
                "rows",
                f"{len(missed):,} of {counted.sum():,} rows, with {kwh[missed].sum():,.3f} of "
                f"{kwh[counted].sum():,.3f} kWh, are set aside. "
                f"One is {words[number]} {rows['row'][shown]} ({reasons[shown]}).",
            )
    if not kwh[booked | lost].any():
        option = options.name("energy_column")
        files[0].doubt(
            "energy", f"every session has 0 kWh. If another column has the energy, name it with {option}."
        )
    return bool(lost.sum() > booked.sum() or (kwh[lost].any() and not kwh[booked].any()))


def end_texts(stays: Stays) -> Callable[[int], str]:
    """Gives a row's end, or its duration, as the file has it."""
    if isinstance(stays.end, RawTimes):
        return stays.end.text
    return stays.end.texts().__getitem__ if stays.end else lambda _: ""


def flag_doubtful_rows(rows: pd.DataFrame, usable: Bools, place: Callable[[int], str]) -> list[Flag]:
    """Flags for booked rows that are unlikely, or that contradict themselves."""
    start_ms, end_ms, kwh = (rows[name].to_numpy() for name in ("start_ms", "end_ms", "energy_kwh"))

    def flag(kind: str, chosen: Bools, detail: Callable[[int], str]) -> list[Flag]:
        return flag_rows(kind, chosen & usable, start_ms, lambda row: f"{place(row)}: {detail(row)}")

    minutes = (rows["charge_end_ms"].to_numpy() - start_ms) / 60_000
    days = (end_ms - start_ms) / DAY_MS
    # Times are often cut to the minute, so the true length may be a minute more.
    too_fast = kwh > _MOST_KW_BY_LEVEL[rows["level"]] * (minutes + 1) / 60

    def power(row: int) -> str:
        implied = f", or {kwh[row] * 60 / minutes[row]:,.0f} kW" if minutes[row] else ""
        return f"{kwh[row]:g} kWh in {minutes[row]:.1f} minutes{implied}"

    # Few rows share even this number, which leaves little for the slow comparison of all their values.
    alike = rows[usable & (kwh > 0) & pd.Series(start_ms + end_ms * np.pi + kwh * 1e3).duplicated(keep=False)]
    repeated = np.full(len(rows), None)
    # Two back offices that both have a session name its port differently.
    for name in ("vehicle", "port") if alike["office"].nunique() > 1 else ("port",):
        named = alike[alike[name].notna()]
        repeated[named.index[named.duplicated([name, "start_ms", "end_ms", "energy_kwh"])]] = name
    written_ms = rows["contradicting_ms"].to_numpy()

    def duration(row: int) -> str:
        written, between = written_ms[row] / 60_000, days[row] * 1440
        return f"its duration is {written:,.0f} minutes, but its start and end are {between:,.0f} apart"

    metered = rows["metered_kwh"].to_numpy() if "metered_kwh" in rows else np.full(len(rows), np.nan)
    return [
        *flag("implausible-power", too_fast, power),
        *flag("duration-mismatch", ~np.isnan(written_ms), duration),
        *flag(
            "meter-mismatch",
            ~np.isnan(metered),
            lambda row: f"{kwh[row]:g} kWh is booked, but its meter readings differ by {metered[row]:g} kWh",
        ),
        *flag("long-stay", days > _USUAL_STAY_DAYS, lambda row: f"it lasts {days[row]:.0f} days"),
        *flag(
            "clock-change",
            rows["on_clock_change"].to_numpy(),
            lambda _: "a time is in an hour that the clock repeats or skips",
        ),
        *flag(
            "possible-duplicate",
            pd.notna(repeated),
            lambda row: f"an earlier row has the same {repeated[row]}, times and energy",
        ),
    ]
