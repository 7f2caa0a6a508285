"""Reading a session log, whichever back office wrote it. docs/input-files.md gives the rules."""

from collections.abc import Callable
from zoneinfo import ZoneInfo

import numpy as np

from scenarios.arrays import Bools, Floats, Ints
from scenarios.errors import InputError
from scenarios.fields import check_zone
from scenarios.inputs import SessionFile
from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.option_names import OptionNames
from scenarios.readers.sessions import identifiers
from scenarios.readers.sessions.energy import read_energy
from scenarios.readers.sessions.screening import flag_doubtful_rows, screen
from scenarios.readers.sessions.stays import Stays, read_stays
from scenarios.readers.tables.loading import load_table
from scenarios.readers.values.numbers import read_numbers
from scenarios.readers.values.zones import DAY_MS, utc_offsets
from scenarios.records import Flag, SessionLog, Source


def read_sessions(
    spec: SessionFile, timezone: str | None, *, as_flags: bool = False, for_replay: bool = False
) -> SessionLog:
    """`timezone` is for times that name no zone. With `as_flags`, messages name flags, not scenario keys."""
    options = OptionNames("sessions", as_flags)
    try:
        timezone = None if timezone is None else check_zone(timezone)
    except ValueError as error:
        raise InputError(f"{options.name('timezone')}: {error}") from None
    table = load_table(spec.file, options, spec.encoding, spec.sheet)
    plain = all(map(table.find, ("arrival", "departure", "energy_kwh")))
    stays = read_stays(table, spec, timezone, plain)
    taken = set(stays.columns)

    def named(
        what: str, override: str | None, find: Callable[[Table, set[Column]], list[Column]]
    ) -> list[str]:
        columns = table.named(f"{what}_column", override) if override else find(table, taken)
        if plain and not override and (own := table.find(what)) and own not in columns:
            columns = [own]
        taken.update(columns)
        table.findings.append(f"{what}: {' + '.join(map(str, columns)) or 'none'}")
        return identifiers.joined_texts(columns, len(table))

    energy_finding_at = len(table.findings)
    port = identifiers.labels(named("port", spec.port_column, identifiers.port_columns))
    vehicle = identifiers.labels(named("vehicle", spec.vehicle_column, identifiers.vehicle_columns))
    session = np.array(
        [text or None for text in named("session", spec.session_column, identifiers.session_columns)], object
    )
    level = identifiers.read_levels(table)
    energy = read_energy(table, spec, plain, stays.columns, stays.start_ms, port.codes)
    table.findings.insert(energy_finding_at, f"energy: {energy.finding}")

    # In a plain file for replay, equal rows that name no port, car or session stand for several equal cars.
    nameless = not (port.names or vehicle.names or any(session))
    usable, set_aside = screen(table, stays, energy, keep_duplicates=for_replay and plain and nameless)
    rows = np.flatnonzero(usable)
    # A charging time of zero in a row with energy means that the time was not recorded.
    charging_ms = stays.charge_end_ms - stays.charge_start_ms
    has_charging_time = (charging_ms > 0) | ((charging_ms == 0) & (energy.kwh == 0))
    charge_end_ms = np.where(has_charging_time, np.minimum(stays.charge_end_ms, stays.end_ms), stays.end_ms)
    flags = flag_doubtful_rows(table, usable, stays, charge_end_ms, energy.kwh, port.codes, level)
    if timezone is not None and not spec.ignore_offsets:
        flags += _flag_false_utc(table, stays, rows, timezone)
    capacity_kwh, initial_kwh, max_kw = (
        _battery(table, spec, usable) if plain else np.full((3, len(table)), np.nan)
    )
    return SessionLog(
        source=Source(table.name, table.sha256, tuple(table.findings)),
        plain=plain,
        row=table.row[rows],
        session=session[rows] if any(session) else None,
        vehicle=identifiers.labels_of_rows(vehicle, rows),
        port=identifiers.labels_of_rows(port, rows),
        level=level[rows],
        start_ms=stays.start_ms[rows].astype(np.int64),
        end_ms=stays.end_ms[rows].astype(np.int64),
        charge_start_ms=stays.charge_start_ms[rows].astype(np.int64),
        charge_end_ms=charge_end_ms[rows].astype(np.int64),
        has_charging_time=(has_charging_time | (stays.charge_start_ms > stays.start_ms))[rows],
        energy_kwh=energy.kwh[rows],
        capacity_kwh=capacity_kwh[rows],
        initial_kwh=initial_kwh[rows],
        max_kw=max_kw[rows],
        set_aside=set_aside,
        flags=flags,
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


def _flag_false_utc(table: Table, stays: Stays, rows: Ints, timezone: str) -> tuple[Flag, ...]:
    """Local times that are falsely marked as UTC put many arrivals in the dead of night."""
    offset_ms = (stays.start.clock or stays.start.date).offset_ms[rows]
    if len(rows) < 100 or not (offset_ms == 0).all():
        return ()
    start_ms = stays.start_ms[rows].astype(np.int64)
    local_ms = start_ms + utc_offsets(start_ms, ZoneInfo(timezone)).at(start_ms)
    as_marked, as_local = (
        np.mean((ms / 3_600_000 - 1) % (DAY_MS / 3_600_000) < 4) for ms in (local_ms, start_ms)
    )
    if as_marked < 0.1 or as_marked < 4 * as_local:
        return ()
    detail = (
        f"the times are marked as UTC, but then {as_marked:.0%} of sessions start between 01:00 and 05:00 in "
        f"{timezone}; if they are local times, use {table.options.name('ignore_offsets')}"
    )
    table.findings.append(f"doubt: {detail}")
    return (Flag(int(start_ms.min()), "doubtful-offsets", detail),)
