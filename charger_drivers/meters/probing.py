"""Looking at an unknown device as a meter. Nothing here writes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from charger_drivers.addresses import Address
from charger_drivers.interface import LEAST_VOLTS
from charger_drivers.meters.meter_values import MeterValues
from charger_drivers.meters.remote_meter import NoMarkerError, RemoteMeter
from charger_drivers.modbus.client.connection import (
    Connection,
    ExchangeError,
    MismatchError,
    NoReplyError,
    UnreachableError,
)
from charger_drivers.modbus.client.registers import RegisterClient
from charger_drivers.profiles.loading import bundled_meters, load_meter
from charger_drivers.profiles.meters.profile import MeterProfile

# Below this on a phase, the ratio of watts to volts × amps says nothing.
_TELLING_VA = 500


@dataclass(frozen=True)
class MeterFinding:
    """What `probe` has learnt of a meter or an inverter."""

    address: Address
    profile: MeterProfile
    names: tuple[str, ...]  # what it calls itself
    values: MeterValues
    warnings: list[str]


async def read_meter(
    connection: Connection, address: Address, profile: MeterProfile, *, strict: bool = False
) -> MeterFinding:
    """Read a meter of this make, or raise ExchangeError. If `strict`, it must be recognised as one."""
    remote = RemoteMeter(RegisterClient(connection, address, profile, writable=False, paced=True), profile)
    if not connection.is_open:
        await connection.open()
    await remote.identify()
    if strict and (remote.doubt or not _is_named_as(remote.names, profile)):
        raise MismatchError(remote.doubt)
    if strict and not profile.further_models <= {each.id for each in remote.models}:
        raise MismatchError("it lacks some of the profile's SunSpec models")
    values = await remote.read()
    if strict and not remote.names and not values.volts[0] >= LEAST_VOLTS:
        raise MismatchError("it shows no mains voltage")
    warnings = [*await remote.read_warnings(), *_about_the_make(remote, strict), *_about_the_wiring(values)]
    if remote.contradiction:
        warnings.append(f"Compare it with its display: {remote.contradiction}.")
    return MeterFinding(address, profile, remote.names, values, warnings)


async def recognise_meter(connection: Connection, address: Address, unit: int | None) -> MeterFinding | None:
    """Try each bundled profile, at this unit id or else its own. None if the device is none of them."""
    # SunSpec is read with another function than the rest, so silence rules out only one of the two groups.
    ruled_out: set[bool] = set()
    for profile in _bundled():
        if (is_sunspec := bool(profile.spec.sunspec)) in ruled_out:
            continue
        at = replace(address, unit=profile.unit if unit is None else unit)
        try:
            return await read_meter(connection, at, profile, strict=True)
        except UnreachableError:
            raise
        except (NoReplyError, NoMarkerError):
            ruled_out.add(is_sunspec)
        except ExchangeError:
            continue
    return None


def _bundled() -> list[MeterProfile]:
    # A meter is recognised by its mains voltage, which a control box does not show.
    meters = [each for each in map(load_meter, bundled_meters()) if each.showing("voltage_v", 1)]
    return sorted(meters, key=_order_of_trying)


def _order_of_trying(profile: MeterProfile) -> tuple[bool, bool, bool, bool]:
    """SunSpec takes most requests, so it is last. A profile for some makers precedes the general one."""
    spec = profile.spec.sunspec
    return (
        bool(spec),
        profile.spec.meter.kind != "inverter",
        not profile.further_models,
        not (spec and spec.recognised_by),
    )


def _is_named_as(names: Sequence[str], profile: MeterProfile) -> bool:
    signs = profile.spec.sunspec.recognised_by if profile.spec.sunspec else []
    return not signs or any(sign.lower() in name.lower() for sign in signs for name in names)


def _about_the_make(remote: RemoteMeter, was_recognised: bool) -> list[str]:
    spec, warnings = remote.profile.spec, []
    if spec.sunspec and spec.meter.kind == "meter" and was_recognised:
        name = "sunspec-meter" + ("-export-positive" if spec.meter.positive == "import" else "")
        warnings.append(
            f"Makers disagree on the sign of a SunSpec meter. If the power has the wrong one, use {name}."
        )
    if remote.profile.is_battery and was_recognised:
        warnings.append("It has a battery. If solar panels feed it too, its power is the sum of the two.")
    for other in _bundled() if spec.meter.kind == "inverter" else ():
        has_it = any(other.has_points_of(each) and _is_named_as(each.names, other) for each in remote.models)
        if has_it and other.spec.meter.kind == "meter":
            return [f"This device has a meter too. Read that with --profile {other.name}."]
    return warnings


def _about_the_wiring(values: MeterValues) -> list[str]:
    phases = zip(values.volts, values.current_a, values.phase_power_w, strict=True)
    factors = [watts / (volts * amps) for volts, amps, watts in phases if volts * amps > _TELLING_VA]
    if len(factors) > 1 and all(0.35 < abs(each) < 0.65 for each in factors):
        return ["The power is about half of volts × amps. Are the current transformers on the wrong phases?"]
    if any(each > 0 for each in factors) and any(each < 0 for each in factors):
        return [
            "One phase imports while another exports. Unless the site does that, a transformer is reversed."
        ]
    return []
