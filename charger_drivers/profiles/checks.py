"""What a profile must get right beyond its keys. Each check raises ValueError with the place and cause."""

import math

from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import Register, parse_version
from charger_drivers.profiles.tables import READ_FUNCTION, WRITE_FUNCTIONS
from charger_drivers.profiles.vocabulary import HOLD


def check_profile(profile: Profile) -> None:
    """Check it for every firmware version that it tells apart, since a real charger may have any."""
    entries = profile.spec.registers.values()
    versions = {entry.since for entry in entries} | {entry.older.below for entry in entries if entry.older}
    thresholds = [parse_version(version) for version in versions if version]
    if thresholds and not any(entry.version and not entry.station for entry in entries):
        raise ValueError("registers: 'since' and 'older' need a register of the socket with a 'version'")
    for firmware in [profile.firmware, *thresholds, *([(0, 0, 0)] if thresholds else [])]:
        variant = profile.at_firmware(firmware)
        for register in variant.registers:
            if problem := _register_problem(variant, register):
                raise ValueError(f"registers.{register.name}: {problem}")
        _check_whole(variant)


def _register_problem(profile: Profile, register: Register) -> str | None:
    spec, link = register.spec, profile.link
    if register.end > (link.socket_stride or 0x10000):
        return f"it runs past address {(link.socket_stride or 0x10000) - 1}"
    for raw in (register.initial, *register.all_codes, *([] if spec.setup is None else [spec.setup])):
        if not register.fits(raw):
            return f"{raw!r} does not fit type {spec.type}" + (
                f" of {spec.words} words" if spec.words else ""
            )
    function = READ_FUNCTION[spec.table]
    if register.readable and function not in link.functions:
        return f"it is read with function {function}, which link.functions lacks"
    if register.writable and not {*WRITE_FUNCTIONS[spec.table][register.words > 1 :]} & {*link.functions}:
        return "link.functions has no function that can write it"
    if register.readable and register.words > link.max_read_words:
        return f"its {register.words} words are more than link.max_read_words, {link.max_read_words}"
    holds = profile.watchdog.fallback_a == math.inf
    if holds and spec.quantity == "fallback_a" and register.readable and not register.has_code_for(math.inf):
        return f"watchdog.fallback_a is '{HOLD}', for which 'codes' has no raw value"
    if spec.station and link.station_unit is None and not link.socket_stride:
        return "a station register needs link.station_unit or link.socket_stride"
    if spec.station and register.writable and register.quantity:
        return "a setting belongs to a socket, not to the station"
    for name in (*spec.needs, *([spec.mirrors] if spec.mirrors else [])):
        other = profile.by_name.get(name)
        if other is None or other.is_text or register.is_text:
            return f"'{name}' must be a numeric register"
        if name == spec.mirrors and other.quantity:
            return f"'{name}' must be a numeric register with no quantity"
        if name == spec.mirrors and (other.words > register.words or other.spec.type[0] != spec.type[0]):
            return f"the values of '{name}' do not fit type {spec.type}"
    return None


def _check_whole(profile: Profile) -> None:
    link, control = profile.link, profile.control
    statuses = [register for register in profile.showing("status") if not register.spec.optional]
    if not statuses:
        raise ValueError("registers: none that is always readable has quantity 'status'")
    # E has F's code unless it has its own.
    if not any(register.has_code_for("E") for register in profile.showing("status")):
        raise ValueError(f"registers.{statuses[0].name}: 'codes' has none for status F")
    if not profile.meter and any(each.quantity in ("current_a", "power_w") for each in profile.registers):
        raise ValueError("registers: none that is readable has quantity 'energy_kwh' or 'charge_energy_kwh'")
    if control.zero_means == "no-limit" and control.pause == "zero":
        raise ValueError(
            "control.zero_means: a zero that lifts the limit cannot pause. Set pause = 'disable'."
        )
    needed = {"setpoint_a": "registers"}
    if control.pause == "disable":
        needed["enabled"] = "control.pause"
    needed |= {
        quantity: "watchdog.fed_by" for quantity in profile.watchdog.fed_by if quantity != "any-request"
    }
    needed = dict.fromkeys(profile.watchdog.recovery_writes, "watchdog.recovers_on") | needed
    for quantity, place in needed.items():
        if quantity not in profile.setters:
            raise ValueError(f"{place}: no writable register has quantity '{quantity}'")
    setpoint = profile.setters["setpoint_a"]
    if control.pause == "zero" and not setpoint.in_range(setpoint.encode(0)):
        raise ValueError(f"control.pause: register '{setpoint.name}' does not accept 0")
    for limit_a in (profile.limit_for(6 + control.step_a, 80), profile.limit_for(80, 80)):
        data = setpoint.encode(limit_a)
        if abs(setpoint.number(data) - limit_a) > 1e-4 or not setpoint.in_range(data):
            raise ValueError(
                f"control: register '{setpoint.name}' cannot take {limit_a:g} A. Check step_a and max_a."
            )
    if control.write_function and control.write_function not in link.functions:
        raise ValueError(f"control.write_function: link.functions lacks {control.write_function}")
    if isinstance(control.keeps_settings, str) and control.keeps_settings not in profile.by_name:
        raise ValueError(f"control.keeps_settings: there is no register '{control.keeps_settings}'")
    if link.socket_stride * (link.sockets + 1) > 0x10000:
        raise ValueError("link.sockets: the last socket's registers lie past address 65535")
    units = range(link.unit, link.unit + (1 if link.socket_stride else link.sockets))
    if units[-1] > 255 or link.station_unit in units:
        raise ValueError("link.unit: each socket and the station need a unit id of their own, up to 255")
