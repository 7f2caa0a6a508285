"""Reading a session log, whichever back office wrote it. docs/input-files.md gives the rules."""

from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.fields import check_zone
from scenarios.inputs import SessionFile
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.layouts.recognition import layouts_to_try, recognise
from scenarios.readers.layouts.schema import SessionLayout
from scenarios.readers.option_names import OptionNames
from scenarios.readers.sessions import identifiers, screening
from scenarios.readers.sessions.energy import read_energy
from scenarios.readers.sessions.energy_cells import read_kwh
from scenarios.readers.sessions.energy_checks import check_parts, metered_kwh
from scenarios.readers.sessions.evidence import Evidence
from scenarios.readers.sessions.layout import NO_LAYOUT, layout_column, with_layout, without_skipped_rows
from scenarios.readers.sessions.names import check_spellings, labels_of_rows, read_names
from scenarios.readers.sessions.recurrence import Recurrence
from scenarios.readers.sessions.stays import Stays, read_stays
from scenarios.readers.tables.loading import load_table
from scenarios.readers.values.numbers import read_numbers
from scenarios.readers.values.zones import DAY_MS, utc_offsets
from scenarios.records import Labels, SessionLog, Source

# The mean power of a session whose end the log does not give, unless the user or the layout says otherwise.
DEFAULT_AC_KW, DEFAULT_DC_KW = 7.0, 50.0


def read_sessions(
    spec: SessionFile, timezone: str | None, *, as_flags: bool = False, for_replay: bool = False
) -> SessionLog:
    """`timezone` is for times that name no zone. With `as_flags`, messages name flags, not scenario keys."""
    options = OptionNames("sessions", as_flags)
    try:
        timezone = None if timezone is None else check_zone(timezone)
    except ValueError as error:
        raise InputError(f"{options.name('timezone')}: {error}") from None
    layouts = layouts_to_try(spec.layouts).sessions
    whole = load_table(spec.file, options, spec.encoding, spec.sheet, [each.sheet for each in layouts])
    layout = recognise(whole, layouts, spec.layouts.sessions if spec.layouts else ()) or NO_LAYOUT
    table = without_skipped_rows(whole, layout)
    spec = with_layout(spec, layout, table)
    plain = all(map(table.find, ("arrival", "departure", "energy_kwh")))
    stays = read_stays(table, spec, layout, timezone, plain)
    evidence = Evidence(table, spec.decimal, stays)

    energy_finding_at = len(table.findings)
    port, vehicle, session = _read_identifiers(table, spec, stays, evidence, plain)
    level = np.full(len(table), layout.level) if layout.level else identifiers.read_levels(table)
    name = spec.energy_column or ("energy_kwh" if plain else None)
    energy = read_energy(table, spec, layout, name, evidence, stays.start_ms, port.codes)
    table.findings.insert(energy_finding_at, f"energy: {energy.finding}")
    if parts := layout_column(whole, layout.parts_column):
        check_parts(
            table, energy, read_kwh(whole, [parts], spec.decimal, None, np.ones(len(whole), np.bool_))
        )
    is_assumed, assumed_kw = _lacking_ends(table, spec, layout, stays, level)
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
        source=Source(table.name, table.sha256, tuple(table.findings)),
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


def _read_identifiers(
    table: Table, spec: SessionFile, stays: Stays, evidence: Evidence, plain: bool
) -> tuple[Labels, Labels, list[str]]:
    """Each row's port, vehicle and session id. The list is empty if the log has no session ids."""
    taken = stays.columns | set(evidence.meter[:2] if evidence.meter else ())
    for what in ("port", "vehicle", "session", "energy"):
        if override := getattr(spec, f"{what}_column"):
            taken.update(table.named(f"{what}_column", override))
    recurrence = Recurrence(table, stays)

    def chosen(what: str, found: list[Column]) -> list[Column]:
        if override := getattr(spec, f"{what}_column"):
            found = table.named(f"{what}_column", override)
        elif plain and (own := table.find(what)) and own not in found:
            found = [own]
        taken.update(found)
        table.findings.append(f"{what}: {' + '.join(map(str, found)) or 'none'}")
        return found

    named = []
    for what, find, most_overlapping in (
        ("port", identifiers.port_columns, 0.5),
        ("vehicle", identifiers.vehicle_columns, 0.3),
    ):
        is_guess = not getattr(spec, f"{what}_column")
        columns = chosen(what, find(table, taken, recurrence) if is_guess else [])
        named.append(labels := read_names(columns, len(table)))
        check_spellings(table, what, labels)
        if is_guess and not plain and (cause := recurrence.objection(labels, most_overlapping)):
            option = table.options.name(f"{what}_column")
            table.doubt(
                f"{what}s",
                f"{' + '.join(map(str, columns))} is taken as the {what}, but {cause}. "
                f"Confirm it or name another column with {option}.",
            )
    session = identifiers.session_names(chosen("session", identifiers.session_columns(table, taken)))
    return named[0], named[1], session


def _lacking_ends(
    table: Table, spec: SessionFile, layout: SessionLayout, stays: Stays, level: Ints
) -> tuple[Bools, float | None]:
    """The rows whose end must be assumed, and the power to assume; None if there are no such rows.

    They are all the rows of a log without ends, and those with an empty end if the user gave a power.
    """
    lacking = np.isnan(stays.end_ms) & ~np.isnan(stays.start_ms)
    option = table.options.name("assume_kw")
    if stays.end is not None:
        end_text = screening.end_texts(stays)
        for row in np.flatnonzero(lacking).tolist():
            lacking[row] = bool(spec.assume_kw) and not end_text(row)
    if not lacking.any():
        if spec.assume_kw:
            table.doubt("times", f"{option} has no effect, as no session lacks its end.")
        return lacking, None
    assumed_kw = (
        spec.assume_kw or layout.assume_kw or (DEFAULT_DC_KW if (level == 3).all() else DEFAULT_AC_KW)
    )
    table.findings.append(
        f"end: none in {lacking.sum():,} rows, so they charge at an assumed {assumed_kw:g} kW"
    )
    if not spec.assume_kw:
        table.doubt(
            "times",
            f"the log has no ends, so each session is assumed to charge at {assumed_kw:g} kW from its start. "
            f"The energy is the log's, but its timing and the peak power are not. Give your own power with "
            f"{option}.",
        )
    return lacking, assumed_kw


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
