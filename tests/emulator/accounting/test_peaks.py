import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chargeloop import run
from tests.emulator.engine.harness import WALLBOX, replay_file


def load_of(path, out, **options):
    load = run(path, out=out, report=False, **options).table("load")
    return load.assign(mean_kw=load["energy_kwh"] * 3600 / (load["end"] - load["start"]).dt.total_seconds())


def test_a_row_counts_the_power_that_is_carried_into_it(tmp_path):
    # The car is full after 20 minutes, 5 minutes into the second row.
    load = load_of(replay_file(tmp_path, [("A", 0, 1, 3.68)]), tmp_path / "out")
    assert load["peak_kw"].tolist() == pytest.approx([11.04, 11.04, 0, 0])


def test_a_car_that_leaves_as_a_row_begins_is_no_part_of_its_peak(tmp_path):
    path = replay_file(tmp_path, [("A", 0, 0.25, 99), ("B", 0, 0.5, 99, {"max_kw": 2})])
    assert load_of(path, tmp_path / "out")["peak_kw"].tolist() == pytest.approx([13.04, 2])


@pytest.mark.parametrize("scheduler", ["uncontrolled", "fair"])
def test_a_short_charge_after_the_cars_reaction_time_has_its_peak(tmp_path, scheduler):
    path = replay_file(tmp_path, [("A", 0, 0.25, 0.1)], car_reaction="2s", control={"scheduler": scheduler})
    assert load_of(path, tmp_path / "out")["peak_kw"].tolist() == pytest.approx([11.04])


def test_no_row_of_a_week_of_depot_peaks_below_its_mean(tmp_path):
    load = load_of("depot", tmp_path / "out", set={"duration": "7d"})
    assert (load["peak_kw"] >= load["mean_kw"] - 1e-9).all()


@pytest.mark.slow
@settings(max_examples=25)
@given(
    stays=st.lists(
        st.tuples(st.integers(0, 60), st.integers(1, 60), st.floats(0.01, 12)), min_size=1, max_size=5
    ),
    reaction=st.sampled_from(["0s", "2s", "3m"]),
    scheduler=st.sampled_from(["uncontrolled", "fair", "edf"]),
    fault=st.sampled_from(["no-reply", "meter-freeze", "reboot", "car-overdraw", "car-ventilation"]),
)
def test_a_peak_is_never_below_the_mean(tmp_path_factory, stays, reaction, scheduler, fault):
    folder = tmp_path_factory.mktemp("peaks")
    path = replay_file(
        folder,
        [(n, at / 60, (at + minutes) / 60, kwh) for n, (at, minutes, kwh) in enumerate(stays)],
        [WALLBOX],
        car_reaction=reaction,
        site={"limit_kw": 20},
        control={"scheduler": scheduler},
        faults=[{"kind": fault, "at": "10m", "duration": "40m"}],
    )
    load = load_of(path, folder / "out")
    assert (load["peak_kw"] >= load["mean_kw"] - 1e-9).all()
