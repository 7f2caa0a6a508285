"""Profiles as plain-text tables."""

from collections.abc import Sequence

from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import Register


def list_profiles(profiles: Sequence[Profile]) -> str:
    """A table with a row for each make."""
    rows = [
        (each.name, str(each.unit), f"{each.control.step_a:g} A", _watchdog(each), each.title)
        for each in profiles
    ]
    return _table([("Profile", "Unit", "Step", "Watchdog", "Charger"), *rows])


def describe_profile(profile: Profile) -> str:
    """One make's behaviour and its register map."""
    link, control = profile.link, profile.control
    pausing = profile.setters["setpoint_a" if control.pause == "zero" else "enabled"]
    facts = [
        ("Profile", f"{profile.name}: {profile.title}"),
        ("Unit id", f"{profile.unit}" + (" (any is answered)" if link.any_unit else "")),
        ("Functions", ", ".join(map(str, link.functions))),
        ("Limit", f"6 to {control.max_a:g} A in steps of {control.step_a:g} A"),
        ("Pause", f"write {pausing.to_raw(0):g} to {pausing.name}"),
        ("Watchdog", f"{_watchdog(profile)}; fed by {', '.join(_feeders(profile))}"),
    ]
    if link.socket_stride:
        facts.append(("Sockets", f"socket n adds n × {link.socket_stride} to each address"))
    elif link.sockets > 1:
        facts.append(("Sockets", f"units {profile.unit} to {profile.unit + link.sockets - 1}"))
    parts = [_table(facts), _register_table(profile, profile.socket_map.registers)]
    if profile.station_map.registers:
        place = "with no offset" if link.station_unit is None else f"at unit {link.station_unit}"
        parts.append(f"The station's registers, {place}:")
        parts.append(_register_table(profile, profile.station_map.registers))
    return "\n\n".join(parts)


def _watchdog(profile: Profile) -> str:
    watchdog = profile.watchdog
    return (
        f"{watchdog.timeout_s:g} s, then {watchdog.fallback_a:g} A" if watchdog.timeout_s else "off until set"
    )


def _feeders(profile: Profile) -> list[str]:
    return [
        "any request" if feed == "any-request" else f"writing {profile.setters[feed].name}"
        for feed in profile.watchdog.fed_by
    ]


def _register_table(profile: Profile, registers: list[Register]) -> str:
    rows = [("Address", "Table", "Words", "Type", "Access", "Name", "Unit", "Notes")]
    for register in sorted(registers, key=lambda each: (each.spec.table, each.address)):
        spec = register.spec
        scale = "" if spec.scale == 1 else f"{spec.scale:.12f}".rstrip("0").rstrip(".") + " "
        table = "both" if profile.link.one_table else spec.table
        layout = str(register.address), table, str(register.words), spec.type, spec.access
        rows.append((*layout, register.name, scale + register.unit, _notes(register)))
    return _table(rows)


def _notes(register: Register) -> str:
    spec = register.spec
    notes = []
    if spec.codes:
        sent = {key: code[0] if isinstance(code, list) else code for key, code in spec.codes.items()}
        notes.append(", ".join(f"{key}={code}" for key, code in sent.items()))
    if spec.accepts:
        spans = (f"{span[0]}-{span[1]}" if isinstance(span, list) else str(span) for span in spec.accepts)
        notes.append(f"accepts {', '.join(spans)}")
    if not spec.quantity and not spec.mirrors:
        notes.append("only stored" if register.writable else f"always {register.initial!r}")
    if spec.word_order == "low-first":
        notes.append("low word first")
    if spec.since:
        notes.append(f"from firmware {spec.since}")
    if spec.older:
        notes.append(f"differs below firmware {spec.older.below}")
    return "; ".join(notes)


def _table(rows: Sequence[Sequence[str]]) -> str:
    # Control characters in a profile must not reach the terminal.
    rows = [["".join(char if char.isprintable() else "?" for char in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
