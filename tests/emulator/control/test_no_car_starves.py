"""With room in the supply, any car that would charge at some current up to the rating is soon charging."""

import math

from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from benchmarks.ground_truth import run_with_truth
from emulator.setup.options import Options
from tests.emulator.engine.harness import WALLBOX, replay_file

TURN_S = 300


@st.composite
def stations(draw):
    rating_a = draw(st.sampled_from([16, 32]))
    state = st.sampled_from("BC")
    return {
        "rating_a": rating_a,
        "needs_a": draw(st.integers(6, rating_a)),
        "waits_in": draw(state),
        "sleeps_in": draw(st.none() | state),
        "more": draw(
            st.sets(st.sampled_from(["slow-release", "car-power-factor", "car-stays-in-c", "standby-draw"]))
        ),
        "others": draw(st.integers(0, 2)),
        "spare_a": draw(st.sampled_from([0, 0.5, 3, 40])),
        "scheduler": draw(st.sampled_from(["fair", "fcfs", "edf", "llf", "uncontrolled"])),
        "reaction_s": draw(st.sampled_from([0, 2, 20])),
    }


def seconds_until_charging(
    folder, *, rating_a, needs_a, waits_in, sleeps_in, more, others, spare_a, scheduler, reaction_s
):
    """The car at port 1 comes first and leaves first. Each other car has room for its 6 A."""
    faults = [
        {"kind": "car-min-current", "amps": needs_a, "state": waits_in},
        *({"kind": each} for each in sorted(more)),
    ]
    faults += [{"kind": "car-asleep", "state": sleeps_in}] if sleeps_in else []
    path = replay_file(
        folder,
        [("1", 0, 0.5, 99), *((str(2 + n), 0.001, 0.51, 50) for n in range(others))],
        [{**WALLBOX, "amps": rating_a, "count": 3}],
        site={"limit_kw": 0.69 * (needs_a + 6 * others + spare_a) + 0.01 * ("standby-draw" in more) + 1e-6},
        control={"scheduler": scheduler},
        car_reaction=f"{reaction_s}s",
        faults=[{"ports": [1], "at": "0s", **fault} for fault in faults],
    )
    truth = run_with_truth(path, folder / "out", Options())
    if scheduler != "uncontrolled":
        assert truth.results.summary["limit_violations"] == 0
    start_ms = truth.simulation.plan.timing.start_ms
    return next(((at_ms - start_ms) / 1000 for at_ms, amps, _ in truth.moments if amps[0] >= 6), math.inf)


@settings(max_examples=20, phases=[Phase.generate])
@given(stations())
@example(
    {"rating_a": 16, "needs_a": 9, "waits_in": "B", "sleeps_in": "C", "more": set()}
    | {"others": 1, "spare_a": 0.5, "scheduler": "fair", "reaction_s": 0}
)
def test_any_car_that_would_charge_does_so_within_the_time_that_the_manual_states(tmp_path_factory, station):
    waited_s = seconds_until_charging(tmp_path_factory.mktemp("starved"), **station)
    # Only `fair` offers this car less than it could have, and then it may have to wait for its turn.
    shares = station["scheduler"] == "fair" and station["others"]
    assert waited_s <= (8 * 60 + TURN_S * station["others"] if shares else 2 * 60)
