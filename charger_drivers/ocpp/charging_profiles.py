"""The charging profiles of OCPP 1.6, and the limit that they give together. There is no I/O and no clock.

The rules are those of the standard's sections 3.13, 5.5, 5.7 and 5.16, with its errata. Times are
milliseconds since 1970.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from enum import StrEnum
from typing import NamedTuple

from charger_drivers.ocpp.frames import Payload
from charger_drivers.ocpp.timestamps import parse_time
from stations.arrays import DAY_MS, NEVER_MS

_RECURRENCE_MS = {"Daily": DAY_MS, "Weekly": 7 * DAY_MS}


class Purpose(StrEnum):
    """What a profile limits: the sum of all connectors, any transaction, or the running one."""

    MAX = "ChargePointMaxProfile"
    DEFAULT = "TxDefaultProfile"
    TX = "TxProfile"


class Outlet(NamedTuple):
    """What the rules need to know of a connector."""

    number: int  # from 1
    amps: float
    volts: float
    phases: int
    started_ms: int  # of its transaction, or of the one that is supposed to start now


class Limit(NamedTuple):
    """A current on each of some phases."""

    amps: float
    phases: int
    volts: float

    def in_unit(self, unit: str) -> float:
        """In "A" for each phase or "W" for all, rounded down to the standard's step of 0.1."""
        value = self.amps * self.volts * self.phases if unit == "W" else self.amps
        return math.floor(value * 10 + 1e-6) / 10


class ChargingProfile(NamedTuple):
    """An installed profile, as plain data."""

    id: int
    connector: int
    purpose: str
    level: int
    valid_from_ms: int
    valid_to_ms: int
    zero_ms: int | None  # None: the transaction's start
    recurrence_ms: int | None
    duration_ms: int
    unit: str
    periods: tuple[tuple[int, float, int], ...]  # the start in ms from zero, the limit, the phases

    def period_at(self, time_ms: int, started_ms: int) -> tuple[int | None, int]:
        """The index of the period in force, or None if the profile is silent, and until when that holds."""
        zero_ms = started_ms if self.zero_ms is None else self.zero_ms
        if time_ms >= self.valid_to_ms:
            return None, NEVER_MS
        if time_ms < (begins_ms := max(zero_ms, self.valid_from_ms)):
            return None, begins_ms
        repeats_ms = NEVER_MS
        if self.recurrence_ms:
            zero_ms = time_ms - (time_ms - zero_ms) % self.recurrence_ms
            repeats_ms = zero_ms + self.recurrence_ms
        if time_ms >= zero_ms + self.duration_ms:
            return None, repeats_ms
        following = bisect_right(self.periods, time_ms - zero_ms, key=lambda period: period[0])
        next_ms = zero_ms + self.periods[following][0] if following < len(self.periods) else NEVER_MS
        return following - 1, min(next_ms, zero_ms + self.duration_ms, repeats_ms, self.valid_to_ms)


def read_profile(fields: Payload, connector: int, now_ms: int) -> ChargingProfile:
    """Read a profile that fits the schema. Raises ValueError, with the reason, for one that breaks a rule."""
    schedule, purpose = fields["chargingSchedule"], fields["chargingProfilePurpose"]
    kind = fields["chargingProfileKind"]
    periods = tuple(
        (period["startPeriod"] * 1000, period["limit"], period.get("numberPhases", 3))
        for period in schedule["chargingSchedulePeriod"]
    )
    starts_ms = [start_ms for start_ms, _, _ in periods]
    for broken, reason in (
        (purpose == Purpose.MAX and connector != 0, "a ChargePointMaxProfile belongs on connector 0"),
        (purpose == Purpose.TX and connector == 0, "a TxProfile cannot be on connector 0"),
        (fields["stackLevel"] < 0, "the stackLevel is negative"),
        (
            kind == "Recurring" and "recurrencyKind" not in fields,
            "a Recurring profile needs a recurrencyKind",
        ),
        (starts_ms[:1] != [0], "the first period must start at 0"),
        (starts_ms != sorted(set(starts_ms)), "each period must start after the one before"),
        (any(limit < 0 for _, limit, _ in periods), "a limit is negative"),
        (any(phases not in (1, 2, 3) for _, _, phases in periods), "numberPhases must be 1, 2 or 3"),
        (schedule.get("duration", 0) < 0, "the duration is negative"),
    ):
        if broken:
            raise ValueError(reason)
    # The charge point as a whole has no transaction, so its maximum counts from when it came.
    zero_ms = now_ms if purpose == Purpose.MAX else None
    if kind != "Relative" and "startSchedule" in schedule:
        zero_ms = _time_ms(schedule, "startSchedule", 0)
    return ChargingProfile(
        id=fields["chargingProfileId"],
        connector=connector,
        purpose=purpose,
        level=fields["stackLevel"],
        valid_from_ms=_time_ms(fields, "validFrom", -NEVER_MS),
        valid_to_ms=_time_ms(fields, "validTo", NEVER_MS),
        zero_ms=zero_ms,
        recurrence_ms=_RECURRENCE_MS[fields["recurrencyKind"]] if kind == "Recurring" else None,
        duration_ms=schedule["duration"] * 1000 if "duration" in schedule else NEVER_MS,
        unit=schedule["chargingRateUnit"],
        periods=periods,
    )


def with_profile(profiles: Iterable[ChargingProfile], new: ChargingProfile) -> list[ChargingProfile]:
    """A new profile replaces the one with its id, and the one with its connector, purpose and level."""
    place = (new.connector, new.purpose, new.level)
    kept = [
        each for each in profiles if each.id != new.id and (each.connector, each.purpose, each.level) != place
    ]
    return [*kept, new]


def without_profiles(profiles: Iterable[ChargingProfile], request: Payload) -> list[ChargingProfile]:
    """What a ClearChargingProfile leaves. An id overrides its other fields, all of which must match."""
    names = {"connectorId": "connector", "chargingProfilePurpose": "purpose", "stackLevel": "level"}
    wanted = {names[key]: request[key] for key in names if key in request}
    wanted = {"id": request["id"]} if "id" in request else wanted
    return [each for each in profiles if any(getattr(each, name) != value for name, value in wanted.items())]


def own_limit(profiles: Sequence[ChargingProfile], outlet: Outlet, time_ms: int) -> tuple[Limit, int]:
    """A connector's limit apart from the charge point's maximum, and until when it holds.

    It comes from a TxProfile, or else the connector's own default, or else the default of connector 0.
    """
    rating, until_ms = Limit(outlet.amps, outlet.phases, outlet.volts), NEVER_MS
    for place in ((Purpose.TX, outlet.number), (Purpose.DEFAULT, outlet.number), (Purpose.DEFAULT, 0)):
        limit, changes_ms = _top_of_stack(profiles, place, outlet, time_ms)
        until_ms = min(until_ms, changes_ms)
        if limit:
            return lower(rating, limit), until_ms
    return rating, until_ms


def max_limit(profiles: Sequence[ChargingProfile], outlet: Outlet, time_ms: int) -> tuple[Limit, int]:
    """The limit on the sum of all connectors, which may be infinite, and until when it holds."""
    limit, until_ms = _top_of_stack(profiles, (Purpose.MAX, 0), outlet, time_ms)
    return limit or Limit(math.inf, outlet.phases, outlet.volts), until_ms


def lower(first: Limit, second: Limit) -> Limit:
    """The limit that respects both."""
    return Limit(min(first.amps, second.amps), min(first.phases, second.phases), first.volts)


def composite_schedule(
    profiles: Sequence[ChargingProfile],
    outlets: Sequence[Outlet],
    unit: str,
    start_ms: int,
    duration_s: int,
    most_periods: int,
) -> Payload:
    """The `chargingSchedule` that limits the sum of `outlets`: one connector, or all of them.

    If it would have more than `most_periods`, its `duration` is shorter than what was asked for.
    """
    periods: list[Payload] = []
    second = 0
    # A change that leaves the result as it was makes no period, so the work needs a bound of its own.
    for _ in range(10 * most_periods):
        value, phases, until_ms = _joint_limit(profiles, outlets, unit, start_ms + second * 1000)
        if not periods or (periods[-1]["limit"], periods[-1]["numberPhases"]) != (value, phases):
            if len(periods) == most_periods:
                break
            periods.append({"startPeriod": second, "limit": value, "numberPhases": phases})
        second = duration_s if until_ms == NEVER_MS else min(-((start_ms - until_ms) // 1000), duration_s)
        if second == duration_s:
            break
    return {"duration": second, "chargingRateUnit": unit, "chargingSchedulePeriod": periods}


def _joint_limit(
    profiles: Sequence[ChargingProfile], outlets: Sequence[Outlet], unit: str, time_ms: int
) -> tuple[float, int, int]:
    most, until_ms = max_limit(profiles, outlets[0], time_ms)
    own = [own_limit(profiles, outlet, time_ms) for outlet in outlets]
    limits = [lower(limit, most) for limit, _ in own]
    most = most._replace(phases=max(limit.phases for limit in limits))
    total = round(sum(limit.in_unit(unit) for limit in limits), 1)
    value = min(total, most.in_unit(unit)) if math.isfinite(most.amps) else total
    return value, most.phases, min(until_ms, *(changes_ms for _, changes_ms in own))


def _top_of_stack(
    profiles: Sequence[ChargingProfile], place: tuple[Purpose, int], outlet: Outlet, time_ms: int
) -> tuple[Limit | None, int]:
    """The highest level that is not silent decides, even if its limit is the higher one."""
    stack = [each for each in profiles if (each.purpose, each.connector) == place]
    until_ms = NEVER_MS
    for profile in sorted(stack, key=lambda each: -each.level):
        index, changes_ms = profile.period_at(time_ms, outlet.started_ms)
        until_ms = min(until_ms, changes_ms)
        if index is not None:
            _, limit, phases = profile.periods[index]
            phases = min(phases, outlet.phases)
            amps = limit / (outlet.volts * phases) if profile.unit == "W" else limit
            return Limit(amps, phases, outlet.volts), until_ms
    return None, until_ms


def _time_ms(fields: Payload, key: str, default_ms: int) -> int:
    try:
        return parse_time(fields[key]) if key in fields else default_ms
    except ValueError:
        raise ValueError(f"{key} is not an ISO 8601 time") from None
