"""A mock charger, written from the OCPP 1.6 text. It imports nothing of chargeloop."""

import asyncio
import base64
import json
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count

from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

ENERGY = "Energy.Active.Import.Register"
FIRST_WH = 120_000
SILENCE = object()


async def until(condition, what="the condition"):
    for _ in range(6000):
        if result := condition():
            return result
        await asyncio.sleep(0.01)
    raise AssertionError(f"gave up waiting for {what}")


class Wallbox:
    """One 16 A connector at 3 x 230 V, whose car takes up to `car_a`. Subclasses misbehave."""

    car_a, rating_a = 10, 16
    serial = "0001"

    def __init__(self, identity="BOX", connector=1):
        self.identity, self.connector = identity, connector
        self.keys = {
            "ChargingScheduleAllowedChargingRateUnit": "Current",
            "ChargeProfileMaxStackLevel": "8",
            "MeterValueSampleInterval": "60",
            "MeterValuesSampledData": ENERGY,
        }
        self.profiles, self.received = {}, []
        self.transaction, self.status, self.meter_wh = None, "Available", FIRST_WH
        self._ids, self._answers, self._turn, self._tasks = count(), {}, asyncio.Lock(), []

    async def connect(self, url, password=None):
        self.url, headers = url, {}
        if password is not None:
            secret = password if isinstance(password, bytes) else password.encode()
            token = base64.b64encode(f"{self.identity}:".encode() + secret).decode()
            headers["Authorization"] = f"Basic {token}"
        self.socket = await connect(
            f"{url}/ocpp/{self.identity}", subprotocols=["ocpp1.6"], additional_headers=headers, proxy=None
        )
        self.later(self._listen(self.socket))

    async def disconnect(self):
        await self.socket.close()

    def later(self, coroutine):
        async def quietly():
            with suppress(ConnectionClosed):
                await coroutine

        self._tasks.append(asyncio.create_task(quietly()))

    async def _listen(self, socket):
        async for text in socket:
            kind, call_id, *rest = json.loads(text)
            if kind != 2:
                self._answers[call_id].set_result(rest[0] if kind == 3 else {"error": rest[0]})
                continue
            self.received.append(tuple(rest))
            if (result := self.answer(*rest)) is not SILENCE:
                await socket.send(self.frame(call_id, rest[0], result))

    def frame(self, call_id, action, result):
        return json.dumps([3, call_id, result])

    async def call(self, action, **payload):
        async with self._turn:
            call_id = f"c{next(self._ids)}"
            self._answers[call_id] = asyncio.get_running_loop().create_future()
            await self.socket.send(json.dumps([2, call_id, action, payload]))
            return await asyncio.wait_for(self._answers[call_id], 60)

    def answer(self, action, payload):
        return getattr(self, f"on_{action}")(**payload)

    def on_GetConfiguration(self, key):
        known = [
            {"key": each, "readonly": False, "value": self.keys[each]} for each in key if each in self.keys
        ]
        return {"configurationKey": known}

    def on_ChangeConfiguration(self, key, value):
        self.keys[key] = value
        return {"status": "Accepted"}

    def on_SetChargingProfile(self, connectorId, csChargingProfiles):
        self.on_ClearChargingProfile(csChargingProfiles["chargingProfileId"])
        self.profiles[csChargingProfiles["stackLevel"]] = csChargingProfiles
        return {"status": "Accepted"}

    def on_ClearChargingProfile(self, id):
        before = self.profiles
        self.profiles = {level: each for level, each in before.items() if each["chargingProfileId"] != id}
        return {"status": "Unknown" if self.profiles == before else "Accepted"}

    def on_GetCompositeSchedule(self, connectorId, duration):
        periods = [{"startPeriod": at_s, "limit": self.limit_a(at_s)} for at_s in range(0, duration, 3600)]
        schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}
        return {"status": "Accepted", "chargingSchedule": schedule}

    def expiry(self):
        """When the profile that expires does so, if there is one."""
        return next((each["validTo"] for each in self.profiles.values() if "validTo" in each), None)

    def on_TriggerMessage(self, requestedMessage, connectorId):
        is_status = requestedMessage == "StatusNotification"
        self.later(self.report(self.status) if is_status else self.sample(context="Trigger"))
        return {"status": "Accepted"}

    def limit_a(self, in_s=0):
        """The highest level that is not silent decides."""
        time = datetime.now(UTC) + timedelta(seconds=in_s)
        for _, profile in sorted(self.profiles.items(), reverse=True):
            schedule = profile["chargingSchedule"]
            start = datetime.fromisoformat(schedule["startSchedule"]) if "startSchedule" in schedule else time
            elapsed_s = (time - start).total_seconds()
            if 0 <= elapsed_s < schedule.get("duration", float("inf")):
                begun = [
                    each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= elapsed_s
                ]
                return begun[-1]["limit"] / (690 if schedule["chargingRateUnit"] == "W" else 1)
        return self.rating_a

    def draws_a(self):
        return min(self.car_a, self.limit_a()) if self.status == "Charging" else 0

    def stamp(self, ago_min=0):
        return (datetime.now(UTC) - timedelta(minutes=ago_min)).isoformat(timespec="milliseconds")

    def register(self):
        return self.meter_wh

    def values(self, amps, context):
        currents = [
            {"value": str(amps), "measurand": "Current.Import", "unit": "A", "phase": phase}
            for phase in ("L1", "L2", "L3")
        ]
        power = {"value": str(amps * 690), "measurand": "Power.Active.Import", "unit": "W"}
        return [{"value": str(self.register()), "context": context}, power, *currents]

    async def boot(self):
        await self.call(
            "BootNotification",
            chargePointVendor="V",
            chargePointModel="M",
            chargePointSerialNumber=self.serial,
        )

    async def report(self, status):
        self.status = status
        await self.call(
            "StatusNotification",
            connectorId=self.connector,
            errorCode="NoError",
            status=status,
            timestamp=self.stamp(),
        )

    async def sample(self, ago_min=0, amps=None, context="Sample.Periodic"):
        values = self.values(self.draws_a() if amps is None else amps, context)
        await self.call(
            "MeterValues",
            connectorId=self.connector,
            meterValue=[{"timestamp": self.stamp(ago_min), "sampledValue": values}],
            **({"transactionId": self.transaction} if self.transaction else {}),
        )

    async def start(self, card, ago_min=0):
        self.start_call = {
            "connectorId": self.connector,
            "idTag": card,
            "meterStart": self.register(),
            "timestamp": self.stamp(ago_min),
        }
        answer = await self.call("StartTransaction", **self.start_call)
        self.transaction = answer["transactionId"]
        return answer

    async def stop(self, ago_min=0):
        self.stop_call = {
            "transactionId": self.transaction,
            "meterStop": self.register(),
            "timestamp": self.stamp(ago_min),
        }
        self.transaction = None
        await self.call("StopTransaction", **self.stop_call)

    async def switch_on(self, url, password=None):
        await self.connect(url, password)
        await self.boot()
        await self.report("Available")

    async def begin_charging(self, card):
        await self.report("Preparing")
        await self.start(card)
        await self.report("Charging")
        await self.sample()

    async def charge_last_hour(self, card):
        """Report an hour at 10 A, which is 6.9 kWh, and go on charging."""
        await self.report("Preparing")
        await self.start(card, ago_min=60)
        await self.report("Charging")
        for ago_min in range(50, -1, -10):
            self.meter_wh += 1150
            await self.sample(ago_min, amps=10)

    async def leave(self):
        await self.stop()
        await self.report("Available")
