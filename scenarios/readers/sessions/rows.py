"""One table of a session log as a frame with a row for each of its rows of data."""

from collections.abc import Collection
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from scenarios.arrays import Bools, Floats, Ints
from scenarios.inputs import SessionFile
from scenarios.local_times import DAY_MS, MS_PER_HOUR
from scenarios.readers import vocabulary as terms
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.sessions import identifier_columns, screening
from scenarios.readers.sessions.energy import read_energy
from scenarios.readers.sessions.energy_cells import read_kwh
from scenarios.readers.sessions.energy_checks import check_parts, metered_kwh
from scenarios.readers.sessions.evidence import Evidence
from scenarios.readers.sessions.identifiers import read_identifiers
from scenarios.readers.sessions.layout import layout_column, with_layout, without_skipped_rows
from scenarios.readers.sessions.missing_ends import lacking_ends
from scenarios.readers.sessions.names import check_spellings, read_names
from scenarios.readers.sessions.stays import Stays, read_stays
from scenarios.readers.tables.footers import find_footers
from scenarios.readers.values.numbers import read_numbers
from scenarios.readers.values.zones import utc_offsets
from scenarios.records import Labels

GROUP = "group:"  # how the frame's name begins for a column that sessions can be grouped by
BATTERY = ("capacity_kwh", "initial_kwh", "max_kw")


class Rows(NamedTuple):
    """A table that has been read. In `frame`, `reason` is None for the rows that can be booked."""

    frame: pd.DataFrame
    plain: bool
    assumed_kw: float | None
    layout: SessionLayout  # with what this table showed, for others that have its header


def read_rows(
    whole: Table, spec: SessionFile, layout: SessionLayout, timezone: str | None, group_by: str | None
) -> Rows:
    """Find the table's columns and read them. `group_by` names a further one to keep, if the table has it."""
    table = without_skipped_rows(whole, layout)
    spec = with_layout(spec, layout, table)
    plain = all(map(table.find, ("arrival", "departure", "energy_kwh")))
    stays = read_stays(table, spec, layout, timezone, plain)
    evidence = Evidence(table, spec.decimal, stays)

    energy_finding_at = len(table.findings)
    port, vehicle, session, named = read_identifiers(table, spec, stays, evidence, plain)
    level = np.full(len(table), layout.level) if layout.level else identifier_columns.read_levels(table)
    spec = spec.model_copy(update={"energy_column": spec.energy_column or ("energy_kwh" if plain else None)})
    energy = read_energy(table, spec, layout, evidence, ~np.isnan(stays.start_ms), port.codes)
    table.findings.insert(energy_finding_at, f"energy: {energy.finding}")
    if parts := layout_column(whole, layout.parts_column):
        check_parts(table, energy, read_kwh(whole, [parts], spec.decimal, None, np.full(len(whole), True)))
    is_assumed, assumed_kw = lacking_ends(table, spec, layout, stays, level)
    if assumed_kw:
        stays = stays.with_assumed_ends(is_assumed, energy.kwh, assumed_kw)

    is_data = ~find_footers(table, ~np.isnan(stays.start_ms), energy.kwh)
    reasons, kwh = screening.screen(table, stays, energy, is_data)
    usable = is_data & pd.isna(reasons)
    if timezone is not None and not spec.ignore_offsets:
        _doubt_false_utc(table, stays, np.flatnonzero(usable), timezone)
    # A charging time of zero in a row with energy means that the time was not recorded.
    charging_ms = stays.charge_end_ms - stays.charge_start_ms
    is_timed = (charging_ms > 0) | ((charging_ms == 0) & (kwh == 0))
    groupings = {
        name: read_names([column], len(table)) for name, column in _groupings(table, group_by).items()
    }
    if group_by in groupings:
        check_spellings(table, "group", groupings[group_by])
    cancels = layout_column(table, layout.cancels_column)
    columns = {
        "row": table.row,
        "reason": _objects(reasons),
        "session": _objects([text or None for text in session] or np.full(len(table), None)),
        "is_row_number": np.full(len(table), _counts_rows(session, is_data)),
        "port": _names(port),
        "vehicle": _names(vehicle),
        "level": level.astype(np.int8),
        "start_ms": stays.start_ms,
        "end_ms": stays.end_ms,
        "charge_start_ms": stays.charge_start_ms,
        "charge_end_ms": np.where(is_timed, np.minimum(stays.charge_end_ms, stays.end_ms), stays.end_ms),
        "has_charging_time": is_timed | (stays.charge_start_ms > stays.start_ms),
        "end_is_assumed": is_assumed,
        "energy_kwh": kwh,
        "on_clock_change": stays.on_clock_change,
        "contradicting_ms": stays.contradicting_ms,
        "metered_kwh": metered_kwh(table, energy, evidence, spec.decimal),
        "cancels": cancels and _objects([text or None for text in cancels.texts()]),
        **(_battery(table, spec, usable) if plain else {}),
        **{GROUP + name: _names(labels) for name, labels in groupings.items()},
    }
    if not (session and all(session)) and ((port.codes < 0) & (vehicle.codes < 0)).any():
        columns["other_cells"] = _digests(table, {*stays.time_columns, *energy.columns})
    frame = pd.DataFrame({name: values for name, values in columns.items() if values is not None}, copy=False)
    shown = {f"{what}_column": (name,) for what, name in named.items() if name}
    if stays.date_order:
        shown["date_order"] = stays.date_order  # type: ignore[assignment]
    return Rows(
        frame if is_data.all() else frame[is_data], plain, assumed_kw, layout.model_copy(update=shown)
    )


def _counts_rows(ids: list[str], is_data: Bools) -> bool:
    """Whether the ids run from 0 or 1 without a gap, as they do in an export that numbers its own rows."""
    rows = np.flatnonzero(is_data)
    if not ids or not len(rows) or ids[rows[0]] not in ("0", "1"):
        return False
    return ids[int(rows[-1])] == str(int(ids[rows[0]]) + len(rows) - 1)


def _objects(values: Collection[object]) -> "pd.Series[str]":
    return pd.Series(np.asarray(values, object), dtype=object)


def _names(labels: Labels) -> "pd.Series[str]":
    return _objects(np.array([*labels.names, None], object)[labels.codes])


def _groupings(table: Table, group_by: str | None) -> dict[str, Column]:
    """The column that was asked for, and those such as a department, by which `report` can group later."""
    found = {column.name: column for column in table.columns if column.sample and column.matches(terms.GROUP)}
    if group_by and (asked := table.find(group_by)):
        found = {name: column for name, column in found.items() if column is not asked} | {group_by: asked}
    return found


def _digests(table: Table, read: set[Column]) -> Floats:
    """A number that stands for the cells that were not read, by which nameless rows are told apart."""
    texts = [column.texts() for column in table.columns if column not in read and column.sample]
    return np.fromiter(map(hash, zip(*texts, strict=True)), np.float64) if texts else np.zeros(len(table))


def _battery(table: Table, spec: SessionFile, usable: Bools) -> dict[str, Floats]:
    """The plain format's capacity_kwh, initial_kwh and max_kw, as far as the table has them."""
    found = {}
    for name in BATTERY:
        if column := table.find(name):
            found[name], texts, _ = read_numbers(table, column, spec.decimal, usual=(0.9, 900))
            may_be_zero = name == "initial_kwh"
            is_right = found[name] >= 0 if may_be_zero else found[name] > 0
            if (wrong := usable & np.array(list(map(bool, texts))) & ~is_right).any():
                row = int(np.argmax(wrong))
                bound = "zero or more" if may_be_zero else "more than zero"
                raise table.error(f"{column} must be a number, {bound}, but is {quoted(texts[row])}", row)
    if (overfull := usable & (found.get("initial_kwh", 0) > found.get("capacity_kwh", np.inf))).any():
        raise table.error("initial_kwh is more than capacity_kwh", np.argmax(overfull))
    return found


def _doubt_false_utc(table: Table, stays: Stays, rows: Ints, timezone: str) -> None:
    """Local times that are falsely marked as UTC put many arrivals in the dead of night."""
    offset_ms = (stays.start.clock or stays.start.date).offset_ms[rows]
    if len(rows) < 100 or not (offset_ms == 0).all():
        return
    start_ms = stays.start_ms[rows].astype(np.int64)
    local_ms = start_ms + utc_offsets(start_ms, ZoneInfo(timezone)).at(start_ms)
    as_marked, as_local = (
        np.mean((ms / MS_PER_HOUR - 1) % (DAY_MS / MS_PER_HOUR) < 4) for ms in (local_ms, start_ms)
    )
    if as_marked < 0.1 or as_marked < 4 * as_local:
        return
    detail = (
        f"the times are marked as UTC, but then {as_marked:.0%} of sessions start between 01:00 and 05:00 in "
        f"{timezone}; if they are local times, use {table.options.name('ignore_offsets')}"
    )
    table.findings.append(f"doubt: {detail}")
    table.doubt("offsets", f"{detail}.")
