"""`chargeloop.make_env`. A wallbox gives 0.69 kW for each amp, and 11.04 kW in all."""

import asyncio
import threading

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from pytest import approx

import chargeloop
from tests.emulator.engine.harness import WALLBOX, replay_file

DAY = {"duration": "1d", "control.interval": "15m"}


def two_ports(folder, stays, **keys):
    keys = {"duration": "3h", "control": {"interval": "1h"}, "carbon": {"g_per_kwh": 400}} | keys
    return replay_file(folder, stays, [{**WALLBOX, "count": 2}], **keys)


def play(env, action):
    infos, truncated = [], False
    while not truncated:
        observation, _, terminated, truncated, info = env.step(action())
        assert observation in env.observation_space and not terminated
        infos.append(info)
    return infos


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", ["workplace", "office", "paper"])
def test_gymnasium_accepts_the_environment(scenario):
    check_env(chargeloop.make_env(scenario, set={"duration": "8h"}))


def test_an_offer_is_a_share_of_the_rating_and_holds_for_a_car_that_comes_later(tmp_path):
    env = chargeloop.make_env(two_ports(tmp_path, [(1, 0, 3, 50), (2, 0.5, 2, 50)], price={"per_kwh": 0.25}))
    observation, info = env.reset()
    at = env.observation_index
    assert [observation[at[name]].tolist() for name in ("needed_kwh", "hours_left")] == [[50, 0], [3, 0]]
    assert (info["energy_kwh"], observation[at["g_per_kwh+2h"]]) == (0, 400)

    observation, reward, *_, info = env.step([0.5, 1])
    assert (info["energy_kwh"], info["cost"], reward) == approx((11.04, 2.76, 11.04 * 0.6))
    assert observation[at["power_kw"]] == approx([5.52, 11.04])
    assert observation[at["hour"]] == 1
    # Under 6 A is a pause.
    *_, info = env.step([0.3, 0.375])
    assert (info["energy_kwh"], info["unmet_kwh"]) == approx((11.04 + 4.14, 50 - 5.52 - 4.14))
    *_, truncated, info = env.step([7, -1])
    assert truncated and info["energy_kwh"] == approx(2 * 11.04 + 4.14) and info["status"] == "complete"
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])


def test_offers_are_cut_to_fit_the_limit(tmp_path):
    env = chargeloop.make_env(two_ports(tmp_path, [(1, 0, 3, 50), (2, 0, 3, 50)], site={"limit_kw": 13.8}))
    env.reset()
    info = play(env, lambda: [1, 1])[-1]
    assert (info["energy_kwh"], info["peak_kw"], info["limit_violations"]) == approx((3 * 13.8, 13.8, 0))


class Full:
    def schedule(self, view):
        return view.max_a


@pytest.mark.parametrize("scenario", ["workplace", "office"])
def test_an_episode_is_the_run_with_its_seed(scenario, tmp_path):
    env = chargeloop.make_env(scenario, set=DAY)
    env.reset(seed=3)
    play(env, lambda: np.ones(env.action_space.shape))
    ran = chargeloop.run(scenario, set=DAY, seed=3, scheduler=Full(), out=tmp_path / "ran", report=False)
    stepped = env.results(tmp_path / "stepped")
    assert (stepped.folder / "report.html").exists() and ran.summary["energy_kwh"] > 100
    pd.testing.assert_frame_equal(stepped.table("sessions"), ran.table("sessions"), rtol=1e-3)
    with pytest.raises(chargeloop.InputError, match="already holds results"):
        env.results(tmp_path / "ran")


@pytest.mark.parametrize(
    "changes",
    [
        {"control.interval": "50m"},
        {"control.interval": "50m", "building.kw": 5},
        {"solar.kw": 20, "building.kw": 5, "price.export_per_kwh": 0.1, "control.interval": "50m"},
        {"solar.hourly": [0] * 7 + [4, 30, 90] * 3 + [0] * 8, "building.kw": 5, "solar.g_per_kwh": 40},
        {
            "solar.kw": 20,
            "building.hourly": [5, 25] * 12,
            "solar.share": "surplus",
            "control.interval": "20m",
        },
        {"solar.kw": 9, "price.export_per_kwh": 0.1, "storage": {"capacity_kwh": 30, "max_kw": 5}},
        {"faults": [{"kind": "no-reply", "at": "9h", "duration": "70m", "ports": ["1", "2"]}]},
    ],
)
def test_the_running_totals_are_those_of_the_ledger(changes):
    price = {"per_kwh": 0.2, "windows": [{"start": "09:10", "end": "11:00", "per_kwh": 0.5}]}
    env = chargeloop.make_env("workplace", set={"control.interval": "1h", "price": price} | changes)
    observation, _ = env.reset(seed=2)
    env.action_space.seed(1)
    step = 0
    while observation[env.observation_index["hour"]] < 17:
        observation, *_, info = env.step(env.action_space.sample())
        if (step := step + 1) % 3 == 0:
            summary = env.results().summary
            assert info == approx({key: summary[key] for key in info})
    assert info["cost"] > 20


def test_the_agent_sees_what_the_battery_holds(tmp_path):
    storage = {"capacity_kwh": 10, "max_kw": 5, "efficiency": 0.81, "soc": 0.1}
    env = chargeloop.make_env(two_ports(tmp_path, [(1, 2, 3, 5)], solar={"kw": 4}, storage=storage))
    at = env.observation_index["stored_kwh"]
    assert env.reset()[0][at] == approx(1)
    assert env.step([0, 0])[0][at] == approx(1 + 4 * 0.9)


def test_the_reward_can_be_replaced(tmp_path):
    def reward(added, totals):
        return totals["energy_kwh"] - 100 * added["co2_kg"]

    env = chargeloop.make_env(two_ports(tmp_path, [(1, 0, 3, 50)]), reward=reward)
    env.reset()
    assert [env.step([1, 0])[1] for _ in range(2)] == approx([11.04 - 441.6, 22.08 - 441.6])


def test_resets_without_a_seed_begin_with_the_scenarios_and_go_on_to_others():
    env = chargeloop.make_env("workplace", set={"seed": 7})
    seeds = [env.reset()[1]["seed"] for _ in range(3)]
    assert seeds[0] == 7 and len(set(seeds)) == 3


def test_it_needs_no_thread_and_works_inside_an_event_loop():
    async def in_a_notebook():
        env, threads = chargeloop.make_env("office"), threading.active_count()
        env.reset()
        energy_kwh = [env.step(np.ones(8))[-1]["energy_kwh"] for _ in range(24)][-1]
        assert threading.active_count() <= threads
        env.close()
        return energy_kwh

    assert asyncio.run(in_a_notebook()) > 0


@pytest.mark.parametrize(("action", "message"), [([1], "each of the 2 ports"), ([0, np.nan], "the port 2")])
def test_a_bad_action_is_refused_and_the_episode_goes_on(tmp_path, action, message):
    env = chargeloop.make_env(two_ports(tmp_path, [(1, 0, 3, 50)]))
    env.reset()
    with pytest.raises(chargeloop.InputError, match=message):
        env.step(action)
    assert env.step([1, 1])[-1]["energy_kwh"] == approx(11.04)


def test_real_devices_are_refused():
    with pytest.raises(chargeloop.InputError, match="can be stepped"):
        chargeloop.make_env("workplace", set={"ports.0.count": 1, "ports.0.endpoint": "127.0.0.1:1"})
