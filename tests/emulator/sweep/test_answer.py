"""`--require`, on made-up results that can be ranked on paper."""

import pytest

from emulator.sweep.answer import Answer
from emulator.sweep.comparison import compare
from emulator.sweep.grid import Run, make_grid
from emulator.sweep.overview import overview_lines
from emulator.sweep.page import render_comparison
from emulator.sweep.pool import Result
from emulator.sweep.ratios import with_ratios
from emulator.sweep.requirements import parse_requirement
from scenarios.errors import InputError
from tests.browser import browser, page  # noqa: F401
from tests.emulator.sweep.studies import read_runs, sweep

VARIATIONS = ["control.scheduler=fair,llf", "ports.0.count=10,20"]


def summary(unmet_kwh, ports, priced):
    """1,000 kWh are wanted. Energy costs 0.30 a kWh and a port 5."""
    energy_kwh = 1000 - unmet_kwh
    found = {"energy_kwh": energy_kwh, "unmet_kwh": unmet_kwh, "ports": ports, "mean_g_per_kwh": 300 + ports}
    costs = {"cost": 0.3 * energy_kwh, "port_cost": 5 * ports, "total_cost": 0.3 * energy_kwh + 5 * ports}
    return found | (costs | {"currency": "EUR"} if priced else {})


def answer_to(required, unmet_kwh, priced=True):
    grid = make_grid(VARIATIONS, len(unmet_kwh[0]))
    results = {
        Run(variant, seed): Result({}, "failed")
        if value is None
        else Result(summary(value, (10, 20)[variant % 2], priced))
        for variant, values in enumerate(unmet_kwh)
        for seed, value in enumerate(values)
    }
    return Answer(compare(grid, results), list(map(parse_requirement, required))), results


@pytest.mark.parametrize(
    ("text", "parsed", "said"),
    [
        ("unmet<=1%", ("unmet_share", "<=", 1), "at most 1% of the wanted energy unmet"),
        (" Unmet ≤ 50 kWh", ("unmet_kwh", "<=", 50), "unmet energy at most 50 kWh"),
        ("unmet_share<0.02", ("unmet_share", "<", 2), "below 2% of the wanted energy unmet"),
        ("fairness>=.9", ("fairness", ">=", 0.9), "fairness at least 0.9"),
        ("mean_g_per_kwh<=300", ("mean_g_per_kwh", "<=", 300), "CO₂ per kWh at most 300 g"),
    ],
)
def test_a_requirement_is_read_with_its_unit(text, parsed, said):
    requirement = parse_requirement(text)
    assert (requirement, str(requirement)) == (parsed, said)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unmet", "all in quotes"),
        ("unmet<=1e999%", "all in quotes"),
        ("unmet<=1", "1% of the wanted energy, or 1kWh"),
        ("utilisation>=50", "Write 50%"),
        ("peak_kv<=50", "Did you mean 'peak_kw'"),
        ("peak_kw<=50%", "is in kW, not in %"),
        ("policy<=1", "not a measure"),
    ],
)
def test_a_doubtful_requirement_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_requirement(text)


def test_a_fleet_wants_the_energy_of_its_driving_and_without_batteries_nothing():
    fleet = {"policy": "need", "energy_kwh": 500, "unmet_kwh": 8, "cost": 100}
    assert with_ratios(fleet | {"driving_kwh": 400}) == fleet | {
        "driving_kwh": 400,
        "unmet_share": 0.02,
        "cost_per_kwh": 0.2,
    }
    assert "unmet_share" not in with_ratios(fleet)


def test_the_variant_that_delivers_least_is_not_the_cheapest():
    # Per kWh the variants cost 0.363, 0.401, 0.353 and 0.400. In all they cost 290, 397, 335 and 400.
    answer, _ = answer_to(["unmet<=1%"], [[200], [10], [50], [0]])
    assert answer.ranking == [3, 1, 2, 0]
    assert overview_lines("study", answer.comparison, answer)[:3] == [
        "Cheapest with at most 1% of the wanted energy unmet: the scheduler llf, 20 ports",
        "  Met by 2 of 4 variants.",
        "  The total cost is lowest with the scheduler fair, 20 ports, which delivers less.",
    ]
    assert answer_to(["unmet<=5%"], [[200], [10], [50], [0]])[0].best == 2
    assert answer_to(["unmet<=5%", "mean_g_per_kwh>315"], [[200], [10], [50], [0]])[0].best == 3


def test_ports_that_only_fill_a_fleets_batteries_further_are_not_the_cheapest():
    # Both do all 1,000 kWh of driving. Per kWh delivered they cost 0.3 + 550 / 1,250 and 0.3 + 500 / 900.
    results = {
        Run(variant, 0): Result(
            {"policy": "need", "driving_kwh": 1000, "unmet_kwh": 0, "energy_kwh": kwh, "cost": 0.3 * kwh}
            | {"ports": ports // 5}
            | {"port_cost": ports, "connection_cost": 450, "total_cost": 0.3 * kwh + ports + 450}
        )
        for variant, (kwh, ports) in enumerate([(1250, 100), (900, 50)])
    }
    answer = Answer(compare(make_grid(["ports.0.count=20,10"], 1), results), [parse_requirement("unmet<=1%")])
    assert answer.headline.endswith(": 10 ports")
    assert "900 kWh for 1,000 kWh of driving, so the batteries run down" in answer.remarks()[1]
    assert "cost per kWh is lowest with 20 ports" in answer.remarks()[-2]


def test_doubt_is_said_aloud():
    # With t = 4.303, the third variant has 0.5 ± 1.24% unmet.
    answer, _ = answer_to(["unmet<=1%"], [[0, 0, None], [20, 20, 20], [0, 5, 10], [1, 1, 1]])
    assert answer.standings == ["unknown", "no", "on average", "yes"]
    remarks = " ".join(answer.remarks())
    assert "failed or are missing: 1 of" in remarks
    assert "surely does is the scheduler llf, 20 ports" in remarks


def test_without_a_variant_that_meets_it_the_nearest_is_named():
    answer, _ = answer_to(["unmet<=1%"], [[200], [30], [50], [40]])
    assert answer.best is None
    assert answer.headline.endswith("The nearest is the scheduler fair, 20 ports")
    absent, _ = answer_to(["stranded_cars<=0"], [[0]] * 4)
    assert absent.best is None and "No run has the measure stranded_cars" in absent.remarks()[0]


def test_without_costs_the_fewest_ports_lead():
    answer, _ = answer_to(["unmet<=1%"], [[200], [0], [9], [0]], priced=False)
    assert answer.headline.startswith("Smallest with") and answer.best == 2
    assert "no costs to compare" in answer.remarks()[-2]


def test_the_page_leads_with_the_answer_and_shows_every_result_at_any_width(page, tmp_path):  # noqa: F811
    answer, results = answer_to(["unmet<=1%"], [[250, 250], [10, 10], [40, 40], [0, 0]])
    path = tmp_path / "comparison.html"
    path.write_text(render_comparison("study", [], answer.comparison, results, answer), encoding="utf-8")
    page.goto(path.as_uri())
    assert page.locator("section h2").first.inner_text() == answer.headline
    cost = page.locator("#trade-offs .chart").first
    cost.locator(".point").first.wait_for()
    fair, llf, ring = cost.evaluate("chart => chart.data.map(each => [...each.x, ...each.y])")
    assert fair == pytest.approx([25**0.5, 1, 275 / 750, 397 / 990], rel=1e-5)
    assert llf == pytest.approx([4**0.5, 0, 338 / 960, 0.4], rel=1e-5)
    assert ring == [0, 0.4]
    for width in (1366, 390):
        page.set_viewport_size({"width": width, "height": 900})
        edges = page.locator("td:visible").evaluate_all(
            "all => all.map(td => td.getBoundingClientRect().right)"
        )
        assert len(edges) > 20 and max(edges) <= width


def test_a_sweep_answers_from_real_runs_with_a_roof_from_a_file(tmp_path):
    # Two cars want 10 kWh each at once, so that one port leaves half unmet. The roof covers them both.
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n" + "2026-01-05T10:00Z,2026-01-05T14:00Z,10\n" * 2
    )
    (tmp_path / "roof.csv").write_text(
        "time,kw\n" + "".join(f"2026-01-05T{h:02}:00Z,30\n" for h in range(24))
    )
    (tmp_path / "site.toml").write_text(
        'ports = [{ count = 1 }]\nsessions.file = "log.csv"\nsolar.file = "roof.csv"\n'
        "costs.port_per_year = 8766\n"  # 1 an hour
    )
    done = sweep(tmp_path, "site.toml --vary ports.0.count=1,3,2 --require unmet<=1% --jobs 1 --out out")
    assert done.stdout.startswith("Cheapest with at most 1% of the wanted energy unmet: 2 ports\n")
    rows = [
        [float(row[key]) for key in ("unmet_share", "cost_per_kwh", "solar_kwh")]
        for row in read_runs(tmp_path / "out")
    ]
    assert rows == [pytest.approx(row) for row in ([0.5, 0.4, 10], [0, 0.6, 20], [0, 0.4, 20])]


@pytest.mark.slow
def test_a_site_is_compared_by_its_whole_bill_with_no_roof_and_no_battery_among_the_variants(tmp_path):
    # The building takes 120 kWh in the day and the car 10 at night, at 0.30. The roof gives 15 kW from 10:00
    # to 14:00, so it saves 20 kWh and exports 40 at 0.10. A battery turns 20 of those into savings.
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n2026-01-05T01:00Z,2026-01-05T05:00Z,10\n"
    )
    (tmp_path / "site.toml").write_text(
        'start = 2026-01-05\nduration = "1d"\nsessions.file = "log.csv"\nports = [{ count = 1 }]\n'
        f"building.kw = 5\nsolar.hourly = {[0] * 10 + [15] * 4 + [0] * 10}\n"
        'storage = { max_kw = 10, efficiency = 1 }\nmeters = [{ name = "b", measures = "storage" }]\n'
        'price = { per_kwh = 0.3, export_per_kwh = 0.1, currency = "EUR" }\n'
        "costs = { solar_per_year = 1095.75, storage_per_kwh_year = 91.3125 }\n"  # 3 and 0.25 a day
    )
    flags = "--vary solar.scale=0,1 --vary storage.capacity_kwh=0,20 --require unmet<=1% --jobs 1 --out out"
    done = sweep(tmp_path, f"site.toml {flags}")
    bills = [float(row["site_cost"]) for row in read_runs(tmp_path / "out")]
    assert bills == pytest.approx([39, 39 + 5, 39 - 6 - 4 + 3, 39 - 12 - 2 + 3 + 5])
    assert done.stdout.splitlines()[0].endswith("unmet: a roof of 15 kW, no battery")
    assert "EUR for 24 h from 2026-01-05, which is 7 EUR less than with no roof, no battery" in done.stdout
    assert "run a whole year" in done.stderr and "no effect" not in done.stderr


@pytest.mark.slow
def test_a_replay_is_answered_in_words_with_its_misses_and_its_tie(page, tmp_path):  # noqa: F811
    # Three cars want 10 kWh each at once. A second group adds one port, and the limits never bind.
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh\n" + "2026-01-05T10:00Z,2026-01-05T14:00Z,10\n" * 3
    )
    (tmp_path / "site.toml").write_text(
        'ports = [{ count = 1 }, { count = 1 }]\nsessions.file = "log.csv"\ncosts.port_per_year = 400\n'
    )
    flags = "--vary ports.0.count=1,2 --vary site.limit_kw=50,60 --require unmet<=1% --require peak_kw<=99"
    done = sweep(tmp_path, f"site.toml {flags} --set ports.1.amps=20 --jobs 1 --out out")
    page.goto((tmp_path / "out" / "comparison.html").as_uri())
    for said in (done.output, page.locator("body").inner_text()):
        assert "peak power at most 99 kW: 3 ports, a limit of 50 kW\n" in said
        assert "A tie, as cheap: 3 ports, a limit of 60 kW." in said
        assert "add: --set ports.1.amps=20 --set ports.0.count=2 --set site.limit_kw=50" in said
        assert said.count("tied for first") == said.count("no: misses Unmet") == 2
        assert "--seeds" not in said and "one seed" not in said.lower()
    assert page.locator("#overview [data-label='Ports in all']").all_inner_texts() == ["3", "3", "2", "2"]
    assert [text.strip() for text in page.locator("#overview td.n.bad").all_inner_texts()] == ["33.3"] * 2
    assert page.locator("#overview .best").count() == 2
    page.locator(".target:visible input").first.fill("1")
    assert page.locator(".target:visible li").first.inner_text().endswith("Met with ports.0.count = 2.")


@pytest.mark.parametrize(("other", "named"), [("random", True), ("need", False)])
def test_a_sweep_that_strands_cars_names_need_unless_it_has_tried_it(other, named):
    grid = make_grid([f"control.policy=steady,{other}"], 1)
    results = {
        run: Result({"policy": ("steady", other)[run.variant], "stranded_cars": 1 - run.variant})
        for run in grid.runs
    }
    assert any("under 'steady'" in each for each in compare(grid, results).cautions()) == named


def test_a_variant_that_overloads_in_any_seed_meets_no_requirement():
    grid = make_grid(["control.scheduler=uncontrolled,llf"], 2)
    over = {"limit_overloads": 3, "limit_excess_s": 7200, "limit_excess_kw": 167, "limit_excess_a": 0}
    results = {
        run: Result(summary(5 * run.variant, 10, True) | over | {"limit_overloads": 0}) for run in grid.runs
    }
    results[Run(0, 1)] = Result(summary(0, 10, True) | over)
    comparison = compare(grid, results)
    answer = Answer(comparison, [parse_requirement("unmet<=1%")])
    why = "the scheduler uncontrolled, the load was over a limit for 2 h, by up to 167.0 kW at the site."
    assert (answer.best, answer.standings[0]) == (1, "overloads")
    assert why in "".join(overview_lines("study", comparison, answer))
    assert why in render_comparison("study", [], comparison, results, answer)
    assert why in comparison.cautions()[0]
    alone = Answer(compare(grid, dict.fromkeys(grid.runs, results[Run(0, 1)])), answer.requirements)
    assert alone.best is None and alone.headline.endswith("unmet within its limits")
