"""Eighteen faults that users have reported of real firmware, all in one run and through to the ledger."""

import asyncio
import json
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from tests.charger_drivers.ocpp.central_system.rig import event_kinds, ocpp_scenario, run_beside, sessions_of
from tests.charger_drivers.ocpp.central_system.wallbox import ENERGY, SILENCE, Wallbox, until

REJECTED = {"status": "Rejected"}


class RebootsOnMeasurands(Wallbox):
    """It has no current measurand, accepts it, and reboots for as long as it is set."""

    reboots = 0

    def on_ChangeConfiguration(self, key, value):
        if "Current.Import" in value:
            self.reboots += 1
            self.later(self.boot())
        return super().on_ChangeConfiguration(key, value)

    async def leave(self):
        await until(lambda: self.reboots and self.keys["MeterValuesSampledData"] == ENERGY)
        await super().leave()


class RefusesItsTopLevel(Wallbox):
    def on_GetConfiguration(self, key):
        self.keys["ChargeProfileMaxStackLevel"] = "3"
        return super().on_GetConfiguration(key)

    def on_SetChargingProfile(self, connectorId, csChargingProfiles):
        if csChargingProfiles["stackLevel"] >= 3:
            return REJECTED
        return super().on_SetChargingProfile(connectorId, csChargingProfiles)


class SendsOldBacklog(Wallbox):
    async def boot(self):
        await super().boot()
        for step in range(40):
            self.transaction, self.meter_wh = 70 + step // 10, 100_000 + 500 * step
            await self.sample(ago_min=5000 - 7 * step, amps=6, context="Sample.Backlog")
        self.transaction, self.meter_wh = None, 120_000


class SendsHz(Wallbox):
    def values(self, amps, context):
        return [{"value": "50.0", "measurand": "Frequency", "unit": "Hz"}, *super().values(amps, context)]


class DropsOnFirstCall(Wallbox):
    """The reported call is ChangeAvailability, which is never sent, so this takes any."""

    dropped = False

    def answer(self, action, payload):
        if self.dropped:
            return super().answer(action, payload)
        self.dropped = True
        return SILENCE

    async def switch_on(self, url):
        await super().switch_on(url)
        await until(lambda: self.dropped)
        await self.disconnect()
        await super().switch_on(url)


class IgnoresProfiles(Wallbox):
    def draws_a(self):
        return 10


class TruncatesJson(Wallbox):
    def frame(self, call_id, action, result):
        text = json.dumps([3, call_id, result])
        return text[:-25] if action == "GetConfiguration" else text


class StampsLocalTime(Wallbox):
    hours = 8

    def stamp(self, ago_min=0):
        return f"{datetime.now(UTC) + timedelta(hours=self.hours, minutes=-ago_min):%Y-%m-%dT%H:%M:%S}"


class StampsLocalTimeInTheWest(StampsLocalTime):
    hours = -5


class RepeatsBeginValue(Wallbox):
    def values(self, amps, context):
        return [*super().values(amps, context), {"value": "120000", "context": "Transaction.Begin"}]


class TakesOnlyWatts(Wallbox):
    def on_GetConfiguration(self, key):
        self.keys["ChargingScheduleAllowedChargingRateUnit"] = "power"
        return super().on_GetConfiguration(key)

    def on_SetChargingProfile(self, connectorId, csChargingProfiles):
        if csChargingProfiles["chargingSchedule"]["chargingRateUnit"] != "W":
            return REJECTED
        return super().on_SetChargingProfile(connectorId, csChargingProfiles)


class BlocksRemoteStart(Wallbox):
    def on_RemoteStartTransaction(self, **_):
        return {"status": "Accepted"}


class SamplesSlowly(Wallbox):
    def on_ChangeConfiguration(self, key, value):
        if key == "MeterValueSampleInterval" and int(value) < 60:
            return REJECTED
        return super().on_ChangeConfiguration(key, value)

    def on_TriggerMessage(self, **_):
        return {"status": "Accepted"}


class SendsKwhAsWh(Wallbox):
    def register(self):
        return self.meter_wh // 1000


class HasLongSerial(Wallbox):
    serial = "EVB1A22P4ERI3N170720300600150C6B0"


class IgnoresEarlyCalls(Wallbox):
    early_calls = None

    async def boot(self):
        await asyncio.sleep(0.3)
        self.early_calls = list(self.received)
        await super().boot()


class NeverBootsOrSamples(Wallbox):
    async def boot(self):
        pass

    async def sample(self, *_, **__):
        pass


class TakesOnlyLevelZero(Wallbox):
    def on_SetChargingProfile(self, connectorId, csChargingProfiles):
        if csChargingProfiles["stackLevel"]:
            return REJECTED
        return super().on_SetChargingProfile(connectorId, csChargingProfiles)


class SkipsStop(Wallbox):
    async def stop(self):
        self.transaction = None


class StopsUnknownId(Wallbox):
    async def stop(self):
        self.transaction = 4711
        await super().stop()


MAKES = [Wallbox, *Wallbox.__subclasses__(), StampsLocalTimeInTheWest]
MAKES = [make for make in MAKES if make is Wallbox or make.__module__ == __name__]
MARKED = (SendsKwhAsWh, SkipsStop)


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    boxes, limits_a = {make: make(make.__name__) for make in MAKES}, {}

    async def play(box, url):
        await box.switch_on(url)
        await box.charge_last_hour(f"card{MAKES.index(type(box))}")
        await until(lambda: box.profiles and box.limit_a() == 13, f"the limit of {box.identity}")
        limits_a[type(box)] = box.limit_a(in_s=125)
        await box.leave()

    async def script(url, _):
        await asyncio.gather(*(play(box, url) for box in boxes.values()))

    ports = [{"ocpp_id": make.__name__, "names": [make.__name__], "amps": 13, "safe_a": 7} for make in MAKES]
    path = ocpp_scenario(tmp_path_factory.mktemp("makes"), ports=ports, carbon={"g_per_kwh": 400})
    results, outcome = run_beside(path, script, allow_writes=True)
    assert list(outcome.not_restored) == ["TruncatesJson"]  # its keys could not be read
    return results, boxes, limits_a


@pytest.mark.parametrize("make", MAKES, ids=lambda make: make.__name__)
def test_an_hour_at_ten_amps_is_booked_once_to_its_card(played, make):
    results, boxes, limits_a = played
    [(card, energy_kwh, quality)] = sessions_of(results, make.__name__)
    assert (card, quality) == (f"card{MAKES.index(make)}", "estimated" if make in MARKED else "metered")
    assert energy_kwh == pytest.approx(6.9, abs=0.05 if make is SendsKwhAsWh else 0)
    assert ("session-estimated" in event_kinds(results, make.__name__)) == (make in MARKED)
    # Left alone the limit would have expired, and the run's end has set the same.
    assert (limits_a[make], boxes[make].limit_a(), boxes[make].limit_a(in_s=10**6)) == (7, 7, 7)


def test_every_session_has_its_true_times_and_its_co2(played):
    sessions, now = played[0].table("sessions"), pd.Timestamp.now(UTC)
    assert ((now - pd.to_datetime(sessions.start)).dt.total_seconds() - 3600).abs().max() < 300
    assert sessions.co2_kg.tolist() == pytest.approx((sessions.energy_kwh * 0.4).tolist())
    assert played[0].table("load").energy_kwh.sum() == pytest.approx(sessions.energy_kwh.sum())


def test_no_call_provokes_a_known_fault_twice(played):
    boxes = played[1]
    assert boxes[RebootsOnMeasurands].reboots == 1
    assert boxes[IgnoresEarlyCalls].early_calls == []
    assert {action for box in boxes.values() for action, _ in box.received} <= {
        *("GetConfiguration", "ChangeConfiguration", "SetChargingProfile", "TriggerMessage"),
        *("GetCompositeSchedule", "ClearChargingProfile"),
    }
