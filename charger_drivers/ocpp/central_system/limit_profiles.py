"""Giving a charger its limits as charging profiles, in whichever form it takes them."""

import math
from enum import IntEnum
from itertools import product
from typing import NamedTuple

from charger_drivers.ocpp.central_system.calls import read_key, status_of
from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import Connector
from charger_drivers.ocpp.central_system.meter_values import number, objects, whole_number
from charger_drivers.ocpp.frames import Payload
from charger_drivers.ocpp.timestamps import format_time

# A schedule starts this long ago, so that it is in force at a charger whose clock is a little slow.
BACKDATED_S = 60
# A profile replaces the one with its id, so ours are far from those that other systems use.
FIRST_PROFILE_ID = 7100
DAY_S = 86_400


class Role(IntEnum):
    """What one of our profiles is for. Each role has its own id at each connector."""

    LASTING = 0
    EXPIRING = 1
    PUT_BACK = 2  # in place of a profile of the charger's own that one of ours replaced


class Form(NamedTuple):
    """How a limit is written."""

    unit: str  # "A" or "W"
    level: int  # the stack level of the lasting profile
    stacked: bool  # True: a profile that expires lies on the lasting one. False: one profile has two periods


class LimitProfiles:
    """Writes one charger's profiles. Every method raises ConnectionError if the connection is lost."""

    def __init__(self, charger: Charger) -> None:
        self._charger = charger
        self._forms = [Form("A", 0, True)]

    @property
    def level(self) -> int:
        """The stack level that is in use."""
        return self._forms[0].level

    async def learn_forms(self) -> None:
        """Put first the form of limit that the charger says that it takes."""
        units = (
            (await read_key(self._charger, "ChargingScheduleAllowedChargingRateUnit") or "")
            .lower()
            .replace(",", " ")
        )
        only_watts = bool(named := set(units.split())) and named <= {"power", "w"}
        top = whole_number(await read_key(self._charger, "ChargeProfileMaxStackLevel"))
        top = 2 if top is None else top
        # A profile replaces the one at its level. Other systems use the lowest or the top one, so ours are
        # just under the top, where they also override most of those that are there.
        levels = (max(top - 2, 1), 0) if top > 0 else (0,)
        stacking = (True, False) if top > 1 else (False, True)
        self._forms = [
            Form(unit, level, stacked)
            for level, unit, stacked in product(levels, "WA" if only_watts else "AW", stacking)
        ]

    async def read_range_a(self, connector: Connector) -> tuple[float, float]:
        """The lowest and highest limit of the next 24 hours, or NaN if the charger does not say."""
        target, limits_a = connector.target, []
        result = await self._charger.call(
            "GetCompositeSchedule", {"connectorId": target.connector, "duration": DAY_S}
        )
        for schedule in objects(result.get("chargingSchedule")):
            for period in objects(schedule.get("chargingSchedulePeriod")):
                phases = min(whole_number(period.get("numberPhases")) or 3, target.phases)
                per_amp = target.volts * phases if schedule.get("chargingRateUnit") == "W" else 1
                limits_a.append(number(period.get("limit")) / per_amp)
        is_known = bool(limits_a) and all(each >= 0 for each in limits_a)
        return (min(limits_a), max(limits_a)) if is_known else (math.nan, math.nan)

    async def clear(self, connector: Connector, role: Role) -> bool:
        """Whether the profile is gone, or never was there."""
        payload = {"id": _profile_id(connector, role)}
        return await status_of(self._charger, "ClearChargingProfile", payload) in ("accepted", "unknown")

    async def write_lasting(self, connector: Connector, limit_a: float, role: Role = Role.LASTING) -> bool:
        """Set the limit that holds whenever no other does. Returns whether it was accepted."""
        forms = [form for form in self._forms if form.stacked == self._forms[0].stacked]
        # A relative one is tried first, because it does not depend on the charger's clock.
        for kind, form in product(("Relative", "Absolute"), forms):
            schedule: Payload = {"chargingSchedulePeriod": [_period(connector, form, 0, limit_a)]}
            if kind == "Absolute":
                schedule["startSchedule"] = format_time(self._start_ms())
            if await self._write(connector, form, role, {"chargingProfileKind": kind}, schedule):
                return True
        return False

    async def write_expiring(
        self, connector: Connector, limit_a: float, life_s: int, *, may_stack: bool
    ) -> bool:
        """Set a limit that gives way to the connector's `lasting_a`. Returns whether it was accepted.

        `may_stack` says that the lasting profile is there already, or that none is needed.
        """
        for form in [form for form in self._forms if may_stack or not form.stacked]:
            start_ms, duration_s = self._start_ms(), BACKDATED_S + life_s
            profile: Payload = {"chargingProfileKind": "Absolute"}
            periods = [_period(connector, form, 0, limit_a)]
            schedule: Payload = {"startSchedule": format_time(start_ms), "chargingSchedulePeriod": periods}
            if form.stacked or math.isinf(connector.lasting_a):
                profile["validTo"] = format_time(start_ms + duration_s * 1000)
                schedule["duration"] = duration_s
            else:
                periods.append(_period(connector, form, duration_s, connector.lasting_a))
            role = Role.EXPIRING if form.stacked else Role.LASTING
            if await self._write(connector, form, role, profile, schedule):
                return True
        return False

    def _start_ms(self) -> int:
        return (self._charger.now_ms() // 1000 - BACKDATED_S) * 1000

    async def _write(
        self, connector: Connector, form: Form, role: Role, profile: Payload, schedule: Payload
    ) -> bool:
        profile = {
            "chargingProfileId": _profile_id(connector, role),
            "stackLevel": form.level + (role == Role.EXPIRING),
            "chargingProfilePurpose": "TxDefaultProfile",
            **profile,
            "chargingSchedule": {"chargingRateUnit": form.unit, **schedule},
        }
        payload = {"connectorId": connector.target.connector, "csChargingProfiles": profile}
        accepted = await status_of(self._charger, "SetChargingProfile", payload) == "accepted"
        if accepted:
            # A limit at a lower level would lie under this profile, and have no effect.
            same_level = (each for each in self._forms if each.level == form.level)
            self._forms = sorted(same_level, key=lambda each: (each.unit != form.unit, each != form))
        return accepted


def _profile_id(connector: Connector, role: Role) -> int:
    return FIRST_PROFILE_ID + 10 * connector.target.connector + role


def _period(connector: Connector, form: Form, start_s: int, limit_a: float) -> Payload:
    target, phases = connector.target, connector.wanted_phases
    limit = math.floor(limit_a * 10 + 1e-6) / 10
    if form.unit == "W":
        phases = phases or target.phases
        limit = math.ceil(limit * target.volts * phases - 1e-6)
    return {"startPeriod": start_s, "limit": limit, **({"numberPhases": phases} if phases else {})}
