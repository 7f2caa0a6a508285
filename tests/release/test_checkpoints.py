"""Runs that a release was killed in."""

import asyncio
import time
from contextlib import asynccontextmanager
from datetime import UTC, datetime

import pandas as pd
import pytest

from chargeloop import InputError, open_run, run, serve
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from tests.charger_drivers.ocpp.central_system.wallbox import Wallbox, until
from tests.release.stored import FIXTURES, RELEASES, killed, recorded, set_endpoints

# Each is 0.1 kWh further on than what the logger first read.
METERS = {"ports.0.meter_kwh": 1000.1, "ports.1.meter_kwh": 2000.1}


@pytest.fixture
def killed_a_minute_ago(tmp_path, monkeypatch):
    """A logger's scenario and folder. The time of day is put back, since the fixtures grow older."""

    def copy(name):
        time_ns = time.time_ns
        behind_ns = time_ns() - pd.Timestamp(recorded(name)["summary"]["end"]).value - 60 * 10**9
        monkeypatch.setattr(time, "time_ns", lambda: time_ns() - behind_ns)
        monkeypatch.setattr(time, "time", lambda: time.time_ns() / 1e9)
        return killed(name, tmp_path)

    return copy


def resume(scenario, folder, script, **options):
    """Resume the run until `script(simulation)` returns."""

    @asynccontextmanager
    async def play(simulation):
        playing = asyncio.create_task(script(simulation))
        playing.add_done_callback(lambda _: simulation.stop())
        yield
        playing.result()

    asyncio.run(run_scenario(load_scenario(scenario), Options(resume=True, **options), folder, [play]))
    return open_run(folder)


async def gaps_are_bridged(folder, count):
    await until(lambda: (open_run(folder).table("events")["kind"] == "gap-bridged").sum() >= count)


def assert_books_follow_the_counters(results, before):
    sessions, meter_kwh = results.table("sessions"), results.table("readings").groupby("port")["meter_kwh"]
    assert sessions[["session", "start"]].equals(before[["session", "start"]])
    assert sessions["energy_kwh"].tolist() == pytest.approx((meter_kwh.last() - meter_kwh.first()).tolist())
    assert sessions["energy_kwh"].min() > 0.09
    assert results.table("load")["energy_kwh"].sum() == pytest.approx(sessions["energy_kwh"].sum())


@pytest.mark.parametrize("release", RELEASES)
def test_a_virtual_run_is_refused_with_the_reason_and_left_as_it_is(tmp_path, release):
    scenario, folder = killed(f"{release}/killed-run", tmp_path)
    before = open_run(folder).summary
    with pytest.raises(InputError, match=rf"chargeloop {release} began it.*Finish it with {release}"):
        run(scenario, out=folder, resume=True)
    assert open_run(folder).summary == before


@pytest.mark.parametrize("release", RELEASES)
def test_a_logger_of_modbus_chargers_carries_on_in_its_ledger(killed_a_minute_ago, release):
    scenario, folder = killed_a_minute_ago(f"{release}/killed-logger")
    before = open_run(folder).table("sessions")
    with serve(FIXTURES / "inputs" / "chargers.toml", set=METERS, parked_cars=True, speed=1) as station:
        set_endpoints(scenario, [station.address(port).endpoint for port in (1, 2)])
        resume(scenario, folder, lambda _: gaps_are_bridged(folder, 2))
        # This time the checkpoint has today's format.
        results = resume(scenario, folder, lambda _: gaps_are_bridged(folder, 4))
    assert_books_follow_the_counters(results, before)


def test_a_logger_with_a_building_and_a_meter_carries_on_and_now_keeps_its_limit(killed_a_minute_ago):
    scenario, folder = killed_a_minute_ago("0.2.0/killed-site")
    before = open_run(folder).table("sessions")
    chargers = FIXTURES / "inputs" / "site-chargers.toml"
    with serve(chargers, set={"ports.0.meter_kwh": 1000.1}, parked_cars=True, speed=1) as station:
        addresses = [station.address(1), station.address(2), station.meter_address()]
        set_endpoints(scenario, [each.endpoint for each in addresses])

        async def script(_):
            await gaps_are_bridged(folder, 2)
            # The building takes 5 kW of the 20 kW, and each car would take 11 kW.
            await until(lambda: 13_000 < station.site().grid_w <= 20_000)

        results = resume(scenario, folder, script, allow_writes=True)
    assert_books_follow_the_counters(results, before)
    assert results.summary["scheduler"] == "fair"
    assert results.summary["building_kwh"] >= recorded("0.2.0/killed-site")["summary"]["building_kwh"] > 0


class LateWallbox(Wallbox):
    def stamp(self, ago_min=0):
        return datetime.fromtimestamp(time.time() - 60 * ago_min, UTC).isoformat(timespec="milliseconds")


def test_an_ocpp_logger_carries_on_with_its_open_transaction(killed_a_minute_ago):
    scenario, folder = killed_a_minute_ago("0.2.0/killed-ocpp")
    box = LateWallbox()
    vars(box).update(recorded("0.2.0/killed-ocpp-charger"))

    async def script(simulation):
        await box.connect(simulation.connections.central.url)
        await box.report("Charging")
        box.meter_wh += 115
        await box.sample(amps=10)
        await box.leave()

    sessions = resume(scenario, folder, script, allow_writes=True).table("sessions")
    # The transaction began at 120,000 Wh, and the release had booked 10 Wh.
    assert list(zip(sessions.vehicle, sessions.energy_kwh, strict=True)) == [("CARD", pytest.approx(0.125))]
    assert sessions.end.notna().all()


@pytest.mark.parametrize("release", RELEASES)
def test_a_logger_whose_books_would_change_their_meaning_is_refused(tmp_path, release):
    scenario, folder = killed(f"{release}/killed-logger", tmp_path)
    with pytest.raises(InputError, match=r"the scenario has changed .*\(carbon\)"):
        run(scenario, out=folder, resume=True, set={"carbon.g_per_kwh": 300})
