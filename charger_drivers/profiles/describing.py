"""Profiles as plain-text tables."""

import math
from collections.abc import Sequence

from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import Register
from charger_drivers.profiles.schema import MAX_READ_WORDS
from charger_drivers.profiles.tables import BIT_TABLES


def list_profiles(profiles: Sequence[Profile]) -> str:
    """A table with a row for each make."""
    rows = [
        (each.name, str(each.unit), f"{each.control.step_a:g} A", _watchdog(each), each.title)
        for each in profiles
    ]
    return text_table([("Profile", "Unit", "Step", "Watchdog", "Charger"), *rows])


def describe_profile(profile: Profile) -> str:
    """One make's behaviour and its register map."""
    link, control = profile.link, profile.control
    pausing = profile.setters["setpoint_a" if control.pause == "zero" else "enabled"]
    facts = [
        ("Profile", f"{profile.name}: {profile.title}"),
        (
            "Unit id",
            " or ".join(map(str, [profile.unit, *link.other_units])) + " (any is answered)" * link.any_unit,
        ),
        ("Functions", ", ".join(map(str, link.functions))),
        ("Limit", f"6 to {control.max_a:g} A in steps of {control.step_a:g} A"),
        ("Pause", f"write {pausing.to_raw(0):g} to {pausing.name}"),
        ("Watchdog", _watchdog(profile) + f"; fed by {', '.join(_feeders(profile))}" * profile.has_watchdog),
    ]
    if link.model_fields_set & {"baud", "parity", "stop_bits"}:
        facts.append(("Serial line", f"{link.baud} baud, 8{link.parity[0].upper()}{link.stop_bits}"))
    if control.zero_means == "no-limit":
        facts.append(
            ("Beware", f"0 in {profile.setters['setpoint_a'].name} lifts the limit, and does not pause")
        )
    if link.max_read_words < MAX_READ_WORDS:
        facts.append(("Longest read", f"{link.max_read_words} words"))
    for name, variant in profile.spec.variants.items():
        low, high = variant.when.holds
        shown = " (shown here)" if name == profile.spec.emulates else ""
        facts.append(("Variant", f"{name}{shown}, where {variant.when.name} holds {low} to {high}"))
    if link.socket_stride:
        facts.append(("Sockets", f"socket n adds n × {link.socket_stride} to each address"))
    elif link.sockets > 1:
        facts.append(("Sockets", f"units {profile.unit} to {profile.unit + link.sockets - 1}"))
    parts = [text_table(facts), register_table(profile, profile.socket_map.registers)]
    if profile.station_map.registers:
        place = "with no offset" if link.station_unit is None else f"at unit {link.station_unit}"
        parts.append(f"The station's registers, {place}:")
        parts.append(register_table(profile, profile.station_map.registers))
    return "\n\n".join(parts)


def _watchdog(profile: Profile) -> str:
    watchdog = profile.watchdog
    if not watchdog.timeout_s:
        return "off until set" if profile.has_watchdog else "none"
    fallback = "the last limit" if watchdog.fallback_a == math.inf else f"{watchdog.fallback_a:g} A"
    return f"{watchdog.timeout_s:g} s, then {fallback}"


def _feeders(profile: Profile) -> list[str]:
    return [
        "any request" if feed == "any-request" else f"writing {profile.setters[feed].name}"
        for feed in profile.watchdog.fed_by
    ]


def register_table(profile: Profile, registers: list[Register]) -> str:
    """These registers in the order of their addresses, each with its layout and notes."""
    rows = [("Address", "Table", "Words", "Type", "Access", "Name", "Unit", "Notes")]
    for register in sorted(registers, key=lambda each: (each.spec.table, each.address)):
        spec = register.spec
        scale = "" if spec.scale == 1 else f"{spec.scale:.12f}".rstrip("0").rstrip(".") + " "
        is_bit = spec.table in BIT_TABLES
        table = "both" if profile.link.one_table and not is_bit else spec.table
        size = ("", "bit") if is_bit else (str(register.words), spec.type)
        layout = str(register.address), table, *size, spec.access
        rows.append((*layout, register.name, scale + register.unit, _notes(register)))
    return text_table(rows)


def _notes(register: Register) -> str:
    spec = register.spec
    notes = []
    if spec.codes:
        sent = {key: code[0] if isinstance(code, list) else code for key, code in spec.codes.items()}
        notes.append(", ".join(f"{key}={code}" for key, code in sent.items()))
    if spec.accepts:
        spans = (f"{span[0]}-{span[1]}" if isinstance(span, list) else str(span) for span in spec.accepts)
        notes.append(f"accepts {', '.join(spans)}")
    if register.has_own_value and not spec.mirrors:
        notes.append("only stored" if register.writable else f"always {register.initial!r}")
    if spec.mask:
        notes.append(f"mask 0x{spec.mask:X}")
    if spec.word_order == "low-first" and not register.is_text and register.words > 1:
        notes.append("low word first")
    if spec.byte_order == "low-first":
        notes.append("low byte first")
    if spec.since:
        notes.append(f"from firmware {spec.since}")
    if spec.older:
        notes.append(f"differs below firmware {spec.older.below}")
    return "; ".join(notes)


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells in aligned columns."""
    # Control characters in a profile must not reach the terminal.
    rows = [["".join(char if char.isprintable() else "?" for char in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
