"""Reading a session log, whichever back office wrote it. docs/input-files.md gives the rules."""

from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.fields import check_zone
from scenarios.inputs import SessionFile
from scenarios.readers.columns import Table, quoted
from scenarios.readers.layouts.recognition import layouts_to_try, recognise
from scenarios.readers.option_names import OptionNames
from scenarios.readers.sessions import identifier_columns, screening
from scenarios.readers.sessions.energy import read_energy
from scenarios.readers.sessions.energy_cells import read_kwh
from scenarios.readers.sessions.energy_checks import check_parts, metered_kwh
from scenarios.readers.sessions.evidence import Evidence
from scenarios.readers.sessions.identifiers import read_identifiers
from scenarios.readers.sessions.layout import NO_LAYOUT, layout_column, with_layout, without_skipped_rows
from scenarios.readers.sessions.missing_ends import lacking_ends
from scenarios.readers.sessions.names import labels_of_rows
from scenarios.readers.sessions.stays import Stays, read_stays
from scenarios.readers.tables.loading import load_table
from scenarios.readers.values.numbers import read_numbers
from scenarios.readers.values.zones import DAY_MS, utc_offsets
from scenarios.records import SessionLog


def read_sessions(
    spec: SessionFile, timezone: str | None, *, as_flags: bool = False, for_replay: bool = False
) -> SessionLog:
    """`timezone` is for times that name no zone. With `as_flags`, messages name flags, not scenario keys."""
    options = OptionNames("sessions", as_flags)
    try:
        timezone = None if timezone is None else check_zone(timezone)
    except ValueError as error:
        raise InputError(f"{options.name('timezone')}: {error}") from None
    layouts = layouts_to_try(spec.layouts, "sessions")
    whole = load_table(spec, options, [each.sheet for each in layouts])
    layout = recognise(whole, layouts, spec.layouts.sessions if spec.layouts else ()) or NO_LAYOUT
    table = without_skipped_rows(whole, layout)
    spec = with_layout(spec, layout, table)
    plain = all(map(table.find, ("arrival", "departure", "energy_kwh")))
    stays = read_stays(table, spec, layout, timezone, plain)
    evidence = Evidence(table, spec.decimal, stays)

    energy_finding_at = len(table.findings)
    port, vehicle, session = read_identifiers(table, spec, stays, evidence, plain)
    level = np.full(len(table), layout.level) if layout.level else identifier_columns.read_levels(table)
    spec = spec.model_copy(update={"energy_column": spec.energy_column or ("energy_kwh" if plain else None)})
    energy = read_energy(table, spec, layout, evidence, ~np.isnan(stays.start_ms), port.codes)
    table.findings.insert(energy_finding_at, f"energy: {energy.finding}")
    if parts := layout_column(whole, layout.parts_column):
        check_parts(
            table, energy, read_kwh(whole, [parts], spec.decimal, None, np.ones(len(whole), np.bool_))
        )
    is_assumed, assumed_kw = lacking_ends(table, spec, layout, stays, level)
    if assumed_kw:
        stays = stays.with_assumed_ends(is_assumed, energy.kwh, assumed_kw)

    # In a plain file for replay, equal rows that name no port, car or session stand for several equal cars.
    has_sessions = any(session)
    keep_duplicates = for_replay and plain and not (port.names or vehicle.names or has_sessions)
    cancelled = screening.cancelled_rows(table, layout_column(table, layout.cancels_column), session)
    usable, set_aside = screening.screen(table, stays, energy, cancelled, keep_duplicates=keep_duplicates)
    rows = np.flatnonzero(usable)
    mostly_set_aside = screening.check_set_aside(table, energy.kwh[rows], set_aside)
    # A charging time of zero in a row with energy means that the time was not recorded.
    charging_ms = stays.charge_end_ms - stays.charge_start_ms
    has_charging_time = (charging_ms > 0) | ((charging_ms == 0) & (energy.kwh == 0))
    charge_end_ms = np.where(has_charging_time, np.minimum(stays.charge_end_ms, stays.end_ms), stays.end_ms)
    metered = metered_kwh(table, energy, evidence, spec.decimal)
    flags = screening.flag_doubtful_rows(
        table, usable, stays, charge_end_ms, energy.kwh, metered, port.codes, level
    )
    if timezone is not None and not spec.ignore_offsets:
        _doubt_false_utc(table, stays, rows, timezone)
    capacity_kwh, initial_kwh, max_kw = (
        _battery(table, spec, usable) if plain else np.full((3, len(table)), np.nan)
    )
    start_ms = stays.start_ms[rows].astype(np.int64)
    return SessionLog(
        source=table.source(),
        plain=plain,
        row=table.row[rows],
        session=np.array([text or None for text in session], object)[rows] if has_sessions else None,
        vehicle=labels_of_rows(vehicle, rows),
        port=labels_of_rows(port, rows),
        level=level[rows],
        start_ms=start_ms,
        end_ms=stays.end_ms[rows].astype(np.int64),
        charge_start_ms=stays.charge_start_ms[rows].astype(np.int64),
        charge_end_ms=charge_end_ms[rows].astype(np.int64),
        has_charging_time=(has_charging_time | (stays.charge_start_ms > stays.start_ms))[rows],
        energy_kwh=energy.kwh[rows],
        capacity_kwh=capacity_kwh[rows],
        initial_kwh=initial_kwh[rows],
        max_kw=max_kw[rows],
        set_aside=set_aside,
        flags=(*table.doubt_flags(int(start_ms.min())), *flags),
        end_is_assumed=is_assumed[rows] if assumed_kw else None,
        assumed_kw=assumed_kw,
        mostly_set_aside=mostly_set_aside,
    )


def _battery(table: Table, spec: SessionFile, usable: Bools) -> Floats:
    """The plain format's capacity_kwh, initial_kwh and max_kw."""
    columns = np.full((3, len(table)), np.nan)
    for values, name in zip(columns, ("capacity_kwh", "initial_kwh", "max_kw"), strict=True):
        if column := table.find(name):
            values[:], texts, _ = read_numbers(table, column, spec.decimal, usual=(0.9, 900))
            may_be_zero = name == "initial_kwh"
            wrong = usable & np.array(list(map(bool, texts))) & ~(values >= 0 if may_be_zero else values > 0)
            if wrong.any():
                row = int(np.argmax(wrong))
                bound = "zero or more" if may_be_zero else "more than zero"
                raise table.error(f"{column} must be a number, {bound}, but is {quoted(texts[row])}", row)
    if (overfull := usable & (columns[1] > columns[0])).any():
        raise table.error("initial_kwh is more than capacity_kwh", np.argmax(overfull))
    return columns


def _doubt_false_utc(table: Table, stays: Stays, rows: Ints, timezone: str) -> None:
    """Local times that are falsely marked as UTC put many arrivals in the dead of night."""
    offset_ms = (stays.start.clock or stays.start.date).offset_ms[rows]
    if len(rows) < 100 or not (offset_ms == 0).all():
        return
    start_ms = stays.start_ms[rows].astype(np.int64)
    local_ms = start_ms + utc_offsets(start_ms, ZoneInfo(timezone)).at(start_ms)
    as_marked, as_local = (
        np.mean((ms / 3_600_000 - 1) % (DAY_MS / 3_600_000) < 4) for ms in (local_ms, start_ms)
    )
    if as_marked < 0.1 or as_marked < 4 * as_local:
        return
    detail = (
        f"the times are marked as UTC, but then {as_marked:.0%} of sessions start between 01:00 and 05:00 in "
        f"{timezone}; if they are local times, use {table.options.name('ignore_offsets')}"
    )
    table.findings.append(f"doubt: {detail}")
    table.doubt("offsets", f"{detail}.")
