"""From a charge point's profiles to the current that each of its connectors offers."""

import math
from collections.abc import Sequence

import numpy as np

from charger_drivers.ocpp.charge_point.configuration import UNITS_KEY
from charger_drivers.ocpp.charge_point.connector import Connector
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.charging_profiles import (
    ChargingProfile,
    Purpose,
    max_limit,
    own_limit,
    read_profile,
    with_profile,
)
from charger_drivers.ocpp.frames import Payload
from stations.arrays import NEVER_MS

STEP_A = 0.1


def allowed_units(point: ChargePoint) -> list[str]:
    """The units in which the charge point takes limits."""
    if "ocpp-watts-only" in point.faults:
        return ["W"]
    return [{"Current": "A", "Power": "W"}[each] for each in point.configuration.items_of(UNITS_KEY)]


def with_admitted(point: ChargePoint, fields: Payload, number: int, now_ms: int) -> list[ChargingProfile]:
    """The profiles with a new one on a connector. Raises ValueError, with the reason, to refuse it."""
    profile, bound = read_profile(fields, number, now_ms), point.configuration.number
    profiles, top_level = with_profile(point.profiles, profile), bound("ChargeProfileMaxStackLevel")
    if "ocpp-levels-refused" in point.faults:
        top_level = 0
    elif "ocpp-top-level-refused" in point.faults and profile.purpose == Purpose.MAX:
        top_level -= 1
    most_periods, most_profiles = bound("ChargingScheduleMaxPeriods"), bound("MaxChargingProfilesInstalled")
    for broken, reason in (
        (profile.level > top_level, f"its stackLevel is above {top_level}"),
        (len(profile.periods) > most_periods, f"it has more than {most_periods} periods"),
        (len(profiles) > most_profiles, f"there would be more than {most_profiles} profiles"),
        (profile.unit not in allowed_units(point), f"limits in {profile.unit} are not taken"),
        (
            "ocpp-relative-only" in point.faults and fields["chargingProfileKind"] != "Relative",
            "it is not Relative",
        ),
    ):
        if broken:
            raise ValueError(reason)
    return profiles


def share(total_a: float, wanted_a: Sequence[float], least_a: Sequence[float]) -> list[float]:
    """Share a current equally, giving each at most what it wants, and either nothing or its least.

    Where that is too little for all, the first ones get it.
    """
    if sum(wanted_a) <= total_a:
        return [wanted * (wanted >= least) for wanted, least in zip(wanted_a, least_a, strict=True)]
    served: list[int] = []
    for index, least in enumerate(least_a):
        if wanted_a[index] >= least and least + sum(least_a[each] for each in served) <= total_a + 1e-9:
            served.append(index)

    def shares(level_a: float) -> list[float]:
        bounds = enumerate(zip(least_a, wanted_a, strict=True))
        return [min(max(level_a, least), wanted) * (index in served) for index, (least, wanted) in bounds]

    # The sum is linear in the common level between these corners.
    low_a = 0.0
    for high_a in sorted({*least_a, *wanted_a}):
        below_a, above_a = sum(shares(low_a)), sum(shares(high_a))
        if above_a > total_a + 1e-9:
            return shares(low_a + (high_a - low_a) * (total_a - below_a) / (above_a - below_a))
        low_a = high_a
    return shares(low_a)


def apply_limits(point: ChargePoint, now_ms: int) -> int:
    """Give each transaction its limit, decreases first. Return when a schedule next changes one."""
    limits, until_ms = _limits(point, now_ms)
    chargers, written, point.written = point.chargers, point.written, set()
    for connector in sorted(point.connectors, key=lambda each: limits[each.number][0] - (each.limit_a or 0)):
        (limit_a, phases), port = limits[connector.number], connector.port
        changed = connector.transaction is not None and limit_a != connector.limit_a
        if point.on_write and (connector.number in written or (written and changed)):
            point.on_write(port, limit_a)
        if not connector.transaction:
            continue
        ports = np.array([port])
        if changed or phases != connector.phases or connector.number in written:
            # Phases are taken away before the current rises, and added after it has fallen.
            if phases < chargers.station.port_phases.item(port):
                chargers.write_phases(ports, phases)
            chargers.write_setpoints(ports, np.array([limit_a]))
            if phases > chargers.station.port_phases.item(port):
                chargers.write_phases(ports, phases)
        connector.limit_a, connector.phases = limit_a, phases
        if chargers.authorised.item(port) == connector.transaction.withheld:
            chargers.set_authorised(ports, not connector.transaction.withheld)
            if (
                chargers.station.asleep[port]
                and chargers.station.offered_a[port]
                and chargers.available[port]
            ):
                # A break of the pilot wakes a car that fell asleep while it waited for its card.
                chargers.write_available(ports, False)
                chargers.write_available(ports, True)
    return until_ms


def would_pause(point: ChargePoint, connector: Connector, now_ms: int) -> bool:
    """Whether the profiles give nothing to a transaction that starts now."""
    outlet = point.outlet(connector, now_ms)
    return not min(rule(point.profiles, outlet, now_ms)[0].amps for rule in (own_limit, max_limit))


def _limits(point: ChargePoint, now_ms: int) -> tuple[dict[int, tuple[float, int]], int]:
    """Each connector's current and phases, by its number, and until when they hold."""
    limits = {
        each.number: (0.0, point.chargers.station.port_phases.item(each.port)) for each in point.connectors
    }
    # A car that has stopped by itself comes last, and is given only enough to start again.
    running = sorted(
        (each.transaction.finished_drawing, each.transaction.number, each)
        for each in point.connectors
        if each.transaction and not each.transaction.withheld
    )
    if not running:
        return limits, NEVER_MS
    outlets = [point.outlet(each, now_ms) for _, _, each in running]
    own = [own_limit(point.profiles, outlet, now_ms) for outlet in outlets]
    if "ocpp-default-read-at-start" in point.faults:
        with_own = {each.connector for each in point.profiles if each.purpose == Purpose.TX}
        for index, (_, _, each) in enumerate(running):
            if each.transaction and each.number not in with_own:
                own[index] = own[index][0]._replace(amps=each.transaction.first_limit_a), NEVER_MS
    most, until_ms = max_limit(point.profiles, outlets[0], now_ms)
    least_a = [point.chargers.station.ratings.min_a.item(each.port) for _, _, each in running]
    wanted_a = [limit.amps for limit, _ in own]
    if sum(wanted_a) > most.amps and not running[0][0]:
        wanted_a = [
            min(wanted, least) if finished else wanted
            for wanted, least, (finished, _, _) in zip(wanted_a, least_a, running, strict=True)
        ]
    shares_a = share(most.amps, wanted_a, least_a)
    for (_, _, connector), share_a, (limit, _) in zip(running, shares_a, own, strict=True):
        step_a = point.firmware.step_a.get(connector.port, STEP_A)
        phases = min(limit.phases, most.phases)
        limits[connector.number] = round(math.floor(share_a / step_a + 1e-6) * step_a, 6), phases
    return limits, min(until_ms, *(changes_ms for _, changes_ms in own))
