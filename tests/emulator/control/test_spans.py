"""Where spans end, and whether ports are watched, must change nothing but the time that a run takes."""

import asyncio
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from chargeloop import open_run
from charger_drivers.direct import DirectDriver
from emulator.allocation.schedulers.fair import Fair
from emulator.allocation.schedulers.planning import answer_holds_until_ms
from emulator.core.process import Priority, Process
from emulator.engine.runner import run_scenario
from emulator.engine.simulation import Simulation
from emulator.setup.options import Options
from scenarios.fault_kinds import FAULT_KINDS
from scenarios.loader import build_scenario, load_scenario
from tests.emulator.allocation.schedulers.views import view_of
from tests.emulator.engine.harness import (
    TABLES,
    WALLBOX,
    assert_same_tables,
    scenario_file,
)

SCHEDULERS = ["uncontrolled", "fair", "fcfs", "edf", "llf", "low-carbon", "solar", "optimal"]
PORT_FAULTS = [
    name
    for name, kind in FAULT_KINDS.items()
    if kind.group != "site meter" and "registers" not in kind.settings
]


def run_once(loaded, out):
    asyncio.run(run_scenario(loaded, Options(), out))
    return open_run(out)


def assert_close(first, second, rtol=1e-9):
    # Fewer additions round differently in the last bits.
    for name in (*TABLES, "readings"):
        pd.testing.assert_frame_equal(first.table(name), second.table(name), rtol=rtol, atol=1e-7, obj=name)
    assert first.summary == {
        key: pytest.approx(value, rel=rtol, abs=1e-7) if isinstance(value, float) else value
        for key, value in second.summary.items()
    }


def assert_same_when_watched(loaded, folder):
    """A driver that vouches for nothing has every row polled, and a plan made at every interval."""
    exact = run_once(loaded, folder / "exact")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(DirectDriver, "are_exact_since", lambda *_: False)
        assert_close(exact, run_once(loaded, folder / "watched"))


def run_with_cuts(loaded, out, seed, *, ends_holds):
    """At random instants, the span is cut short, booked and saved."""
    rng, run = np.random.default_rng(seed), Simulation.run

    class Cutter(Process):
        priority = Priority.COMMIT

        async def act(self, due_ms):
            await self.simulation._commit_in_turn()
            if ends_holds:
                self.simulation.parts.controller.load_manager.end_hold()
            self.simulation.clock.wake(self, due_ms + 1 + int(rng.exponential(3_600_000)))

    async def cutting(simulation):
        cutter = Cutter()
        cutter.simulation, cutter.due_ms = simulation, simulation.clock.now_ms()
        simulation.clock.add(cutter)
        await run(simulation)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulation, "run", cutting)
        return run_once(loaded, out)


@st.composite
def faults(draw):
    kind = draw(st.sampled_from(PORT_FAULTS))
    fault = {"kind": kind, "ports": [draw(st.integers(1, 4))], "at": f"{draw(st.integers(1, 80_000))}s"}
    return fault | ({"duration": f"{draw(st.integers(1, 90))}m"} if FAULT_KINDS[kind].lasts else {})


@st.composite
def stations(draw, schedulers=SCHEDULERS[:-2], most_faults=0):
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
            "scheduler": draw(st.sampled_from(schedulers)),
            "interval": draw(st.sampled_from(["10m", "25m"])),
        },
        "carbon": {"hourly": [200 + 37 * hour % 250 for hour in range(24)]},
        "price": {"per_kwh": 0.3, "windows": [{"start": "22:10", "end": "06:00", "per_kwh": 0.1}]},
        "faults": draw(st.lists(faults(), max_size=most_faults)),
        "outages": draw(st.sampled_from([[], [{"ports": [2], "at": "6h", "duration": "5h"}]])),
        **draw(st.sampled_from([{"arrivals": visitors}, {"arrivals": visitors}, {"fleet": fleet}])),
    }


@st.composite
def sites(draw, scheduler, *, has_roof=True):
    site = draw(stations([scheduler], most_faults=2)) | {"car_reaction": draw(st.sampled_from(["0s", "2s"]))}
    site["site"]["curtailments"] = [{"at": "7h10m", "duration": "1h", "limit_kw": 9}]
    site["building"] = {"kw": 2, "steps": {"per_day": 20, "kw": [1, 3]}}
    if has_roof:
        site["solar"] = {"hourly": [0] * 7 + [4, 9, 14, 16, 14, 9, 4] + [0] * 10, "clouds": {"per_day": 20}}
    if mode := has_roof and draw(st.sampled_from(["self-consumption", "peak-shaving", None])):
        site["storage"] = {"capacity_kwh": 15, "max_kw": 6, "soc": 0.5, "mode": mode}
    kind = draw(st.sampled_from([None, "site-meter-lost", "site-meter-frozen", "ct-reversed"]))
    site["faults"] += [{"kind": kind, "at": "5h", "duration": "10m"}] * bool(kind)
    return build_scenario(site, name="any", label="any")


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", SCHEDULERS)
@settings(max_examples=3, phases=[Phase.generate])
@given(st.data(), st.integers(0, 99))
def test_cutting_spans_short_changes_no_bit_of_any_table(tmp_path_factory, scheduler, data, seed):
    loaded, folder = data.draw(sites(scheduler)), tmp_path_factory.mktemp("both")
    cut = run_with_cuts(loaded, folder / "cut", seed, ends_holds=False)
    assert_same_tables(run_once(loaded, folder / "whole"), cut)


@pytest.mark.parametrize("scheduler", ["fair", "fcfs", "edf", "llf"])
@settings(max_examples=3, phases=[Phase.generate])
@given(st.data(), st.integers(0, 99))
def test_a_plan_that_is_cut_short_is_followed_by_the_same_flows(tmp_path_factory, scheduler, data, seed):
    # More readings place a taper better within the sunshine, so there is no roof.
    loaded, folder = data.draw(sites(scheduler, has_roof=False)), tmp_path_factory.mktemp("both")
    assert_close(
        run_once(loaded, folder / "whole"), run_with_cuts(loaded, folder / "cut", seed, ends_holds=True)
    )


# A car fills at the second end of a row after a plan, and the next plan is not due for two more.
FILLS_BETWEEN_PLANS = {
    "start": "2026-01-31T05:00:00Z",
    "duration": "26h",
    "timezone": "Europe/Oslo",
    "seed": 625,
    "meter_interval": "7m",
    "ports": [{**WALLBOX, "count": 4, "feeder": "main"}, {"count": 2, "level": 1}],
    "feeders": [{"name": "main", "limit_a": 13}],
    "site": {"limit_kw": 10},
    "control": {"scheduler": "edf", "interval": "25m"},
    "arrivals": {
        "per_day": 49,
        "shape": "workplace",
        "stay": ["30m", "9h"],
        "single_phase_share": 0.3,
        "battery": "two-stage",
        "initial_soc": [0.4, 0.9],
        "queue": 0,
    },
}
# A port falls silent in the middle of a charge, long after its last poll.
SILENT_WHILE_CHARGING = FILLS_BETWEEN_PLANS | {
    "seed": 722,
    "ports": [{**WALLBOX, "count": 4}, {"count": 2, "level": 1}],
    "feeders": [],
    "meter_interval": "1h",
    "arrivals": {
        "per_day": 60,
        "shape": "flat",
        "stay": ["30m", "9h"],
        "single_phase_share": 0.3,
        "battery": "none",
    },
    "faults": [{"kind": "connection-reset", "ports": [2], "at": "6009s", "duration": "80m"}],
}
# An empty station is not polled at the intervals, so nobody sees this.
REBOOT_OF_AN_EMPTY_STATION = SILENT_WHILE_CHARGING | {
    "arrivals": {"per_day": 9, "shape": "workplace"},
    "start": "2026-01-30T00:00:00Z",
    "faults": [{"kind": "reboot", "ports": [4], "at": "23s", "duration": "30m"}],
}
# The first poll after a fault shows nothing new, and must not call for a plan.
HARMLESS_FAULT = {key: value for key, value in FILLS_BETWEEN_PLANS.items() if key != "arrivals"} | {
    "seed": 10_000,
    "meter_interval": "15m",
    "ports": [{**WALLBOX, "count": 30, "feeder": "main"}, {"count": 2, "level": 1}],
    "feeders": [{"name": "main", "limit_a": 40}],
    "control": {"scheduler": "fcfs", "interval": "25m"},
    "fleet": {"count": 12, "battery": "two-stage", "early_unplug": 0.3, "initial_soc": [0.3, 0.9]},
    "faults": [{"kind": "slow-release", "ports": [4], "at": "5081s", "duration": "77m"}],
}


@pytest.mark.slow
@settings(max_examples=15, phases=[Phase.explicit, Phase.generate])
@example(station=FILLS_BETWEEN_PLANS)
@example(station=SILENT_WHILE_CHARGING)
@example(station=REBOOT_OF_AN_EMPTY_STATION)
@example(station=HARMLESS_FAULT)
@given(stations(most_faults=2))
def test_any_station_gives_the_same_tables_when_its_ports_are_watched(tmp_path_factory, station):
    assert_same_when_watched(
        build_scenario(station, name="any", label="any"), tmp_path_factory.mktemp("both")
    )


@pytest.mark.parametrize("name", ["workplace", "depot", "city"])
def test_a_bundled_scenario_gives_the_same_tables_when_its_ports_are_watched(tmp_path, name):
    assert_same_when_watched(load_scenario(name, {"duration": "2d"}), tmp_path)


@pytest.mark.parametrize(("limit_a", "holds"), [([6, 6], True), ([6, 0], True), ([0, 6], False)])
def test_fair_is_run_at_the_next_turn_if_that_gives_the_odd_step_to_another_car(limit_a, holds):
    fair, two_cars = Fair(), partial(view_of, 2, [13], next_ms=300_000)
    fair.schedule(two_cars())
    within_turn = two_cars(now_ms=1000, limit_a=limit_a)
    fair.has_turn = within_turn.port[within_turn.limit_a > 0]
    amps = fair.schedule(within_turn)
    assert (answer_holds_until_ms(fair, within_turn, amps, 300_000, lambda *_: 10**9) == 10**9) == holds
    assert (fair.schedule(two_cars(now_ms=300_000, limit_a=amps)).tolist() == amps.tolist()) == holds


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
    run_once(load_scenario(path), tmp_path / "out")
    times_ms = [int(line.split()[0]) for line in (tmp_path / "calls").read_text().splitlines()]
    assert [(each - times_ms[0]) // 60_000 for each in times_ms] == list(range(0, 60, 5))
