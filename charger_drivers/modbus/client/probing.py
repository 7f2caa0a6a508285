"""Looking at an unknown charger. Nothing here writes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from charger_drivers.addresses import Address
from charger_drivers.errors import LinkError
from charger_drivers.interface import LEAST_VOLTS, MOST_VOLTS
from charger_drivers.modbus.client.connection import (
    Connection,
    DroppedError,
    ExchangeError,
    MismatchError,
    NoReplyError,
    RefusalError,
    UnreachableError,
)
from charger_drivers.modbus.client.decoding import total
from charger_drivers.modbus.client.read_plans import ReadPlans
from charger_drivers.modbus.client.registers import Block, RegisterClient, Words, number, plan_reads
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.profiles import Profile, bundled_profiles, load_profile
from charger_drivers.registers.register import reverse_words
from scenarios.errors import InputError
from stations.pilot import MAX_CURRENT_A, Pilot

_USUAL_UNITS = (1, 255)
# A unit that has never answered is given up on after this many tries, to keep the search short.
_SILENT_TRIES = 2
# A device that lacks more than this share of the registers asked for is not taken for the make.
_MAX_MISSING_SHARE = 1 / 3
# Over two years at 22 kW without a break.
_MAX_PLAUSIBLE_KWH = 500_000
# The standard lets a car draw a little more than it is offered, and one that sleeps shows up to this much.
_OVER_LIMIT_A = 1.5
_CHECK_SCALE = "Check the profile's scale and word_order."


@dataclass(frozen=True)
class ChargerFinding:
    """What `probe` has learnt of a charger. NaN is "not available"."""

    address: Address
    profile: str
    firmware: str
    state: Pilot
    limit_a: float
    rating_a: float
    currents_a: list[float]
    voltages_v: list[float]
    power_w: float
    energy_kwh: float
    has_lifetime_meter: bool
    watchdog_s: float  # 0 if it is off; NaN if the charger does not tell
    fallback_a: float
    warnings: list[str]
    has_watchdog: bool
    has_meter: bool
    missing: tuple[str, ...]  # registers that the make should have, and this charger lacks


async def find_charger(
    connection: Connection, address: Address, *, profile: Profile | None = None, unit: int | None = None
) -> ChargerFinding:
    """Read the charger at an address's socket, trying each bundled profile if none is given.

    LinkError explains a failure, except that UnreachableError is left to the caller.
    """
    if profile:
        profile.locate(replace(address, unit=profile.unit if unit is None else unit))
    search = _ProfileSearch(address, connection)
    await search.refuse_station(unit)
    found = await search.first([profile] if profile else search.known, unit)
    if not found and unit is None and not profile:
        found = await search.at_usual_units(search.known)
    if not found:
        raise LinkError(await search.explain(profile, unit))
    return found


class _ProfileSearch:
    """Tries profiles and unit ids one after another, all on one connection."""

    def __init__(self, address: Address, connection: Connection) -> None:
        self.connection = connection
        self._address, self.known = address, [*map(load_profile, bundled_profiles())]
        self._errors: dict[int, list[ExchangeError]] = {}  # by unit id
        self._late_units: set[int] = set()
        connection.on_stale_reply = self._late_units.add

    async def first(
        self, profiles: Sequence[Profile], unit: int | None, *, strict: bool = False
    ) -> ChargerFinding | None:
        """The first make that the device answers like in full, or else the one of which it lacks least."""
        strict |= len(profiles) > 1
        tries = [(profile, profile.unit if unit is None else unit) for profile in profiles]
        tries += [(each, other) for each in profiles if unit is None for other in each.link.other_units]
        near: list[ChargerFinding] = []
        for profile, asked_unit in tries:
            errors = self._errors.setdefault(asked_unit, [])
            is_silent = sum(isinstance(each, NoReplyError) for each in errors) == len(errors) >= _SILENT_TRIES
            if is_silent or any(each.profile == profile.name for each in near):
                continue
            try:
                found = await self._read(profile, replace(self._address, unit=asked_unit), strict)
            except InputError:
                continue  # this make has no such socket
            except UnreachableError:
                raise
            except ExchangeError as error:
                errors.append(error)
                continue
            if not found.missing:
                return found
            near.append(found)
        return min(near, key=lambda found: len(found.missing), default=None)

    async def refuse_station(self, unit: int | None) -> None:
        """Raise LinkError at a make's station registers, which could pass for another make's socket."""
        for profile in (each for each in self.known if unit is not None and each.link.station_unit == unit):
            address = replace(self._address, unit=unit or 0, socket=1)
            client = RegisterClient(self.connection, address, profile.station, writable=False, paced=True)
            texts = [
                each for each in profile.station.registers if each.is_text and each.is_fixed and each.initial
            ]
            await self.connection.open()
            try:
                words = await client.fetch(plan_reads(profile.station, texts), tolerant=True)
            except ExchangeError:
                continue
            if any(register.unpack(data) == register.initial for register, data in words.items()):
                raise LinkError(f"{address} is the station of {profile.name}. Try --unit {profile.unit}.")

    async def at_usual_units(self, profiles: Sequence[Profile]) -> ChargerFinding | None:
        for unit in _USUAL_UNITS:
            if found := await self.first(profiles, unit, strict=True):
                return found
        return None

    async def explain(self, profile: Profile | None, unit: int | None) -> str:
        endpoint = self.connection.endpoint
        errors = [error for listed in self._errors.values() for error in listed]
        if not errors:
            return (
                f"No bundled profile can address socket {self._address.socket} with that unit id and framing."
            )
        asked = "unit " + " or ".join(map(str, self._errors))
        if all(isinstance(error, DroppedError) for error in errors):
            return (
                f"{endpoint} accepted the connection and then closed it. Many chargers allow only one or two "
                "Modbus clients: disconnect the others and try again."
            )
        if self._late_units:
            return self._too_slow()
        if cause := next(filter(_comes_from_a_unit, errors), None):
            if isinstance(cause, RefusalError) and not cause.is_final:
                return f"{endpoint} cannot answer at present: {cause}. Try again."
            if not profile:
                unanswered = any(isinstance(error, NoReplyError) for error in errors)
                slow = "If it is slow, give a longer --timeout. " if unanswered else ""
                return (
                    f"{endpoint} answers at {asked}, but like none of the bundled profiles. If it is "
                    f"behind a gateway, give --unit. {slow}To write a profile for it, use --scan, "
                    "and start from `chargeloop profiles generic --source`."
                )
            other = await self.first(self.known, profile.unit if unit is None else unit)
            advice = f" It answers like {other.profile}: try --profile {other.profile}." if other else ""
            return f"{endpoint} does not answer as {profile.name} does: {cause}.{advice}"
        if other := await self.at_usual_units([profile, *self.known] if profile else self.known):
            return (
                f"{endpoint} has no {asked} ({errors[0]}). Unit {other.address.unit} answers like "
                f"{other.profile}: try --unit {other.address.unit} --profile {other.profile}."
            )
        if self._late_units:
            return self._too_slow()
        if self._address.line:
            return (
                f"On {endpoint} at {self._address.line}, {asked} does not answer ({errors[0]}). "
                "Check the unit id (--unit), --baud and --parity, and that A and B are not swapped."
            )
        other_framing = "tcp" if self._address.framing == "rtu" else "rtu"
        return (
            f"{endpoint} accepts connections, but {asked} does not answer ({errors[0]}). Check the unit id "
            f"(--unit), the framing (--framing {other_framing}), and that no other client is connected. "
            "If it is slow, give a longer --timeout."
        )

    def _too_slow(self) -> str:
        timeout_s = self.connection.timeout_s
        return (
            f"{self.connection.endpoint} answers, but not within {timeout_s:g} s. Try --timeout "
            f"{min(5 * timeout_s, 60):g}, and set modbus.timeout to match in a scenario."
        )

    async def _read(self, profile: Profile, address: Address, strict: bool) -> ChargerFinding:
        client = RegisterClient(self.connection, address, profile, writable=False, paced=True)
        remote = RemoteCharger(client, profile)
        while True:
            refusals_found = client.refusals_found
            if not self.connection.is_open:
                await self.connection.open()
            try:
                # The status comes first, so that another make is ruled out in one request.
                remote.status(await remote.fetch(lambda plans: plans.status))
                await remote.read_settings()
                words = await remote.fetch(_everything)
                found = _finding_from(remote, address, words, strict)
                if found.state >= Pilot.E and (cause := await remote.explain_outage(words)):
                    found.warnings.append(f"The charger is out of service: {cause}.")
                return found
            except (DroppedError, NoReplyError):
                if client.refusals_found == refusals_found:
                    raise


def _everything(plans: ReadPlans) -> list[Block]:
    return plans.poll + plans.reads(*plans.expected, *plans.voltages, plans.rating, plans.version)


def _comes_from_a_unit(error: ExchangeError) -> bool:
    if isinstance(error, RefusalError):
        return error.code < 10  # Higher codes come from a gateway.
    return not isinstance(error, NoReplyError | DroppedError)


def _finding_from(remote: RemoteCharger, address: Address, words: Words, strict: bool) -> ChargerFinding:
    plans, profile = remote.plans, remote.profile
    warnings = list(profile.warnings)
    for register in plans.expected:
        if register in words and register.spec.expect:
            (low, high), raw = register.spec.expect, register.unpack(words[register])
            if not low <= float(raw) <= high:
                cause = f"register {register.name} holds {raw}, which is not usual for {profile.name}"
                if strict:
                    raise MismatchError(cause)
                warnings.append(f"{cause.capitalize()}. Run probe without --profile for a suggestion.")
    version = plans.version
    has_no_version = version and version in words and not version.firmware(words[version])
    if strict and (
        has_no_version or any(each in words and not each.statuses(words[each]) for each in plans.statuses)
    ):
        raise MismatchError(f"its firmware version or a status is not as on {profile.name}")
    refused = [profile.by_name[name] for name in remote.client.refused]
    missing = tuple(
        each.name for each in refused if not each.spec.optional and each.phase <= remote.most_phases
    )
    if strict and len(missing) > _MAX_MISSING_SHARE * (len(missing) + len(words)):
        raise MismatchError(f"it lacks {', '.join(missing)}")
    if missing:
        places = ", ".join(f"{name} ({profile.by_name[name].address})" for name in missing)
        warnings.append(
            f"The charger lacks these registers of {profile.name}, so they are left out: {places}."
        )
    reading = remote.decode(words, 0, wired_phases=3 if missing or not plans.currents else 1)
    currents_a = [number(words, register) for register in plans.currents] or list(reading[-3:])
    finding = ChargerFinding(
        address=address,
        profile=profile.name,
        firmware=".".join(map(str, profile.firmware)) if plans.version in words else "",
        state=Pilot(reading.state),
        limit_a=reading.limit_a,
        rating_a=number(words, plans.rating),
        currents_a=currents_a if remote.has_meter and not all(map(math.isnan, currents_a)) else [],
        voltages_v=[number(words, register) for register in plans.voltages if remote.has_meter],
        power_w=reading.power_w,
        energy_kwh=reading.energy_kwh,
        has_lifetime_meter=not (plans.meter and plans.meter.quantity == "charge_energy_kwh"),
        watchdog_s=remote.watchdog_s if plans.watchdog else math.nan,
        fallback_a=remote.fallback_a if plans.fallback and remote.fallback_a < math.inf else math.nan,
        warnings=warnings,
        has_watchdog=profile.has_watchdog,
        has_meter=remote.has_meter,
        missing=missing,
    )
    swapped: Words = {each: reverse_words(words[each]) for each in plans.energies if each in words}
    warnings += _implausible(finding, total(plans.energies, swapped, 1))
    return finding


def _implausible(found: ChargerFinding, swapped_kwh: float) -> list[str]:
    warnings = []
    if not found.has_meter:
        warnings.append("The charger has no meter, so its currents, power and energy are not known.")
    elif math.isnan(found.energy_kwh):
        warnings.append("The charger gives no energy reading. It may have no meter, or have lost it.")
    elif not 0 <= found.energy_kwh <= _MAX_PLAUSIBLE_KWH:
        fix = (
            f"With its words in the other order it is {swapped_kwh:,.3f} kWh: check the profile's word_order."
            if 0 <= swapped_kwh <= _MAX_PLAUSIBLE_KWH
            else _CHECK_SCALE
        )
        warnings.append(f"An energy of {found.energy_kwh:,.0f} kWh is implausible. {fix}")
    if wrong := [amps for amps in found.currents_a if abs(amps) > 1.2 * MAX_CURRENT_A]:
        warnings.append(f"A current of {wrong[0]:,.0f} A is implausible. {_CHECK_SCALE}")
    if wrong := [volts for volts in found.voltages_v if volts > MOST_VOLTS or 10 < volts < LEAST_VOLTS]:
        warnings.append(f"A voltage of {wrong[0]:,.0f} V is implausible. {_CHECK_SCALE}")
    pairs = zip(found.voltages_v, found.currents_a, strict=False)
    apparent_va = sum(volts * amps for volts, amps in pairs if volts * amps > 0)
    # Voltages may be line to line, and the two were not read at quite the same moment.
    if apparent_va > 1000 and (found.power_w > 1.5 * apparent_va or found.power_w < 0.4 * apparent_va):
        warnings.append(
            f"A power of {found.power_w:,.0f} W does not fit volts × amps, which is {apparent_va:,.0f} VA. "
            "If a second probe says the same, check the profile's scales."
        )
    if over := [amps for amps in found.currents_a if found.limit_a + _OVER_LIMIT_A < amps <= MAX_CURRENT_A]:
        warnings.append(
            f"It shows {max(over):.1f} A under a limit of {found.limit_a:g} A. If a second probe agrees, "
            "the charger or the car does not keep to the limit, or a scale in the profile is wrong."
        )
    if found.state == Pilot.A and found.power_w > 100:
        warnings.append("The charger reports power and no car. Check the profile's status codes.")
    return warnings
