import re

import pytest

from chargeloop import run
from emulator.checks.overloads import Excess, Overloads
from tests.emulator.checks.test_limits import on_feeder
from tests.emulator.engine.harness import WALLBOX, replay_file, scenario_file


def curtailed(tmp_path, scheduler, car_reaction="3s"):
    """One car draws 11.04 kW when the limit falls to 6 kW, from 00:30 to 00:40."""
    site = {"limit_kw": 20, "curtailments": [{"at": "30m", "duration": "10m", "limit_kw": 6}]}
    keys = {"site": site, "car_reaction": car_reaction, "control": {"scheduler": scheduler, "settle": "3s"}}
    return replay_file(tmp_path, [("A", 0, 1, 99)], [WALLBOX], **keys)


@pytest.mark.parametrize(
    ("scheduler", "car_reaction", "title", "tone", "length"),
    [
        ("fair", "3s", "Brief excesses", "brief", "3 s"),
        ("fair", "4s", "Overload", "fail", "4 s"),
        ("uncontrolled", "3s", "Overload", "fail", "10 min"),
    ],
)
def test_only_an_excess_that_outlasts_the_reaction_time_is_an_overload(
    cli, tmp_path, scheduler, car_reaction, title, tone, length
):
    done = cli("run", curtailed(tmp_path, scheduler, car_reaction), "--out", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    worst = f":30:00, for {length}: site reached 11.0 kW against a limit of 6 kW"
    assert done.stdout.splitlines()[2].startswith(f"{title}: The load was over a limit for {length}, in 1 ")
    assert re.search(rf"Overloads +{int(tone == 'fail')}\n", done.stdout)
    assert worst in done.stdout and worst in page
    assert f'id="overload" class="alert {tone}"' in page
    assert ('<h4 class="bad"' in page) == (tone == "fail")


def test_brief_excesses_in_quick_succession_become_an_overload():
    def overloads(every_s):
        tally = Overloads(1, 10_000)
        return [
            tally.add(Excess(0, at, at + 9000, 12, 10, 0)) for at in range(0, 6000 * every_s, 1000 * every_s)
        ]

    # Each adds 9 s, and the second between two takes 0.1 s off: the fifth makes 44.6 s of the 40 s allowed.
    assert overloads(10) == [False] * 4 + [True, False]
    assert not any(overloads(100))


def test_the_worst_excesses_are_overloads_first_and_list_a_feeders_phases_once():
    tally = Overloads(3, 10_000)
    for row, amps in enumerate([20, 90, 30]):
        tally.add(Excess(row, 0, 9000, amps, 16, 0))
    tally.add(Excess(0, 100_000, 111_000, 17, 16, 0))
    assert [(overload, each.worst) for overload, each in tally.worst([])] == [(True, 17), (False, 90)]


def test_a_feeder_is_overloaded_by_export_from_the_instant_that_a_car_is_full(tmp_path):
    # The roof gives 40 A a phase. The car takes 16 A of it, and has its 0.9 kWh after 293.4783 s.
    results = on_feeder(tmp_path, [("A", 0, 1, 0.9)], 32, solar={"kw": 27.6, "feeder": "main"})
    summary = results.summary
    assert (summary["limit_overloads"], summary["limit_excess_a"]) == (3, pytest.approx(8))
    assert summary["limit_excess_s"] == pytest.approx(3600 - 293.479)
    assert results.table("events")["detail"][0] == "feeder main L1: 40.0 of 32 A, in export"


def test_the_terminal_names_an_export_and_the_sites_limit_allows_any(cli, tmp_path):
    keys = {"duration": "1h", "arrivals": {"per_day": 0.001}, "site": {"limit_kw": 11}}
    keys |= {"ports": [{**WALLBOX, "count": 1, "feeder": "f"}], "solar": {"kw": 60, "feeder": "f"}}
    path = scenario_file(tmp_path, **keys, feeders=[{"name": "f", "limit_a": [32, 99, 99]}])
    lines = cli("run", path, "--out", tmp_path / "out").stdout.splitlines()
    assert lines[2:5] == [
        "Overload: The load was over a limit for 1 h, in 1 overload.",
        "  feeder f L1 reached 87.0 A in export against a limit of 32 A",
        "  The worst:",
    ]


@pytest.mark.parametrize("kind", ["site-meter-frozen", "ct-reversed", "inverter-asleep"])
def test_a_fault_of_a_site_meter_does_not_lengthen_the_reaction_time(tmp_path, kind):
    keys = {
        "duration": "1h",
        "building.kw": 1,
        "meters": [{"name": "grid"}],
        "faults": [{"kind": kind, "at": "1m"}],
    }
    summary = run(curtailed(tmp_path, "fair"), out=tmp_path / "out", set=keys, report=False).summary
    assert summary["limit_reaction_s"] == 5 + 10 + 3  # a poll, the age of its values, and the cars' time
