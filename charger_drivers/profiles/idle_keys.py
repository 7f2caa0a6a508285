"""Keys of a profile that load but cannot have their effect, which users are warned of."""

from collections.abc import Iterator
from itertools import chain
from typing import TypeAlias

from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import ChargerRegister, parse_version
from charger_drivers.profiles.vocabulary import CHOICES, HOLD, PER_PHASE, QUANTITIES, STATUS_KEYS
from charger_drivers.registers.register import Register
from charger_drivers.registers.register_map import AnyMap
from charger_drivers.registers.schema import LinkSpec, Section
from charger_drivers.registers.tables import READ_FUNCTION
from stations.pilot import MIN_CURRENT_A

# Each rule has some keys, whether they are idle, and why.
_Rules: TypeAlias = Iterator[tuple[str, object, str]]
_Place: TypeAlias = tuple[str, ...]

_APPARENT_UNITS = {"W": "VA", "kWh": "kVAh"}
_REVERSED = "a span holds nothing. Give the lower end first"


def idle_keys(profile: AnyMap) -> dict[_Place, str]:
    """The place of each such key that is not at its default, and the reason."""
    found: dict[_Place, str] = {}
    for place, section, rules in _sections(profile):
        given = section.model_dump(by_alias=True, exclude_defaults=True)
        for keys, is_idle, why in rules:
            for key in keys.split():
                if is_idle and key in given:
                    found.setdefault((*place, key), why)
    for name, variant in profile.variants.items():
        found |= {("variants", name, *place): why for place, why in idle_keys(variant).items()}
    return found


def _sections(profile: AnyMap) -> Iterator[tuple[_Place, Section, _Rules]]:
    yield ("link",), profile.link, _link_rules(profile.link)
    if not isinstance(profile, Profile):
        for name, entry in profile.spec.registers.items():
            yield ("registers", name), entry, _register_rules(Register(name, entry, 0))
        return
    newest = profile.at_firmware((10**9,))  # It has every register that any firmware has.
    yield ("link",), profile.link, _station_rules(newest)
    yield ("control",), profile.control, _control_rules(newest)
    yield ("watchdog",), profile.watchdog, _watchdog_rules(newest)
    for name, spec in profile.spec.registers.items():
        register, older = newest.named(name)[0], ChargerRegister(name, spec.as_older, 0)
        rules = _register_rules(register), _code_rules(register), _role_rules(register, name, newest)
        yield ("registers", name), spec, chain(*rules)
        if spec.older:
            yield ("registers", name, "older"), spec.older, chain(_register_rules(older), _code_rules(older))


def _link_rules(link: LinkSpec) -> _Rules:
    yield "one_table", 4 not in link.functions, "link.functions lacks 4"
    yield "other_units", link.unit in link.other_units, f"it repeats link.unit, {link.unit}"
    for table, spans in link.readable.items():
        functions = {3, 4} if link.one_table and table in ("holding", "input") else {READ_FUNCTION[table]}
        yield "readable", not functions & {*link.functions}, f"no function reads the {table} table"
        yield "readable", any(low > high for low, high in spans), _REVERSED


def _register_rules(register: Register) -> _Rules:
    spec, quantity = register.spec, register.quantity
    yield "word_order", register.is_text, "it is for numbers. For text with swapped bytes, use byte_order"
    yield "word_order", register.words == 1, "the value is one word. For swapped bytes, use byte_order"
    yield "scale", register.is_text or quantity in ("status", "serial"), "this register is not an amount"
    yield "codes", quantity in (None, "serial"), "codes stand for the values of a quantity"
    yield "saturates", not register.is_counter or spec.type[0] == "f", "only whole-number counters wrap"
    yield "phase", isinstance(spec.address, list), "three addresses are one for each phase"
    yield "accepts otherwise needs", not register.writable, "the register cannot be written"
    yield "accepts", any(low > high for low, high in register.accepted), _REVERSED
    yield "read_back", not (quantity and register.readable), "the driver never reads this register"
    if spec.mask:
        yield "mask", spec.mask >> 16 * register.words, f"it has bits that type {spec.type} lacks"
        for code in register.all_codes:
            yield "mask codes", int(code) & ~spec.mask, f"code {code} has bits outside the mask"
    for low, high in register.accepted if register.writable else ():
        is_taken = any(register.fits(raw) and register.in_range(register.pack(raw)) for raw in (low, high))
        yield "accepts", not is_taken, f"{low} is refused all the same, since the register cannot mean it"


def _station_rules(profile: Profile) -> _Rules:
    yield "station_unit", profile.link.socket_stride, "with a stride the station has the sockets' unit id"
    yield "station_unit", not profile.station.registers, "no register has `station = true`"


def _control_rules(profile: Profile) -> _Rules:
    keeps, registers, setters = profile.control.keeps_settings, profile.by_name.values(), profile.setters
    writable = [each for each in registers if each.writable]
    single = [each for each in writable if each.words == 1 and each.spec.table == "holding"]
    yield "write_function", not single, "no holding register of one word can be written"
    yield "step_a pause zero_means", not profile.has_setpoint, "no writable register is `setpoint_a`"
    yield "absent_phases", not any(each.phase for each in registers), "no register is per phase"
    yield "absent_meter", not profile.meter, "the make has no meter"
    yield "release_s", "available" not in setters, "no writable register is `available`"
    yield "switch_pause_s switch_gap_s", "phase_switch" not in setters, "the make cannot switch phases"
    kept = [each for each in writable if each.quantity in (None, "watchdog_s", "fallback_a", "rating_a")]
    yield "keeps_settings", not kept, "no register holds a setting that could be kept"
    if isinstance(keeps, str):
        yield "keeps_settings", profile.by_name[keeps].quantity, "its register must have no quantity"


def _watchdog_rules(profile: Profile) -> _Rules:
    watchdog, setters = profile.watchdog, profile.setters
    can_expire = watchdog.timeout_s or "watchdog_s" in setters
    falls_back = can_expire or profile.control.boot == "fallback"
    is_shown = any(each.quantity == "fallback_a" for each in profile.by_name.values())
    is_off = "timeout_s is 0, and no register can turn the watchdog on"
    yield "closes_connection", not can_expire, is_off
    yield "fed_by recovers_on shows_error", not falls_back, is_off
    yield "fallback_a", not (falls_back or is_shown), is_off
    yield "fed_by", watchdog.fed_by[0] == "any-request", "'any-request' comes first, and includes the rest"
    never_stops = watchdog.fallback_a >= MIN_CURRENT_A and "fallback_a" not in setters
    yield "shows_error", never_stops, "the error shows only while the fallback stops the charge"
    recovers_at_once = "any-request" in watchdog.fed_by and watchdog.recovers_on == "feed"
    yield "shows_error", recovers_at_once, "the request that would read the error ends it. Set recovers_on"


def _code_rules(register: ChargerRegister) -> _Rules:
    spec, choices = register.spec, CHOICES.get(register.quantity, ())
    if register.quantity == "status":
        used = {next((key for key in keys if key in spec.codes), None) for keys in STATUS_KEYS.values()}
        yield from (("codes", key not in used, f"{key}1 and {key}2 replace {key}") for key in spec.codes)
        return
    for key, listed in spec.codes.items():
        value = float("inf" if key == HOLD else key)
        yield "codes", choices and value not in choices, f"'{register.quantity}' is never {key}"
        for raw in listed if isinstance(listed, list) else [listed]:
            is_taken = not register.is_text and register.number(register.pack(raw)) != value
            yield "codes", is_taken, f"{raw} stands for two values, and the first is the one that is read"
    for value in choices[register.quantity == "alive" :] if register.writable else ():
        is_refused = not register.in_range(register.encode(value))
        yield "accepts codes", is_refused, f"there is no way to write '{register.quantity}' = {value}"


def _role_rules(register: ChargerRegister, name: str, profile: Profile) -> _Rules:
    spec, quantity, entries = register.spec, register.quantity, profile.spec.registers.values()
    read = "expect version overrules_status no_meter_if_zero no_meter_digit"
    yield f"{read} mirrors", not register.readable, "the register cannot be read"
    yield f"{read} setup read_back", spec.station, "the driver uses only a socket's registers"
    yield "expect", spec.expect and spec.expect[0] > spec.expect[1], _REVERSED
    yield "otherwise", not (spec.accepts or quantity), "every value is accepted"
    is_refused = spec.setup is not None and not register.in_range(register.pack(spec.setup))
    yield "setup", is_refused, "the register refuses that value"
    yield "setup_is_mode", spec.setup is None, "the register has no `setup`"
    yield "limited_bit", quantity != "status", "it is for a status"
    yield "overrules_status", quantity != "faulted", "it is for `faulted`"
    is_judged = quantity or register.writable or spec.expect or spec.version or register.tells_of_meter
    yield "mask", not is_judged or quantity == "serial", "nothing is decoded from this register"
    yield "mirrors", quantity, "the register shows its quantity"
    if spec.mirrors:
        yield "value", not quantity, "the register shows the one that it mirrors"
        yield "mirrors", profile.by_name[spec.mirrors].spec.mirrors, "name the register that is written"
    consulted = [profile.control.keeps_settings, *chain(*([each.mirrors, *each.needs] for each in entries))]
    yield "value", not (register.readable or name in consulted), "nothing reads the register"
    is_whole = quantity and quantity not in PER_PHASE
    yield "address phase", register.phase and is_whole, f"the driver reads no '{quantity}' per phase"
    if unit := QUANTITIES.get(quantity or ""):
        is_other = spec.unit not in (unit, _APPARENT_UNITS.get(unit))
        yield "unit", is_other, f"it is only a label. '{quantity}' is in {unit}, and `scale` converts to that"
    feeds = "alive" in profile.watchdog.fed_by or "alive" in profile.watchdog.recovery_writes
    yield "quantity", quantity == "alive" and register.writable and not feeds, "watchdog.fed_by lacks 'alive'"
    first = next((each for each in entries if each.version and not each.station), spec)
    yield "version", first is not spec, "an earlier register gives the firmware version"
    is_later = spec.older and spec.since and parse_version(spec.since) >= parse_version(spec.older.below)
    is_same = spec.as_older.model_dump() == spec.model_dump()
    yield "older", is_later or is_same, "it changes nothing in any firmware that has the register"
