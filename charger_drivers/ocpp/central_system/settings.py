"""The calls that set a charger up and give it limits, in whichever form it takes them."""

import math
from itertools import product
from typing import NamedTuple

from charger_drivers.ocpp.central_system.charger import Charger
from charger_drivers.ocpp.central_system.connector import Connector
from charger_drivers.ocpp.central_system.meter_values import whole_number
from charger_drivers.ocpp.frames import Payload
from charger_drivers.ocpp.timestamps import format_time

SAMPLED_DATA = "MeterValuesSampledData"
SAMPLE_INTERVAL = "MeterValueSampleInterval"
ALIGNED_INTERVAL = "ClockAlignedDataInterval"
# A schedule starts this long ago, so that it is in force at a charger whose clock is a little slow.
BACKDATED_S = 60


class Form(NamedTuple):
    """How a limit is written."""

    unit: str  # "A" or "W"
    stacked: bool  # True: a profile that expires lies on the lasting one. False: one profile has two periods


class Settings:
    """Writes to one charger. Every method raises ConnectionError if the connection is lost."""

    def __init__(self, charger: Charger) -> None:
        self._charger = charger
        self._forms = [Form(unit, stacked) for unit, stacked in product("AW", (True, False))]

    async def read(self, key: str) -> str | None:
        """A configuration key's value. Keys are asked for singly, so one bad answer costs no other."""
        entries = (await self._charger.call("GetConfiguration", {"key": [key]})).get("configurationKey")
        for entry in entries if isinstance(entries, list) else ():
            if isinstance(entry, dict) and str(entry.get("key")).lower() == key.lower() and "value" in entry:
                return str(entry["value"])
        return None

    async def change(self, key: str, value: object) -> bool:
        """Whether the charger took the value."""
        result = await self._charger.call("ChangeConfiguration", {"key": key, "value": str(value)})
        return _status(result) in ("accepted", "rebootrequired")

    async def trigger(self, message: str, connector: Connector) -> bool:
        """Whether the charger has promised to send this message."""
        payload = {"requestedMessage": message, "connectorId": connector.target.connector}
        return _status(await self._charger.call("TriggerMessage", payload)) == "accepted"

    async def set_available(self, connector: Connector, available: bool) -> bool:
        """Whether the connector is in service, or out of it. That takes the end of its transaction."""
        charger, number = self._charger, connector.target.connector
        payload = {"connectorId": number, "type": "Operative" if available else "Inoperative"}
        status = _status(await charger.call("ChangeAvailability", payload))
        if status == "scheduled" and (running := charger.transactions.running_id(number)) is not None:
            status = _status(await charger.call("RemoteStopTransaction", {"transactionId": running}))
        return status == "accepted"

    async def learn_forms(self) -> None:
        """Put first the form of limit that the charger says that it takes."""
        units = (await self.read("ChargingScheduleAllowedChargingRateUnit") or "").lower().replace(",", " ")
        only_watts = bool(named := set(units.split())) and named <= {"power", "w"}
        one_level = whole_number(await self.read("ChargeProfileMaxStackLevel")) == 0
        self._forms.sort(key=lambda form: ((form.unit == "W") != only_watts, form.stacked == one_level))

    async def write_lasting(self, connector: Connector, limit_a: float) -> bool:
        """Set the limit that holds whenever no other does. Returns whether it was accepted."""
        forms = [form for form in self._forms if form.stacked == self._forms[0].stacked]
        # A relative one is tried first, because it does not depend on the charger's clock.
        for kind, form in product(("Relative", "Absolute"), forms):
            schedule: Payload = {"chargingSchedulePeriod": [_period(connector, form, 0, limit_a)]}
            if kind == "Absolute":
                schedule["startSchedule"] = format_time(self._start_ms())
            if await self._write(connector, form, 0, {"chargingProfileKind": kind}, schedule):
                return True
        return False

    async def write_expiring(
        self, connector: Connector, limit_a: float, life_s: int, *, may_stack: bool
    ) -> bool:
        """Set a limit that gives way to the port's safe one. Returns whether it was accepted.

        `may_stack` says that the safe limit is there already, as a lasting profile.
        """
        for form in [form for form in self._forms if may_stack or not form.stacked]:
            start_ms, duration_s = self._start_ms(), BACKDATED_S + life_s
            profile: Payload = {"chargingProfileKind": "Absolute"}
            periods = [_period(connector, form, 0, limit_a)]
            schedule: Payload = {"startSchedule": format_time(start_ms), "chargingSchedulePeriod": periods}
            if form.stacked:
                profile["validTo"], schedule["duration"] = (
                    format_time(start_ms + duration_s * 1000),
                    duration_s,
                )
            else:
                periods.append(_period(connector, form, duration_s, connector.target.safe_a))
            if await self._write(connector, form, int(form.stacked), profile, schedule):
                return True
        return False

    def _start_ms(self) -> int:
        return (self._charger.now_ms() // 1000 - BACKDATED_S) * 1000

    async def _write(
        self, connector: Connector, form: Form, level: int, profile: Payload, schedule: Payload
    ) -> bool:
        number = connector.target.connector
        profile = {
            "chargingProfileId": 2 * number - 1 + level,
            "stackLevel": level,
            "chargingProfilePurpose": "TxDefaultProfile",
            **profile,
            "chargingSchedule": {"chargingRateUnit": form.unit, **schedule},
        }
        result = await self._charger.call(
            "SetChargingProfile", {"connectorId": number, "csChargingProfiles": profile}
        )
        if accepted := _status(result) == "accepted":
            self._forms = sorted(self._forms, key=lambda each: (each.unit != form.unit, each != form))
        return accepted


def _period(connector: Connector, form: Form, start_s: int, limit_a: float) -> Payload:
    target, phases = connector.target, connector.wanted_phases
    limit = math.floor(min(limit_a, target.rating_a) * 10 + 1e-6) / 10
    if form.unit == "W":
        phases = phases or target.phases
        limit = math.ceil(limit * target.volts * phases - 1e-6)
    return {"startPeriod": start_s, "limit": limit, **({"numberPhases": phases} if phases else {})}


def _status(result: Payload) -> str:
    return str(result.get("status")).lower()
