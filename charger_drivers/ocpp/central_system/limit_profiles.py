"""Giving a charger its limits as charging profiles, in whichever form it takes them."""

import math
from enum import IntEnum
from itertools import product
from typing import NamedTuple

from charger_drivers.ocpp.central_system.calls import read_key, status_of
from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import IN_TRANSACTION, Connector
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
    EXTRA = 3  # the same limit under another purpose


class Way(NamedTuple):
    """How a limit reaches a running charge. A default profile is always sent, for the next transaction."""

    extra: str  # the purpose of a second profile, if any
    relative: bool


WAYS = (Way("", False), Way("TxProfile", False), Way("TxProfile", True), Way("ChargePointMaxProfile", False))


class Form(NamedTuple):
    """How a limit is written."""

    unit: str  # "A" or "W"
    level: int  # the stack level of the lasting profile
    stacked: bool  # True: a profile that expires lies on the lasting one. False: one profile has two periods


class LimitProfiles:
    """Writes one charger's profiles. Every method raises ConnectionError if the connection is lost."""

    saved_state = "way"

    def __init__(self, charger: Charger) -> None:
        self.way = 0  # its index in WAYS
        self._charger = charger
        self._forms = [Form("A", 0, True)]
        self._refuses_absolute = False

    @property
    def level(self) -> int:
        """The stack level that is in use."""
        return self._forms[0].level

    async def learn_forms(self) -> None:
        """Put first the form of limit that the charger says that it takes."""
        units = await read_key(self._charger, "ChargingScheduleAllowedChargingRateUnit") or ""
        only_watts = bool(named := set(units.lower().replace(",", " ").split())) and named <= {"power", "w"}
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

    async def try_next_way(self) -> None:
        """Go on to the next way of setting limits. After the last comes the first."""
        connectors = self._charger.connectors.values()
        for connector in connectors:
            if WAYS[self.way].extra:
                await self.clear(connector, Role.EXTRA)
            connector.note_new_way(self._charger.now_ms())
        # A maximum limits the sum of all connectors.
        self.way = (self.way + 1) % (len(WAYS) - (len(connectors) > 1))

    async def write_lasting(self, connector: Connector, limit_a: float, role: Role = Role.LASTING) -> bool:
        """Set the limit that holds whenever no other does. Returns whether it was accepted."""
        forms = [form for form in self._forms if form.stacked == self._forms[0].stacked]
        # A relative one is tried first, because it does not depend on the charger's clock.
        for relative, form in product((True, False), forms):
            if await self._write(connector, form, role, self._timing(connector, form, limit_a, 0, relative)):
                return True
        return False

    async def write_expiring(
        self, connector: Connector, limit_a: float, life_s: int, *, may_stack: bool
    ) -> bool:
        """Set a limit that gives way to the connector's `lasting_a`. Returns whether it was accepted.

        `may_stack` says that the lasting profile is there already, or that none is needed.
        """
        first = self._refuses_absolute or WAYS[self.way].relative
        for relative, form in product(
            (first, not first), [each for each in self._forms if may_stack or not each.stacked]
        ):
            role = Role.EXPIRING if form.stacked else Role.LASTING
            if await self._write(
                connector, form, role, self._timing(connector, form, limit_a, life_s, relative)
            ):
                self._refuses_absolute = relative and (self._refuses_absolute or not first)
                return True
        return False

    async def write_extra(self, connector: Connector, limit_a: float, life_s: int) -> bool:
        """Send the limit under the purpose that the present way adds, if any. A `life_s` of 0 is for ever."""
        (purpose, relative), charger = WAYS[self.way], self._charger
        running_id = charger.transactions.running_id(connector.target.connector)
        if not purpose or (purpose == "TxProfile" and connector.status not in IN_TRANSACTION):
            return False
        # Two periods come first: under an expired profile, the charger may show a stale default.
        for unit, stacked in product(dict.fromkeys(each.unit for each in self._forms), (False, True)):
            form = Form(unit, 0 if purpose == "TxProfile" else self.level, stacked)
            profile = self._timing(connector, form, limit_a, life_s, relative or self._refuses_absolute)
            profile["chargingProfilePurpose"] = purpose
            if purpose == "TxProfile":
                profile.pop(
                    "validTo", None
                )  # it ends with its transaction, whatever the charger's clock says
                profile |= {} if running_id is None else {"transactionId": running_id}
            if await self._write(connector, form, Role.EXTRA, profile):
                return True
        return False

    def _timing(
        self, connector: Connector, form: Form, limit_a: float, life_s: int, relative: bool
    ) -> Payload:
        """A profile's kind and schedule, for a limit that lasts `life_s` from now, or with 0 for ever."""
        now_s, periods = self._charger.time_of_day_ms() // 1000, [_period(connector, form, 0, limit_a)]
        schedule: Payload = {"chargingRateUnit": form.unit, "chargingSchedulePeriod": periods}
        profile: Payload = {
            "chargingProfileKind": "Relative" if relative else "Absolute",
            "chargingSchedule": schedule,
        }
        if not relative:
            schedule["startSchedule"] = format_time((now_s - BACKDATED_S) * 1000)
        if life_s:
            running_s = self._charger.transactions.running_for_s(connector.target.connector)
            end_s = life_s + (BACKDATED_S if not relative else DAY_S if running_s is None else running_s)
            if form.stacked or math.isinf(connector.lasting_a):
                profile["validTo"], schedule["duration"] = format_time((now_s + life_s) * 1000), end_s
            else:
                periods.append(_period(connector, form, end_s, connector.lasting_a))
        return profile

    async def _write(self, connector: Connector, form: Form, role: Role, fields: Payload) -> bool:
        profile = {
            "chargingProfileId": _profile_id(connector, role),
            "stackLevel": form.level + (role == Role.EXPIRING),
            "chargingProfilePurpose": "TxDefaultProfile",
            **fields,
        }
        number = connector.target.connector * (profile["chargingProfilePurpose"] != "ChargePointMaxProfile")
        payload = {"connectorId": number, "csChargingProfiles": profile}
        accepted = await status_of(self._charger, "SetChargingProfile", payload) == "accepted"
        if accepted and role != Role.EXTRA:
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
