"""Keys of a profile that load but cannot have their effect, which users are warned of."""

from collections.abc import Iterator
from typing import TypeAlias

from charger_drivers.profiles.profile import Profile
from charger_drivers.profiles.register import Register, parse_version
from charger_drivers.profiles.schema import RegisterSpec, Section
from charger_drivers.profiles.tables import READ_FUNCTION
from charger_drivers.profiles.vocabulary import CHOICES, COUNTERS, HOLD, PER_PHASE, QUANTITIES, STATUS_KEYS
from stations.pilot import MIN_CURRENT_A

# Some keys, whether they are idle, and why.
_Rule: TypeAlias = tuple[str, object, str]

_APPARENT_UNITS = {"W": "VA", "kWh": "kVAh"}
_PHASE_SWITCH_KEYS = "switch_pause_s switch_gap_s"


def idle_keys(profile: Profile) -> dict[tuple[str, ...], str]:
    """The place of each such key that is not at its default, and the rest of a sentence about it."""
    found: dict[tuple[str, ...], str] = {}

    def apply(place: tuple[str, ...], section: Section, rules: Iterator[_Rule]) -> None:
        given = section.model_dump(by_alias=True, exclude_defaults=True)
        for keys, is_idle, why in rules:
            for key in keys.split():
                if is_idle and key in given:
                    found.setdefault((*place, key), why)

    # Every register that any firmware has.
    newest = profile.at_firmware((10**9,))
    apply(("link",), profile.link, _link_rules(newest))
    apply(("control",), profile.control, _control_rules(newest))
    apply(("watchdog",), profile.watchdog, _watchdog_rules(newest))
    for name, spec in profile.spec.registers.items():
        register, place = newest.named(name)[0], ("registers", name)
        for rules in (
            _encoding_rules(register),
            _access_rules(register),
            _role_rules(register, name, newest),
        ):
            apply(place, spec, rules)
        if older := spec.older:
            changed = spec.model_copy(update=older.model_dump(exclude={"below"}, exclude_none=True))
            apply((*place, "older"), older, _encoding_rules(Register(name, changed, 0)))
    return found


def _none(reason: str) -> str:
    return f"has no effect: {reason}"


def _link_rules(profile: Profile) -> Iterator[_Rule]:
    link = profile.link
    yield "one_table", 4 not in link.functions, _none("link.functions lacks 4")
    yield (
        "station_unit",
        link.socket_stride,
        _none("with a socket_stride the station has the sockets' unit id"),
    )
    yield "station_unit", not profile.station_map.registers, _none("no register has `station = true`")
    yield "other_units", link.unit in link.other_units, f"repeats link.unit, {link.unit}"
    for table, spans in link.readable.items():
        functions = {3, 4} if link.one_table and table in ("holding", "input") else {READ_FUNCTION[table]}
        yield "readable", not functions & {*link.functions}, _none(f"no function reads the {table} table")
        yield "readable", _is_reversed(spans), "has a span that holds nothing: give the lower end first"


def _control_rules(profile: Profile) -> Iterator[_Rule]:
    control, registers = profile.control, profile.registers
    writable = [each for each in registers if each.writable]
    single = [each for each in writable if each.words == 1 and each.spec.table == "holding"]
    yield "write_function", not single, _none("no holding register of one word can be written")
    yield "absent_phases", not any(each.phase for each in registers), _none("no register is per phase")
    yield "absent_meter", not profile.meter, _none("the make has no meter")
    yield "release_s", "available" not in profile.setters, _none("no writable register is `available`")
    yield (
        _PHASE_SWITCH_KEYS,
        "phase_switch" not in profile.setters,
        _none("no writable register is `phase_switch`"),
    )
    kept = [each for each in writable if each.quantity in (None, "watchdog_s", "fallback_a", "rating_a")]
    yield "keeps_settings", not kept, _none("no register holds a setting that could be kept")
    if isinstance(control.keeps_settings, str) and profile.by_name[control.keeps_settings].quantity:
        yield "keeps_settings", True, "counts as false: the register that it names must have no quantity"


def _watchdog_rules(profile: Profile) -> Iterator[_Rule]:
    watchdog, setters = profile.watchdog, profile.setters
    can_expire = watchdog.timeout_s or "watchdog_s" in setters
    falls_back = can_expire or profile.control.boot == "fallback"
    is_off = _none("timeout_s is 0, and no register can turn the watchdog on")
    yield "closes_connection", not can_expire, is_off
    yield "fed_by recovers_on shows_error", not falls_back, is_off
    yield (
        "fallback_a",
        not (falls_back or any(each.quantity == "fallback_a" for each in profile.registers)),
        is_off,
    )
    is_fed_by_any = watchdog.fed_by[0] == "any-request"
    yield "fed_by", is_fed_by_any, _none("'any-request' comes first, and includes the rest")
    never_stops = watchdog.fallback_a >= MIN_CURRENT_A and "fallback_a" not in setters
    yield "shows_error", never_stops, _none("the error shows only while the fallback stops the charge")
    recovers_at_once = "any-request" in watchdog.fed_by and watchdog.recovers_on == "feed"
    yield (
        "shows_error",
        recovers_at_once,
        _none("the request that would read the error ends it. Set recovers_on"),
    )


def _encoding_rules(register: Register) -> Iterator[_Rule]:
    spec, quantity = register.spec, register.quantity
    yield (
        "word_order",
        register.is_text,
        _none("it is for numbers. For text with swapped bytes, use byte_order"),
    )
    yield "word_order", register.words == 1, _none("the value is one word. For swapped bytes, use byte_order")
    yield (
        "scale",
        register.is_text or quantity in ("status", "serial"),
        _none("this register is not an amount"),
    )
    yield "codes", quantity in (None, "serial"), _none("codes stand for the values of a quantity")
    yield (
        "saturates",
        quantity not in COUNTERS or spec.type[0] == "f",
        _none("only whole-number counters wrap"),
    )
    yield "limited_bit", quantity != "status", _none("it is for a status")
    if spec.mask:
        yield "mask", spec.mask >> 16 * register.words, f"has bits that type {spec.type} lacks"
        is_judged = quantity or register.writable or spec.expect or spec.version or register.tells_of_meter
        yield "mask", not is_judged or quantity == "serial", _none("nothing is decoded from this register")
        for code in register.all_codes:
            yield "mask codes", int(code) & ~spec.mask, f"is at odds: code {code} has bits outside the mask"
    if quantity == "status":
        used = {next((key for key in keys if key in spec.codes), None) for keys in STATUS_KEYS.values()}
        for key in spec.codes:
            yield "codes", key not in used, _none(f"for {key}, since {key}1 and {key}2 are both given")
        return
    for key, listed in spec.codes.items():
        value = float("inf" if key == HOLD else key)
        if choices := CHOICES.get(quantity):
            yield (
                "codes",
                value not in choices,
                _none(f"for {key}, since '{quantity}' is {choices[0]} or {choices[1]}"),
            )
        for raw in listed if isinstance(listed, list) else [listed]:
            is_taken = not register.is_text and register.number(register.pack(raw)) != value
            yield "codes", is_taken, f"gives {raw} to two values, and the first is the one that is read"


def _access_rules(register: Register) -> Iterator[_Rule]:
    spec = register.spec
    yield "accepts otherwise needs", not register.writable, _none("the register cannot be written")
    unread = "expect read_back mirrors overrules_status no_meter_if_zero no_meter_digit version"
    yield unread, not register.readable, _none("the register cannot be read")
    yield "setup_is_mode", spec.setup is None, _none("the register has no `setup`")
    yield "otherwise", not (spec.accepts or spec.quantity), _none("every value is accepted")
    yield (
        "accepts",
        _is_reversed(register.accepted),
        "has a span that holds nothing: give the lower end first",
    )
    yield "expect", spec.expect and _is_reversed([spec.expect]), "holds nothing: give the lower end first"
    if not register.writable or register.is_text:
        return
    for low, high in register.accepted:
        if not any(register.fits(raw) and register.in_range(register.pack(raw)) for raw in (low, high)):
            yield "accepts", True, f"lists {low}, which is refused all the same: the register cannot mean it"
    for value in CHOICES.get(spec.quantity, ())[spec.quantity == "alive" :]:
        is_refused = not register.in_range(register.encode(value))
        yield "accepts codes", is_refused, f"leaves no way to write '{spec.quantity}' = {value}"
    if spec.setup is not None:
        yield (
            "setup",
            not register.in_range(register.pack(spec.setup)),
            _none("the register refuses that value"),
        )


def _role_rules(register: Register, name: str, profile: Profile) -> Iterator[_Rule]:
    spec, quantity = register.spec, register.quantity
    driven = "setup expect version read_back overrules_status no_meter_if_zero no_meter_digit"
    yield driven, spec.station, _none("the driver uses only a socket's registers")
    yield "read_back", not quantity, _none("the driver reads only registers with a quantity")
    yield "overrules_status", quantity != "faulted", _none("it is for `faulted`")
    yield "mirrors", quantity, _none("the register shows its quantity")
    yield "value", spec.mirrors and not quantity, _none("the register shows the one that it mirrors")
    if spec.mirrors:
        yield (
            "mirrors",
            profile.by_name[spec.mirrors].spec.mirrors,
            _none("name the register that is written"),
        )
    yield (
        "value",
        not (register.readable or _is_consulted(name, profile)),
        _none("nothing reads the register"),
    )
    yield "phase", isinstance(spec.address, list), _none("three addresses are one for each phase")
    is_per_phase = isinstance(spec.address, list) or spec.phase
    if is_per_phase and quantity and quantity not in PER_PHASE:
        yield "address phase", True, f"is per phase, but '{quantity}' is not, so the driver does not read it"
    if quantity:
        unit = QUANTITIES[quantity]
        is_other = unit and spec.unit not in (unit, _APPARENT_UNITS.get(unit))
        yield "unit", is_other, f"is only a label: '{quantity}' is in {unit}, and `scale` converts to that"
    feeds = "alive" in profile.watchdog.fed_by or "alive" in profile.watchdog.recovery_writes
    yield (
        "quantity",
        quantity == "alive" and register.writable and not feeds,
        _none("watchdog.fed_by lacks 'alive'"),
    )
    first = next(
        (each for each in profile.spec.registers.values() if each.version and not each.station), spec
    )
    yield "version", first is not spec, _none("an earlier register gives the firmware version")
    yield "older", _is_never_older(spec), _none("it changes nothing in any firmware that has the register")


def _is_reversed(spans: list[list[int]]) -> bool:
    return any(low > high for low, high in spans)


def _is_consulted(name: str, profile: Profile) -> bool:
    others = profile.spec.registers.values()
    return name == profile.control.keeps_settings or any(
        name == each.mirrors or name in each.needs for each in others
    )


def _is_never_older(spec: RegisterSpec) -> bool:
    if not spec.older:
        return False
    changes = spec.older.model_dump(exclude={"below"}, exclude_none=True)
    is_later = spec.since and parse_version(spec.since) >= parse_version(spec.older.below)
    return bool(is_later) or all(getattr(spec, key) == value for key, value in changes.items())
