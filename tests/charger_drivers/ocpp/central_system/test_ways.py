"""Finding the way of setting a limit that a real charger obeys."""

import asyncio

import pytest

from charger_drivers.ocpp.central_system import connector, supervisor
from tests.charger_drivers.ocpp.central_system.rig import ocpp_scenario, run_beside
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until

DEFAULT, TX, MAX = "TxDefaultProfile", "TxProfile", "ChargePointMaxProfile"
KINDS = ("Absolute", "Relative")


class Choosy(Wallbox):
    """It follows only profiles of some purposes and kinds. The others it ignores, or rejects."""

    car_a = 16

    def __init__(self, purposes, kinds, rejects, unlimited_a):
        super().__init__()
        self.purposes, self.kinds, self.rejects, self.rating_a = purposes, kinds, rejects, unlimited_a

    def on_SetChargingProfile(self, connectorId, csChargingProfiles):
        fields = csChargingProfiles
        if fields["chargingProfilePurpose"] in self.purposes and fields["chargingProfileKind"] in self.kinds:
            return super().on_SetChargingProfile(connectorId, fields)
        if self.rejects:
            return {"status": "Rejected"}
        self.on_ClearChargingProfile(fields["chargingProfileId"])
        return {"status": "Accepted"}

    async def follow_limit(self):
        while True:
            if (status := "Charging" if self.limit_a() else "SuspendedEVSE") != self.status:
                await self.report(status)
            await self.sample()
            await asyncio.sleep(0.05)


@pytest.mark.parametrize(
    ("purposes", "kinds", "rejects", "unlimited_a"),
    [
        ([TX], KINDS, False, 0),
        ([TX], KINDS, False, 16),
        ([TX], KINDS, True, 16),
        ([DEFAULT], ["Relative"], True, 16),
        ([DEFAULT], ["Relative"], False, 16),
        ([TX], ["Relative"], False, 16),
        ([MAX], KINDS, False, 16),
    ],
)
def test_a_running_charge_gets_its_share_and_is_left_at_its_safe_current(
    tmp_path, monkeypatch, purposes, kinds, rejects, unlimited_a
):
    monkeypatch.setattr(connector, "APPLIES_WITHIN_MS", 100)
    monkeypatch.setattr(supervisor, "TRIGGER_AFTER_MS", (50, 150))
    box = Choosy(purposes, kinds, rejects, unlimited_a)

    async def script(url, _):
        await box.switch_on(url)
        await box.start("A")
        box.later(box.follow_limit())
        await until(lambda: box.draws_a() == 10)

    ports = [{"ocpp_id": "BOX", "safe_a": 7}]
    run_beside(ocpp_scenario(tmp_path, ports=ports, site={"limit_kw": 6.9}), script, allow_writes=True)
    assert (box.limit_a(), box.limit_a(in_s=10**6)) == (7, 7)
