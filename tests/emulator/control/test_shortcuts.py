"""Leaving out plans and reading rows in batches must change nothing but the time that a run takes."""

import asyncio
from functools import partial

import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from emulator import open_run
from emulator.allocation.schedulers.fair import Fair
from emulator.allocation.schedulers.planning import answer_holds_until_ms
from emulator.control.load_manager import LoadManager
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.faults import FAULT_KINDS
from scenarios.loader import build_scenario, load_scenario
from tests.emulator.allocation.schedulers.views import view_of
from tests.emulator.engine.harness import TABLES, WALLBOX, scenario_file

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
        "per_day": draw(st.integers(5, 40)),
        "shape": "flat",
        "stay": ["30m", "9h"],
        "single_phase_share": 0.3,
        "battery": draw(st.sampled_from(["none", "two-stage"])),
    }
    if visitors["battery"] != "none":
        visitors["initial_soc"] = [0.4, 0.9]
    fleet = {"count": 12, "battery": "two-stage", "early_unplug": 0.3, "initial_soc": [0.3, 0.9]}
    return {
        "start": "2026-01-31T05:00:00Z",
        "duration": "26h",
        "timezone": "Europe/Oslo",
        "seed": draw(st.integers(0, 10_000)),
        "meter_interval": draw(st.sampled_from(["7m", "15m", "1h"])),
        "ports": [{**WALLBOX, "count": 4, "feeder": "main"}, {"count": 2, "level": 1}],
        "feeders": [{"name": "main", "limit_a": draw(st.sampled_from([13, 25, 40, 80]))}],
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
