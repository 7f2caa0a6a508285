"""Leaving out plans and reading rows in batches must change nothing but the time that a run takes."""

import asyncio
import itertools
from functools import partial

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from chargeloop import open_run
from emulator.allocation.schedulers.fair import Fair
from emulator.allocation.schedulers.planning import answer_holds_until_ms
from emulator.control.load_manager import LoadManager
from emulator.engine.runner import run_scenario
from emulator.engine.simulation import Simulation
from emulator.setup.options import Options
from emulator.world.occupancy import Occupancy
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.loader import build_scenario, load_scenario
from tests.emulator.allocation.schedulers.views import view_of
from tests.emulator.engine.harness import (
    START,
    TABLES,
    WALLBOX,
    assert_same_tables,
    replay_file,
    scenario_file,
)

SCHEDULERS = ["uncontrolled", "fair", "fcfs", "edf", "llf", "low-carbon"]
PORT_FAULTS = [
    name
    for name, kind in FAULT_KINDS.items()
    if kind.group != "site meter" and "registers" not in kind.settings
]


def run_once(loaded, out, *, shortcuts):
    asyncio.run(run_scenario(loaded, Options(shortcuts=shortcuts), out))
    return open_run(out)


def assert_same_either_way(loaded, folder):
    quick, thorough = (run_once(loaded, folder / str(each), shortcuts=each) for each in (True, False))
    # Fewer additions round differently in the last bits.
    for name in (*TABLES, "readings"):
        pd.testing.assert_frame_equal(quick.table(name), thorough.table(name), rtol=1e-9, atol=1e-7, obj=name)
    assert quick.summary == {
        key: pytest.approx(value, rel=1e-9, abs=1e-7) if isinstance(value, float) else value
        for key, value in thorough.summary.items()
    }


@st.composite
def faults(draw):
    kind = draw(st.sampled_from(PORT_FAULTS))
    fault = {"kind": kind, "ports": [draw(st.integers(1, 4))], "at": f"{draw(st.integers(1, 80_000))}s"}
    return fault | ({"duration": f"{draw(st.integers(1, 90))}m"} if FAULT_KINDS[kind].lasts else {})


@st.composite
def stations(draw):
    visitors = {
        "per_day": draw(st.integers(5, 60)),
        "shape": draw(st.sampled_from(["flat", "workplace"])),
        "stay": ["30m", "9h"],
        "single_phase_share": 0.3,
        "battery": draw(st.sampled_from(["none", "two-stage"])),
        "queue": draw(st.sampled_from([0, 3])),
    }
    if visitors["battery"] != "none":
        visitors["initial_soc"] = [0.4, 0.9]
    fleet = {"count": 12, "battery": "two-stage", "early_unplug": 0.3, "initial_soc": [0.3, 0.9]}
    wallboxes, feeder_a = draw(st.sampled_from([4, 4, 30])), draw(st.sampled_from([None, 13, 25, 40, 80]))
    return {
        "start": "2026-01-31T05:00:00Z",
        "duration": "26h",
        "timezone": "Europe/Oslo",
        "seed": draw(st.integers(0, 10_000)),
        "meter_interval": draw(st.sampled_from(["7m", "15m", "1h"])),
        "ports": [
            {**WALLBOX, "count": wallboxes} | ({"feeder": "main"} if feeder_a else {}),
            {"count": 2, "level": 1},
        ],
        "feeders": [{"name": "main", "limit_a": feeder_a}] if feeder_a else [],
        "site": {"limit_kw": draw(st.sampled_from([10, 20, 99]))},
        "control": {
            "scheduler": draw(st.sampled_from(SCHEDULERS)),
            "interval": draw(st.sampled_from(["10m", "25m"])),
        },
        "carbon": {"hourly": [200 + 37 * hour % 250 for hour in range(24)]},
        "price": {"per_kwh": 0.3, "windows": [{"start": "22:10", "end": "06:00", "per_kwh": 0.1}]},
        "faults": draw(st.lists(faults(), max_size=3)),
        "outages": draw(st.sampled_from([[], [{"ports": [2], "at": "6h", "duration": "5h"}]])),
        **draw(st.sampled_from([{"arrivals": visitors}, {"arrivals": visitors}, {"fleet": fleet}])),
    }


@settings(max_examples=30, phases=[Phase.generate])
@given(stations())
def test_any_station_gives_the_same_tables_with_and_without_shortcuts(tmp_path_factory, station):
    assert_same_either_way(build_scenario(station, name="any", label="any"), tmp_path_factory.mktemp("both"))


@settings(max_examples=5, phases=[Phase.generate])
@given(stations())
def test_the_moments_at_which_a_run_is_saved_change_no_bit_of_its_tables(tmp_path_factory, station):
    loaded, folder = build_scenario(station, name="any", label="any"), tmp_path_factory.mktemp("both")
    rarely = run_once(loaded, folder / "rarely", shortcuts=True)
    run = Simulation.run

    async def saving_often(self):
        turns, after_turn = itertools.count(), self.clock.after_each_turn or (lambda: None)

        def save_now_and_then():
            after_turn()
            if next(turns) % 17 == 0:
                self.clock.wake(self._committing)

        self.clock.after_each_turn = save_now_and_then
        await run(self)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulation, "run", saving_often)
        assert_same_tables(rarely, run_once(loaded, folder / "often", shortcuts=True))


def test_full_cars_leave_in_one_turn_and_each_keeps_its_own_end_and_carbon(tmp_path, monkeypatch):
    turns_h, act = [], Occupancy.act

    async def noting(self, due_ms):
        await act(self, due_ms)
        turns_h.append((self._clock.now_ms() - START.timestamp() * 1000) / 3_600_000)

    monkeypatch.setattr(Occupancy, "act", noting)
    # At 11.04 kW each is full after an hour or two, but the third is still charging when it leaves.
    stays = [
        ("1", 0, 3, 11.04),
        ("2", 0, 2.5, 22.08),
        ("3", 0, 4, 99),
        ("4", 0, 7, 11.04),
        ("5", 0, 5, 22.08),
    ]
    carbon = {"hourly": [100, 200, 300, 400] * 6}
    path = replay_file(tmp_path, stays, duration="9h", carbon=carbon, control={"scheduler": "uncontrolled"})
    sessions = run_once(load_scenario(path), tmp_path / "out", shortcuts=True).table("sessions")
    assert turns_h == [4, 7]
    assert ((pd.to_datetime(sessions["end"]) - START) / pd.Timedelta("1h")).tolist() == [3, 2.5, 4, 7, 5]
    assert sessions["energy_kwh"].tolist() == pytest.approx([11.04, 22.08, 44.16, 11.04, 22.08])
    assert sessions["co2_kg"].tolist() == pytest.approx([1.104, 3.312, 11.04, 1.104, 3.312])


@pytest.mark.parametrize("name", ["workplace", "depot", "city"])
def test_a_bundled_scenario_gives_the_same_tables_with_and_without_shortcuts(tmp_path, name):
    assert_same_either_way(load_scenario(name, {"duration": "2d"}), tmp_path)


@pytest.mark.parametrize(("limit_a", "holds"), [([6, 6], True), ([6, 0], True), ([0, 6], False)])
def test_fair_is_run_at_the_next_turn_if_that_gives_the_odd_step_to_another_car(limit_a, holds):
    fair, two_cars = Fair(), partial(view_of, 2, [13], next_ms=300_000)
    fair.schedule(two_cars())
    within_turn = two_cars(now_ms=1000, limit_a=limit_a)
    fair.has_turn = within_turn.port[within_turn.limit_a > 0]
    amps = fair.schedule(within_turn)
    assert (answer_holds_until_ms(fair, within_turn, amps, 300_000, lambda *_: 10**9) == 10**9) == holds
    assert (fair.schedule(two_cars(now_ms=300_000, limit_a=amps)).tolist() == amps.tolist()) == holds


def test_no_plan_is_made_while_every_car_has_all_that_it_can_take_even_after_a_fault(tmp_path, monkeypatch):
    planned_h, act = [], LoadManager.act

    async def noting(self, due_ms):
        planned_h.append((due_ms - self._timing.start_ms) / 3_600_000)
        await act(self, due_ms)

    monkeypatch.setattr(LoadManager, "act", noting)
    path = scenario_file(
        tmp_path,
        duration="12h",
        ports=[{**WALLBOX, "count": 2}],
        fleet={"count": 1},
        control={"scheduler": "fair", "period": "12h", "policy": "random"},
        faults=[{"kind": "no-reply", "ports": [2], "at": "3h", "duration": "1h"}],
    )
    run_once(load_scenario(path), tmp_path / "out", shortcuts=True)
    assert [hour for hour in planned_h if 0.1 < hour < 2.5 or hour > 4.5] == []
    assert len([hour for hour in planned_h if 3 <= hour < 4]) == 12


def test_a_users_scheduler_is_still_called_at_every_interval(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from emulator.allocation.schedulers.fair import Fair\n"
        "class Mine(Fair):\n"
        "    def schedule(self, view):\n"
        f"        print(view.now_ms, view.needed_h[0], file=open({str(tmp_path / 'calls')!r}, 'a'))\n"
        "        return super().schedule(view)\n"
    )
    control = {"scheduler": "mine:Mine", "policy": "random"}
    path = scenario_file(tmp_path, duration="1h", ports=[{"count": 1}], fleet={"count": 1}, control=control)
    run_once(load_scenario(path), tmp_path / "out", shortcuts=True)
    times_ms = [int(line.split()[0]) for line in (tmp_path / "calls").read_text().splitlines()]
    assert [(each - times_ms[0]) // 60_000 for each in times_ms] == list(range(0, 60, 5))
