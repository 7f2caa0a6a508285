"""The page in a browser, from made-up results whose intervals can be worked out on paper."""

import pytest

from emulator.sweep.comparison import compare
from emulator.sweep.grid import Run, make_grid
from emulator.sweep.page import render_comparison
from emulator.sweep.pool import Result
from emulator.sweep.runs_table import save_runs
from tests.browser import browser, page  # noqa: F401
from tests.emulator.sweep.studies import read_runs

HOSTILE = "</script><img/src=x>"


def results_of(unmet_kwh):
    """Each variant's values seed by seed, where text is an error."""
    return {
        Run(variant, seed): Result({}, value)
        if isinstance(value, str)
        else Result({"status": "complete", "unmet_kwh": value, "utilisation": 0.5 + variant / 10})
        for variant, values in enumerate(unmet_kwh)
        for seed, value in enumerate(values)
    }


def show(tab, folder, variations, unmet_kwh):
    grid, results = make_grid(variations, len(unmet_kwh[0])), results_of(unmet_kwh)
    path = folder / "comparison.html"
    path.write_text(render_comparison("study", [], compare(grid, results), results), encoding="utf-8")
    tab.goto(path.as_uri())


def cells(tab, where):
    rows = tab.locator(f"{where} tbody tr").all()
    return [[text.strip() for text in row.locator("th, td").all_inner_texts()] for row in rows]


@pytest.mark.slow
def test_pairing_finds_the_better_policy_although_the_intervals_overlap(page, tmp_path):  # noqa: F811
    # With t = 4.303, s = 100 gives ± 248, s = 1 gives ± 2 and s = 10 gives ± 25.
    unmet_kwh = [[100, 200, 300], [91, 190, 289], [110, 200, 290]]
    show(page, tmp_path, ["control.policy=a,b,c"], unmet_kwh)
    assert cells(page, ".measure:visible") == [
        ["a", "3", "200 ± 248", "–", "the baseline"],
        ["b", "3", "190 ± 246", "-10 ± 2", "lower"],
        ["c", "3", "200 ± 224", "0 ± 25", "no clear difference"],
    ]
    assert cells(page, ".choice") == [["b, c", "c"]]
    assert page.locator(".choice .clear").all_inner_texts() == ["c"]

    page.select_option("#measure", "utilisation")
    assert cells(page, ".measure:visible")[2] == ["c", "3", "70 ± 0", "+20 ± 0", "higher"]


@pytest.mark.slow
def test_a_numeric_key_gets_curves_in_order_and_answers_a_target(page, tmp_path):  # noqa: F811
    unmet_kwh = [[1, 2, 3], [99, 100, 101], [18, 19, 20], [4, 5, 6], [50, 60, 70], ["a", "b", HOSTILE]]
    show(page, tmp_path, [f"name=plain,{HOSTILE}", "ports.count=30,10,20"], unmet_kwh)
    curves = page.locator(".measure:visible .chart").first
    curves.locator(".errorbar").first.wait_for(state="attached")
    drawn = curves.evaluate("chart => chart.data.map(each => [each.x, each.y])")
    assert drawn == [[[10, 20, 30], [100, 19, 2]], [[10, 20, 30], [60, None, 5]]]

    page.locator(".target:visible input").fill("20")
    assert page.locator(".target:visible li").all_inner_texts() == [
        "name=plain: Met with ports.count = 30. Too close to call: 20.",
        f"name={HOSTILE}: Met with ports.count = 30.",
    ]
    assert curves.locator(".legendtext").all_text_contents()[1] == f"name={HOSTILE}"
    assert cells(page, "#failures")[2] == [HOSTILE, "20", "2", HOSTILE]
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_one_seed_claims_no_interval(page, tmp_path):  # noqa: F811
    show(page, tmp_path, ["control.policy=a,b", "control.tau=0.001,1"], [[100], [1], [50], [2]])
    page.locator(".measure:visible .point").first.wait_for()
    ticks = page.locator(".measure:visible .chart").first.locator(".xtick")
    assert ticks.all_text_contents() == ["0.001", "1"]  # on a log scale, with neither end cut off
    text = page.locator("body").inner_text()
    assert "One seed gives no confidence intervals" in text
    assert "±" not in text
    assert page.locator(".errorbar, .clear").count() == 0


def test_a_sweep_cut_short_at_its_first_seed_names_no_leader():
    grid, results = make_grid(["control.policy=a,b"], 5), results_of([[100], [1]])
    html = render_comparison("study", [], compare(grid, results), results)
    assert "8 runs still to do" in html
    assert "no clear leader" in html
    assert 'class="clear"' not in html


def test_a_key_or_seed_that_changes_nothing_is_pointed_out():
    grid = make_grid(["a=1,2", "b=x,y"], 2)
    results = {run: Result({"energy_kwh": run.variant // 2}) for run in grid.runs}
    assert compare(grid, results).cautions() == [
        "The seed changed nothing, so the intervals have no width.",
        "b made no difference to any measure.",
    ]


def test_a_sweep_in_which_everything_failed_still_has_its_files(tmp_path):
    grid, results = make_grid(["name==1+1,b"], 1), results_of([["@cmd"], ["two\nlines"]])
    assert "2 runs failed" in render_comparison("study", [], compare(grid, results), results)
    save_runs(grid, results, tmp_path / "runs.csv")
    assert [list(row.values()) for row in read_runs(tmp_path)] == [
        ["'=1+1", "0", "failed", "'@cmd"],
        ["b", "0", "failed", "two\nlines"],
    ]
