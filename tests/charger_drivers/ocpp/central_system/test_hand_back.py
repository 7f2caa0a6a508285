"""What stays on a real charger after a run, and after a crash."""

import asyncio
import copy
import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.charger_drivers.ocpp.central_system.rig import ocpp_scenario, run_beside
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until

A_YEAR_S = 365 * 86_400


class Owned(Wallbox):
    """A 32 A charger, which may hold a lasting profile of its owner's."""

    car_a = rating_a = 32

    def __init__(self, own_a=None, level=0, top_level=8):
        super().__init__()
        self.keys["ChargeProfileMaxStackLevel"] = str(top_level)
        if own_a is not None:
            schedule = {
                "chargingRateUnit": "A",
                "chargingSchedulePeriod": [{"startPeriod": 0, "limit": own_a}],
            }
            self.profiles[level] = {"chargingProfileId": 1, "chargingSchedule": schedule}
        self.as_found = self.state()

    def state(self):
        return copy.deepcopy((self.profiles, self.keys))

    async def be_controlled(self, url):
        await self.switch_on(url)
        await self.begin_charging("A")
        await until(lambda: "Current.Import" in self.keys["MeterValuesSampledData"])
        await until(lambda: self.limit_a() >= 10 and self.profiles != self.as_found[0])


def control(folder, box, then=None, port=(), resume=False, **keys):
    async def script(url, simulation):
        await box.be_controlled(url)
        if then:
            await then(simulation)

    path = ocpp_scenario(folder, ports=[{"ocpp_id": "BOX", "amps": 32, **dict(port)}], **keys)
    results, outcome = run_beside(path, script, allow_writes=True, resume=resume)
    return results, "".join(outcome.not_restored.values())


@pytest.mark.parametrize(
    ("own_a", "level", "top_level"), [(None, 0, 8), (None, 0, 0), (12, 0, 8), (12, 0, 1), (12, 8, 8)]
)
def test_without_a_limit_nothing_of_ours_stays_after_the_end_or_a_crash(tmp_path, own_a, level, top_level):
    box = Owned(own_a, level, top_level)

    async def crash(_):
        assert box.limit_a(in_s=121) == (own_a or 32)

    results, unrestored = control(tmp_path, box, crash)
    assert (box.state(), unrestored) == (box.as_found, "")
    assert "would go back to its own limit within 120 s" in set(results.table("events").detail)


@pytest.mark.parametrize(("own_a", "left_a"), [(None, 10), (16, 10), (8, 8), (0, 0)])
def test_under_a_limit_it_keeps_its_own_current_only_if_that_fits(tmp_path, own_a, left_a):
    box = Owned(own_a)

    async def crash(_):
        assert box.limit_a(in_s=121) == left_a

    _, unrestored = control(tmp_path, box, crash, site={"limit_kw": 6.9})
    assert (box.limit_a(), box.limit_a(in_s=A_YEAR_S), box.keys) == (left_a, left_a, box.as_found[1])
    assert (box.state() == box.as_found) == (own_a == left_a) == ("keeps a limit of 10 A" not in unrestored)


def test_a_run_without_a_limit_clears_what_one_with_a_limit_left(tmp_path):
    box = Owned()
    control(tmp_path, box, site={"limit_kw": 6.9})
    shutil.rmtree(tmp_path / "out")
    assert control(tmp_path, box)[1] == ""
    assert box.state() == box.as_found


def test_a_profile_that_ours_had_to_replace_is_put_back_and_named(tmp_path):
    box = Owned(12, top_level=0)
    assert "replaced by another with the same limit, 12 A" in control(tmp_path, box)[1]
    assert (box.limit_a(), box.limit_a(in_s=A_YEAR_S)) == (12, 12)


def test_a_charger_that_clears_nothing_and_hides_its_keys_is_left_safe_and_named(tmp_path):
    class Stubborn(Owned):
        def answer(self, action, payload):
            refused = ("ClearChargingProfile", "GetConfiguration", "GetCompositeSchedule")
            return {"status": "NotSupported"} if action in refused else super().answer(action, payload)

    _, unrestored = control(tmp_path, box := Stubborn(), port={"safe_a": 7})
    assert (box.limit_a(), box.limit_a(in_s=A_YEAR_S)) == (7, 7)
    assert "its MeterValueSampleInterval could not be set back" in unrestored


def test_a_charger_that_has_gone_offline_is_named_with_what_it_keeps(tmp_path):
    box = Owned()
    _, unrestored = control(tmp_path, box, lambda _: box.disconnect(), site={"limit_kw": 6.9})
    assert unrestored.endswith("a limit of 10 A, MeterValueSampleInterval, MeterValuesSampledData")


def test_what_was_found_is_in_the_ledger_before_it_is_changed_and_outlasts_a_kill(tmp_path):
    out, killed = tmp_path / "out", tmp_path / "killed.sqlite"

    class Watching(Owned):
        def on_ChangeConfiguration(self, key, value):
            answer = super().on_ChangeConfiguration(key, value)
            if "Current.Import" in value and not killed.exists():
                with (
                    closing(sqlite3.connect(out / "run.sqlite")) as live,
                    closing(sqlite3.connect(killed)) as to,
                ):
                    live.backup(to)
                self.at_kill = self.state()
            return answer

    control(tmp_path, box := Watching(8), site={"limit_kw": 6.9})
    (box.profiles, box.keys), box._turn = box.at_kill, asyncio.Lock()
    killed.replace(out / "run.sqlite")
    killed.touch()
    assert control(tmp_path, box, resume=True, site={"limit_kw": 6.9})[1] == ""
    assert box.state() == box.as_found


def test_a_run_that_is_resumed_after_a_normal_end_hands_back_what_the_owner_has_set_since(tmp_path):
    control(tmp_path, Owned(12))
    box = Owned()
    box.keys["MeterValueSampleInterval"] = "300"
    box.as_found = box.state()
    assert control(tmp_path, box, resume=True)[1] == ""
    assert box.state() == box.as_found
