"""`--link ocpp` against `--link direct`."""

import asyncio
import random
from contextlib import asynccontextmanager

import pandas as pd
import pytest

from chargeloop import open_run, run
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file


def fleet(folder, **keys):
    ports = [{"count": 2, "level": 1}, {"count": 2}]
    return scenario_file(folder, duration="20h", meter_interval="2h", ports=ports, fleet={"count": 9}, **keys)


def shared_supply(folder, **more):
    stays = [("1", 0, 2, 9), ("2", 0.3, 3, 30), ("3", 0.7, 1.5, 30), ("1", 2, 3, 2.345)]
    keys = {"site": {"limit_kw": 14}, "control": {"scheduler": "fair", "interval": "30m"}}
    return replay_file(folder, stays, [{**WALLBOX, "count": 3}], meter_interval="30m", **keys, **more)


def assert_same_grants_and_energy(direct, linked):
    pd.testing.assert_frame_equal(direct.table("periods"), linked.table("periods"))
    assert (direct.table("sessions").energy_kwh > 0).sum() >= 4
    pd.testing.assert_frame_equal(direct.table("sessions"), linked.table("sessions"), rtol=0, atol=1e-3)
    assert linked.table("events").empty


def run_linked(path, hook, **options):
    options = Options(link="ocpp", watch_traffic=True, **options)
    return asyncio.run(run_scenario(load_scenario(path), options, path.parent / "ocpp", [hook]))


@pytest.mark.parametrize("station", [fleet, shared_supply])
@pytest.mark.parametrize("drop_share", [0, 0.12])
def test_ocpp_gives_the_results_of_direct_even_if_connections_drop(tmp_path, station, drop_share):
    path, rng, dropped = station(tmp_path), random.Random(1), []

    @asynccontextmanager
    async def drop_at_random(simulation):
        def maybe_drop(exchange):
            if exchange.answered and rng.random() < drop_share:
                dropped.append(exchange.action)
                link = simulation.connections.charge_points._link_of(exchange.port)
                link.point.hang_up(abruptly=True)
                link.review()

        simulation.connections.traffic_listeners.append(maybe_drop)
        yield

    run_linked(path, drop_at_random)
    assert_same_grants_and_energy(
        run(path, out=tmp_path / "direct", report=False), open_run(tmp_path / "ocpp")
    )
    assert not drop_share or {"MeterValues", "SetChargingProfile", "StatusNotification"} <= set(dropped)


def direct_and_linked(path):
    return [run(path, out=path.parent / link, link=link, report=False) for link in ("direct", "ocpp")]


@pytest.mark.parametrize("state", ["B", "C"])
def test_a_sleeping_car_is_woken_as_over_the_direct_link(tmp_path, state):
    faults = [{"kind": "car-asleep", "at": "0s", "state": state}]
    path = replay_file(
        tmp_path,
        [("1", 0, 1, 30), ("2", 0, 1, 30)],
        [{**WALLBOX, "count": 2}],
        site={"limit_kw": 6.9},
        control={"scheduler": "fair", "interval": "20m"},
        faults=faults,
    )
    direct, linked = direct_and_linked(path)
    assert "wake-up" in set(linked.table("events").kind)
    assert 6.5 < linked.summary["energy_kwh"] < 6.9
    pd.testing.assert_frame_equal(direct.table("sessions"), linked.table("sessions"), rtol=0, atol=1e-3)


@pytest.mark.parametrize("kind", ["ocpp-slow-samples", "ocpp-no-meter-values"])
def test_a_port_that_sends_no_sample_on_request_is_booked_from_its_other_messages(tmp_path, kind):
    stays = [("1", 0.01, 0.26, 30), ("1", 0.26, 0.51, 1.234), ("1", 0.61, 0.71, 30)]
    path = replay_file(tmp_path, stays, [WALLBOX], duration="1h", faults=[{"kind": kind, "at": "0s"}])
    direct, linked = (each.table("sessions") for each in direct_and_linked(path))
    assert direct.energy_kwh[1] == pytest.approx(1.234)
    assert linked.energy_kwh.tolist() == pytest.approx(direct.energy_kwh.tolist(), abs=1e-3)
    assert set(linked.quality) == {"metered"}  # as at a real charger, by the start and the stop


def test_an_interrupted_run_resumes_to_the_same_results(tmp_path):
    path = shared_supply(tmp_path)

    @asynccontextmanager
    async def interrupt(simulation):
        def look(exchange):
            if exchange.action == "StartTransaction" and exchange.port == 2:
                simulation.stop()

        simulation.connections.traffic_listeners.append(look)
        yield

    assert run_linked(path, interrupt).status == "interrupted"
    linked = run(path, out=tmp_path / "ocpp", link="ocpp", resume=True, report=False)
    assert_same_grants_and_energy(run(path, out=tmp_path / "direct", report=False), linked)


@pytest.mark.parametrize(
    "kind",
    ["default-read-at-start", "relative-only", "levels-refused", "watts-only", "total-power-zero", "no-boot"],
)
def test_limits_reach_a_charge_point_that_takes_them_in_only_one_way(tmp_path, kind):
    direct, linked = direct_and_linked(shared_supply(tmp_path, faults=[{"kind": f"ocpp-{kind}", "at": "0s"}]))
    assert linked.table("sessions").energy_kwh.tolist() == pytest.approx(
        direct.table("sessions").energy_kwh, abs=0.02
    )
    assert linked.summary["peak_kw"] <= 14


METER_FAULTS = ["meter-spike", "meter-freeze", "meter-nan", "refusal", "reboot", "ocpp-no-meter-values"]
LASTING_FAULTS = [
    "zero-meter-start",
    "ends-from-zero",
    "samples-from-zero",
    "stop-unknown-id",
    "start-repeated",
]


@pytest.mark.parametrize("seed", range(10))
def test_booked_energy_is_what_the_cars_took_whatever_the_messages_say(tmp_path, seed):
    rng, true_kwh = random.Random(seed), []
    faults = [{"kind": f"ocpp-{LASTING_FAULTS[seed % 5]}", "at": "0s"}] + [
        {
            "kind": rng.choice(METER_FAULTS),
            "at": f"{at + rng.randrange(10)}m",
            "duration": f"{rng.randint(1, 9)}m",
        }
        for at in (10, 40, 100)
    ]
    stays = [("1", 0, 1.2, 30), ("1", 1.3, 2.5, 5), ("2", 0.5, 2.9, 30)]
    path = replay_file(
        tmp_path, stays, [{**WALLBOX, "count": 2}], duration="3h", meter_interval="2m", faults=faults
    )

    @asynccontextmanager
    async def read_the_truth(simulation):
        yield
        flow = simulation.connections.chargers.station.flow(slice(None), simulation.clock.now_ms())
        true_kwh.append((flow.energy_kwh - 1000).sum())

    run_linked(path, read_the_truth)
    results = open_run(tmp_path / "ocpp")
    load = results.table("load")
    assert results.summary["energy_kwh"] == pytest.approx(true_kwh[0], rel=0.002)
    assert (load.energy_kwh * 30).max() <= 2 * 11.04 * 1.01
