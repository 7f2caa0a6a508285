"""Profiles as plain-text tables."""

from collections.abc import Iterator, Sequence

from charger_drivers.profiles.loading import (
    AnyProfile,
    bundled_meters,
    bundled_profiles,
    load_any,
    load_profile,
)
from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.registers.register import Register
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.tables import BIT_TABLES, MAX_READ_WORDS


def list_profiles() -> str:
    """A table of the bundled chargers, and one of the bundled meters."""
    chargers = [("Profile", "Unit", "Step", "Watchdog", "Charger")] + [
        (each.name, str(each.unit), f"{each.control.step_a:g} A", _watchdog(each), each.title)
        for each in map(load_profile, bundled_profiles())
    ]
    meters = [(each.name, str(each.unit), each.title) for each in map(load_any, bundled_meters())]
    return f"{text_table(chargers)}\n\n{text_table([('Profile', 'Unit', 'Meter'), *meters])}"


def describe_profile(profile: AnyProfile) -> str:
    """One make's behaviour and its register map."""
    link = profile.link
    units = " or ".join(map(str, [profile.unit, *link.other_units])) + " (any is answered)" * link.any_unit
    facts = [("Profile", f"{profile.name}: {profile.title}"), ("Unit id", units)]
    facts.append(("Functions", ", ".join(map(str, link.functions))))
    if not isinstance(profile, Profile) or link.model_fields_set & {"baud", "parity", "stop_bits"}:
        facts.append(("Serial line", str(link.line(None, None))))
    if link.max_read_words < MAX_READ_WORDS:
        facts.append(("Longest read", f"{link.max_read_words} words"))
    maps: dict[str, AnyMap]
    if isinstance(profile, Profile):
        facts += _charger_facts(profile)
        place = (
            "with no offset" if profile.link.station_unit is None else f"at unit {profile.link.station_unit}"
        )
        maps = {"": profile, f"The station's registers, {place}:\n\n": profile.station}
    else:
        meter, tcp, rtu = profile.spec.meter, profile.served_with("tcp"), profile.served_with("rtu")
        facts.append(
            ("Power", "positive for " + ("generation" if meter.kind == "inverter" else meter.positive))
        )
        maps = {"": tcp} | ({} if rtu is tcp else {"With RTU framing, as on a serial line:\n\n": rtu})
    tables = [heading + _register_table(each) for heading, each in maps.items() if each.registers]
    return "\n\n".join([text_table(facts), *tables])


def _charger_facts(profile: Profile) -> Iterator[tuple[str, str]]:
    link, control, setters, fed_by = profile.link, profile.control, profile.setters, profile.watchdog.fed_by
    feeders = (f"writing {setters[each].name}" if each in setters else "any request" for each in fed_by)
    if profile.has_setpoint:
        pausing = setters["setpoint_a" if control.pause == "zero" else "enabled"]
        yield "Limit", f"6 to {control.max_a:g} A in steps of {control.step_a:g} A"
        yield "Pause", f"write {pausing.to_raw(0):g} to {pausing.name}"
    else:
        yield "Limit", "none can be set, so the charger can only be watched"
    yield "Watchdog", _watchdog(profile) + f"; fed by {', '.join(feeders)}" * profile.has_watchdog
    if control.zero_means == "no-limit" and profile.has_setpoint:
        yield "Beware", f"0 in {setters['setpoint_a'].name} lifts the limit, and does not pause"
    for name, variant in profile.spec.variants.items():
        (low, high), shown = variant.when.holds, " (shown here)" * (name == profile.spec.emulates)
        yield "Variant", f"{name}{shown}, where {variant.when.name} holds {low} to {high}"
    if link.socket_stride:
        yield "Sockets", f"socket n adds n × {link.socket_stride} to each address"
    elif link.sockets > 1:
        yield "Sockets", f"units {profile.unit} to {profile.unit + link.sockets - 1}"


def _watchdog(profile: Profile) -> str:
    if not profile.watchdog.timeout_s:
        return "off until set" if profile.has_watchdog else "none"
    return profile.watchdog.in_words


def _register_table(profile: AnyMap) -> str:
    rows = [("Address", "Table", "Words", "Type", "Access", "Name", "Unit", "Notes")]
    for register in sorted(profile.registers, key=lambda each: (each.spec.table, each.address)):
        spec = register.spec
        scale = "" if spec.scale == 1 else f"{spec.scale:.12f}".rstrip("0").rstrip(".") + " "
        is_bit = spec.table in BIT_TABLES
        table = "both" if profile.link.one_table and not is_bit else spec.table
        size = ("", "bit") if is_bit else (str(register.words), spec.type)
        layout = str(register.address), table, *size, spec.access
        rows.append((*layout, register.name, scale + register.unit, "; ".join(_notes(register))))
    return text_table(rows)


def _notes(register: Register) -> Iterator[str]:
    spec, own = register.spec, register.spec if isinstance(register, ChargerRegister) else None
    if spec.codes:
        yield ", ".join(
            f"{key}={raw[0] if isinstance(raw, list) else raw}" for key, raw in spec.codes.items()
        )
    if spec.accepts:
        yield "accepts " + ", ".join("-".join(map(str, dict.fromkeys(span))) for span in register.accepted)
    if register.has_own_value and not (own and own.mirrors):
        yield "only stored" if register.writable else f"always {register.initial!r}"
    if spec.mask:
        yield f"mask 0x{spec.mask:X}"
    if spec.word_order == "low-first" and not register.is_text and register.words > 1:
        yield "low word first"
    if spec.byte_order == "low-first":
        yield "low byte first"
    if own and own.since:
        yield f"from firmware {own.since}"
    if own and own.older:
        yield f"differs below firmware {own.older.below}"


def text_table(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells in aligned columns."""
    # Control characters in a profile must not reach the terminal.
    rows = [["".join(char if char.isprintable() else "?" for char in cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
