"""Reading the files of a session log as one log, in which each session comes once."""

from collections.abc import Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scenarios.errors import InputError
from scenarios.fields import check_zone
from scenarios.inputs import SessionFile
from scenarios.readers.columns import Table
from scenarios.readers.input_file import InputFile
from scenarios.readers.layouts.recognition import layouts_to_try, recognise
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.option_names import OptionNames
from scenarios.readers.sessions import screening
from scenarios.readers.sessions.layout import NO_LAYOUT
from scenarios.readers.sessions.missing_ends import NO_ENDS
from scenarios.readers.sessions.rows import BATTERY, GROUP, Rows, read_rows
from scenarios.readers.sessions.versions import settle_versions
from scenarios.readers.tables.loading import load_tables
from scenarios.readers.values.stated_formats import apply_formats
from scenarios.records import Labels, SessionLog, SetAside

_TIMES = ("start_ms", "end_ms", "charge_start_ms", "charge_end_ms")


def read_sessions(
    spec: SessionFile,
    timezone: str | None,
    *,
    later: Sequence[SessionFile] = (),
    group_by: str | None = None,
    as_flags: bool = False,
    for_replay: bool = False,
) -> SessionLog:
    """Read a file, and any `later` ones, which win where they disagree with it.

    `timezone` is for times that name no zone. With `as_flags`, messages name flags, not scenario keys.
    """
    options = OptionNames("sessions", as_flags)
    try:
        timezone = None if timezone is None else check_zone(timezone)
    except ValueError as error:
        raise InputError(f"{options.name('timezone')}: {error}") from None
    files, tables = _load([spec, *later], options)
    offices = pd.factorize(pd.Series([_office(table) for table in tables]))[0].tolist()
    read = _read_all(tables, offices, spec, timezone, group_by)
    numbers = [next(n for n, file in enumerate(files) if file is table.file) for table in tables]
    frames = [
        each.frame.assign(file=np.int32(n), office=np.int32(o))
        for each, n, o in zip(read, numbers, offices, strict=True)
    ]
    rows = pd.concat(frames, ignore_index=True)
    if len(set(numbers)) < len(numbers):
        rows = rows.sort_values(["file", "row"], ignore_index=True)
    plain, assumed_kw = all(each.plain for each in read), {each.assumed_kw for each in read} - {None}
    findings = [[line for t in tables if t.file is file for line in t.findings] for file in files]
    words = {number: table.row_word for number, table in zip(numbers, tables, strict=True)}
    del frames, read, tables
    file_of, row_of = rows["file"].to_numpy(), rows["row"].to_numpy()

    def place(index: int) -> str:
        file = f"{files[file_of[index]].name}, " if later else ""
        return f"{file}{words[file_of[index]]} {row_of[index]}"

    # In a plain file for replay, equal rows that name no port, car or session stand for several equal cars.
    if for_replay and plain and rows[["session", "port", "vehicle"]].isna().all(axis=None):
        rows = rows.drop(columns="other_cells")
    changes = settle_versions(rows, place, ZoneInfo(timezone or "UTC"))
    usable = rows["reason"].isna().to_numpy()
    if not usable.any():
        said = f"{rows['reason'][0]}. No row can be used. It was read as: {'; '.join(findings[file_of[0]])}"
        raise InputError(f"{files[file_of[0]].name}, {words[file_of[0]]} {row_of[0]}: {said}")
    mostly_set_aside = screening.check_set_aside(rows, files, words, options)
    flags = screening.flag_doubtful_rows(rows, usable, place)
    aside = rows.loc[~usable, ["row", "reason", "energy_kwh"]].astype(object)

    def booked(name: str) -> np.ndarray:
        return rows[name].to_numpy()[usable] if name in rows else np.broadcast_to(np.nan, usable.sum())

    def labels(name: str) -> Labels:
        codes, names = pd.factorize(booked(name))
        return Labels(tuple(names), codes)

    times_ms: dict[str, Any] = {name: booked(name).astype(np.int64) for name in _TIMES}
    first_ms, data_rows = int(times_ms["start_ms"].min()), np.bincount(file_of, minlength=len(files)).tolist()
    return SessionLog(
        sources=tuple(map(InputFile.source, files, findings, data_rows)),
        plain=plain,
        session=booked("session") if rows["session"].notna().any() else None,
        vehicle=labels("vehicle"),
        port=labels("port"),
        level=booked("level").astype(np.int64),
        **times_ms,
        file=booked("file").astype(np.int64),
        **{name: booked(name) for name in ("row", "has_charging_time", "energy_kwh", *BATTERY)},
        set_aside=tuple(map(SetAside._make, aside.where(aside.notna(), None).to_numpy().tolist())),
        set_aside_file=file_of[~usable],
        flags=(*(flag for file in files for flag in file.doubt_flags(first_ms)), *flags),
        end_is_assumed=booked("end_is_assumed") if assumed_kw else None,
        assumed_kw=assumed_kw.pop() if len(assumed_kw) == 1 else None,
        mostly_set_aside=mostly_set_aside,
        changes=tuple(changes),
        groupings={name[len(GROUP) :]: labels(name) for name in map(str, rows) if name.startswith(GROUP)},
    )


def _load(specs: list[SessionFile], options: OptionNames) -> tuple[list[InputFile], list[Table]]:
    sheets = [layout.sheet for layout in layouts_to_try(specs[0].layouts, "sessions")]
    files, tables = [], []
    names = [spec.file.name for spec in specs]
    for spec in specs:
        file, own = load_tables(spec, options, sheets)
        if names.count(file.name) > 1 and spec.file.parent.name:  # as for jan/export.csv and feb/export.csv
            file.name = f"{spec.file.parent.name}/{file.name}"
        if not own:
            file.doubt("rows", "it has no rows of data.")
        files.append(file)
        tables += own
    if not tables:
        raise InputError(f"{files[0].name}: it has no rows of data")
    return files, tables


def _office(table: Table) -> str:
    """Tables with the same columns, in whichever order, are taken to come from one back office."""
    return "\0".join(sorted(column.key for column in table.columns))


def _read_all(
    tables: list[Table], offices: list[int], spec: SessionFile, timezone: str | None, group_by: str | None
) -> list[Rows]:
    """Read each table. A small one cannot show all that it means, so it follows a larger one of its kind."""
    specs, layouts = _overrides_by_table(tables, spec), _layouts(tables, spec)
    shown: dict[int, SessionLayout] = {}
    read: dict[int, Rows] = {}

    def attempt(at: int) -> None:
        table, office = tables[at], offices[at]
        before = len(table.findings), list(table.file.doubts), deepcopy(table.file.skipped)
        try:
            read[at] = read_rows(table, specs[at], shown.get(office, layouts[at]), timezone, group_by)
        except InputError as error:
            table.findings[before[0] :], table.file.doubts, table.file.skipped = [], *before[1:]
            cause = str(error).removeprefix(f"{table.name}: ")
            if cause != str(error) and sum(each.file is table.file for each in tables) > 1:
                raise table.error(cause, 0) from None  # The file's name alone would not say which header.
            raise
        table.columns.clear()  # The next table needs the memory of this one's cells.
        if office not in shown or not shown[office].date_order:
            shown[office] = read[at].layout

    for at in sorted(range(len(tables)), key=lambda at: -len(tables[at])) if tables[1:] else ():
        with suppress(InputError):
            attempt(at)
    for at in sorted(set(range(len(tables))) - set(read)):
        attempt(at)
    with_ends = {offices[at] for at, each in read.items() if not each.assumed_kw}
    for at, table in enumerate(tables):
        if read[at].assumed_kw and not spec.assume_kw and offices[at] in with_ends:
            # All of its sessions were still running, which is not the same as a log without ends.
            frame = read[at].frame.assign(end_ms=np.nan, end_is_assumed=False)
            frame["reason"] = frame["reason"].where(frame["reason"].notna(), "unfinished: no end")
            read[at] = read[at]._replace(frame=frame, assumed_kw=None)
            table.file.doubts[:] = [each for each in table.file.doubts if NO_ENDS not in each[1]]
            table.findings[:] = [line for line in table.findings if not line.startswith("end: none in")]
        others = [
            read[n].frame["energy_kwh"]
            for n, each in enumerate(tables)
            if each.file is table.file and n != at
        ]
        if _is_total(read[at].frame, others):
            table.file.skip("a total or a note", read[at].frame["row"])
            read[at] = read[at]._replace(frame=read[at].frame[:0])
    return [read[at] for at in range(len(tables))]


def _is_total(rows: pd.DataFrame, others: "list[pd.Series[float]]") -> bool:
    """Whether a table is one nameless row that has the energy of all the file's other rows."""
    if len(rows) != 1 or sum(map(len, others)) < 2 or rows[["session", "port"]].notna().any(axis=None):
        return False
    return bool(np.isclose(rows["energy_kwh"].sum(), sum(kwh.sum() for kwh in others), rtol=1e-3))


def _layouts(tables: list[Table], spec: SessionFile) -> list[SessionLayout]:
    """Each table's layout, with the formats of its cells applied."""
    own = spec.layouts.sessions if spec.layouts else ()
    layouts = recognise(tables, layouts_to_try(spec.layouts, "sessions"), own)
    apply_formats(tables, spec, layouts)
    return [layout or NO_LAYOUT for layout in layouts]


def _overrides_by_table(tables: list[Table], spec: SessionFile) -> list[SessionFile]:
    """A column's name and unit are for the tables that have that column, or for all if none has."""
    dropped: list[dict[str, None]] = [{} for _ in tables]
    for key, name in spec:
        if key.endswith("_column") and name:
            has = [bool(table.find(name) or all(map(table.find, name.split("+", 1)))) for table in tables]
            for own in (own for own, found in zip(dropped, has, strict=True) if any(has) and not found):
                own |= dict.fromkeys({key, key.replace("_column", "_unit")} & SessionFile.model_fields.keys())
    return [spec.model_copy(update=own) for own in dropped]
