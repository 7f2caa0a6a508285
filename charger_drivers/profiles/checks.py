"""What a charger's profile must get right beyond what any register map must."""

import math
from collections.abc import Iterator

from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import ChargerRegister, parse_version
from charger_drivers.profiles.vocabulary import HOLD
from charger_drivers.registers.tables import WRITE_FUNCTIONS


def charger_problems(profile: Profile) -> Iterator[str]:
    """The place and cause of each mistake. A later one may follow from an earlier, so take only the first.

    Every firmware version that the profile tells apart is checked, since a real charger may have any.
    """
    entries = profile.spec.registers.values()
    versions = {entry.since for entry in entries} | {entry.older.below for entry in entries if entry.older}
    thresholds = [parse_version(version) for version in versions if version]
    if thresholds and not any(entry.version and not entry.station for entry in entries):
        yield "registers: 'since' and 'older' need a register of the socket with a 'version'"
    for version in map(profile.at_firmware, [profile.firmware, *thresholds, *[(0, 0, 0)] * bool(thresholds)]):
        yield from version.problems()
        for register in version.by_name.values():
            yield from (f"registers.{register.name}: {each}" for each in _of_register(version, register))
        yield from _of_whole(version)
    for name, variant in profile.spec.variants.items():
        sign = profile.by_name.get(variant.when.name)
        if sign is None or sign.is_text or sign.spec.station or not sign.readable:
            yield f"variants.{name}.when.register: this must be a readable, numeric register of the socket"


def _of_register(profile: Profile, register: ChargerRegister) -> Iterator[str]:
    spec, link = register.spec, profile.link
    if 0 < link.socket_stride < register.end:
        yield f"it runs past address {link.socket_stride - 1}"
    if spec.setup is not None and not register.fits(spec.setup):
        yield f"{spec.setup} does not fit type {spec.type}"
    if register.writable and not {*WRITE_FUNCTIONS[spec.table][register.words > 1 :]} & {*link.functions}:
        yield "link.functions has no function that can write it"
    if register.readable and register.words > link.max_read_words:
        yield f"its {register.words} words are more than link.max_read_words, {link.max_read_words}"
    holds = profile.watchdog.fallback_a == math.inf
    if holds and spec.quantity == "fallback_a" and register.readable and not register.has_code_for(math.inf):
        yield f"watchdog.fallback_a is '{HOLD}', for which 'codes' has no raw value"
    if spec.station and link.station_unit is None and not link.socket_stride:
        yield "a station register needs link.station_unit or link.socket_stride"
    if spec.station and register.writable and register.quantity:
        yield "a setting belongs to a socket, not to the station"
    if spec.mirrors:
        other = profile.by_name.get(spec.mirrors)
        if other is None or other.is_text or register.is_text or other.quantity:
            yield f"'{spec.mirrors}' must be a numeric register with no quantity"
        elif other.words > register.words or other.spec.type[0] != spec.type[0]:
            yield f"the values of '{spec.mirrors}' do not fit type {spec.type}"


def _of_setpoint(profile: Profile, setpoint: ChargerRegister) -> Iterator[str]:
    if profile.control.pause == "zero" and not setpoint.in_range(setpoint.encode(0)):
        yield f"control.pause: register '{setpoint.name}' does not accept 0"
    for limit_a in (profile.limit_for(6 + profile.control.step_a, 80), profile.limit_for(80, 80)):
        data = setpoint.encode(limit_a)
        if abs(setpoint.number(data) - limit_a) > 1e-4 or not setpoint.in_range(data):
            yield f"control: register '{setpoint.name}' cannot take {limit_a:g} A. Check step_a and max_a."


def _of_whole(profile: Profile) -> Iterator[str]:
    link, control = profile.link, profile.control
    statuses = [register for register in profile.showing("status") if not register.spec.optional]
    if not statuses:
        yield "registers: none that is always readable has quantity 'status'"
    # E has F's code unless it has its own.
    if not any(register.has_code_for("E") for register in profile.showing("status")):
        yield f"registers.{statuses[0].name}: 'codes' has none for status F"
    if not profile.meter and any(each.quantity in ("current_a", "power_w") for each in profile.registers):
        yield "registers: none that is readable has quantity 'energy_kwh' or 'charge_energy_kwh'"
    if control.zero_means == "no-limit" and control.pause == "zero":
        yield "control.zero_means: a zero that lifts the limit cannot pause. Set pause = 'disable'."
    needed = {}
    if control.pause == "disable":
        needed["enabled"] = "control.pause"
    needed |= {
        quantity: "watchdog.fed_by" for quantity in profile.watchdog.fed_by if quantity != "any-request"
    }
    needed = dict.fromkeys(profile.watchdog.recovery_writes, "watchdog.recovers_on") | needed
    for quantity, place in needed.items():
        if quantity not in profile.setters:
            yield f"{place}: no writable register has quantity '{quantity}'"
    if setpoint := profile.setters.get("setpoint_a"):
        yield from _of_setpoint(profile, setpoint)
    if control.write_function and control.write_function not in link.functions:
        yield f"control.write_function: link.functions lacks {control.write_function}"
    if isinstance(control.keeps_settings, str) and control.keeps_settings not in profile.by_name:
        yield f"control.keeps_settings: there is no register '{control.keeps_settings}'"
    if link.socket_stride * (link.sockets + 1) > 0x10000:
        yield "link.sockets: the last socket's registers lie past address 65535"
    units = range(link.unit, link.unit + (1 if link.socket_stride else link.sockets))
    if units[-1] > 255 or link.station_unit in units:
        yield "link.unit: each socket and the station need a unit id of their own, up to 255"
