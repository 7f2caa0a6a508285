"""The verdict and overloads in the terminal and in JUnit XML."""

from xml.etree import ElementTree

import pytest

from emulator.reports.console import print_summary
from emulator.reports.measures import duration_text
from emulator.reports.results import write_results
from tests.emulator.reports.ledgers import (
    OVERLOADED,
    finding,
    limit_loads,
    verdict,
    write_older_yard,
    write_yard,
)

FORGIVEN = finding("limit_violations", 0.5, "feeder main L1", counted=False)
COUNTED = finding("limit_violations", 1, "feeder main L2", counted=True)
STARVED = finding("cars_uncharged", 2, "vehicle 7 at port 2", counted=True)


@pytest.fixture
def printed(capsys):
    def print_results(folder):
        print_summary(write_results(folder), folder)
        return capsys.readouterr().out.splitlines()

    return print_results


def junit_of(folder):
    """The suite, and the results of its test cases other than their output, by name."""
    write_results(folder)
    suite = ElementTree.parse(folder / "verdict.xml").find("testsuite")
    results = {
        case.get("name"): [child.tag for child in case if child.tag != "system-out"]
        for case in suite.iter("testcase")
    }
    return suite, results


def test_terminal_leads_with_the_verdict_the_overload_and_the_findings(tmp_path, printed):
    lines = printed(write_yard(tmp_path, verdict=verdict("fail", [FORGIVEN, COUNTED]), **OVERLOADED))
    assert lines[2:21] == [
        "Verdict: FAIL",
        "  Runs that no controller wrote to                    0  (allowed: 0)",
        "  Limit violations past the reaction time             1  (allowed: 0)",
        "  Watchdog expiries on reachable chargers             0  (allowed: 0)",
        "  Cars that left with under 90% of their need         0  (allowed: 0)",
        "  The controller failed 1 of 4 checks.",
        "",
        "Overload: The load was over a limit for 2 h 11 s, in 2 overloads.",
        "  feeder main L2 reached 128.0 A against a limit of 63 A",
        "  feeder main L1 reached 70.0 A against a limit of 63 A",
        "",
        "Counted:",
        "  2026-02-01 00:00:00  feeder main L2: It went wrong in hour 1.",
        "    Nothing excuses it.",
        "",
        "Forgiven:",
        "  2026-01-31 23:30:00  feeder main L1: It went wrong in hour 0.5.",
        "    It was over in time.",
        "",
    ]
    assert "Times over a limit 2" in [" ".join(line.split()) for line in lines]
    assert lines[-2] == f"JUnit XML: {tmp_path / 'verdict.xml'}"


def test_terminal_names_a_few_findings_of_every_check_and_counts_the_rest(tmp_path, printed):
    many = verdict("fail", [*[COUNTED] * 500, STARVED], limit_violations={"count": 1203})
    lines = printed(write_yard(tmp_path, verdict=many))
    assert sum("feeder main L2" in line for line in lines) == 3
    assert "  and 1,200 more of this kind; see the report" in lines
    assert "  2026-02-01 01:00:00  vehicle 7 at port 2: It went wrong in hour 2." in lines


def test_run_without_a_verdict_leads_with_its_overload_however_slight(tmp_path, printed):
    # The feeder is at its limit, and its peak is rounded as the ledger rounds it.
    loads = limit_loads({"a": [(6.666, [6.67, 0])] * 3}, site=(11, [11.04, 3]))
    lines = printed(
        write_yard(tmp_path, facts={"limit_violations": 1, "limit_excess_s": 2}, limit_loads=loads)
    )
    assert lines[2:5] == [
        "Overload: The load was over a limit for 2 s, in 1 overload.",
        "  site reached 11.04 kW against a limit of 11 kW",
        "",
    ]
    assert not (tmp_path / "verdict.xml").exists()


def test_run_that_kept_its_limits_opens_with_its_figures(tmp_path, printed):
    loads = limit_loads({}, site=(11, [11, 3]))
    lines = printed(write_yard(tmp_path, facts={"limit_violations": 0}, limit_loads=loads))
    assert lines[2].split() == ["Energy", "15.0", "kWh"]


def test_older_ledger_gives_its_verdict_and_the_time_over_any_limit(tmp_path, printed):
    events = [
        (0, "limit-exceeded", "feeder a: b L1: 70.0 of 63 A"),
        (0.5, "limit-exceeded", "site: 30.0 of 20 kW"),
        (1.5, "limit-restored", "feeder a: b L1: after 5400 s, at most 128.0 A"),
        (2, "limit-restored", "site: after 5400 s, at most 35.0 kW"),
        (3, "limit-exceeded", "site: 22.0 of 20 kW"),
    ]
    lines = printed(write_older_yard(tmp_path, events))
    assert lines[2:7] == [
        "Verdict: FAIL",
        "  Limit violations past the reaction time             3  (allowed: 0)",
        "  Watchdog expiries on reachable chargers             0  (allowed: 0)",
        "  Cars that left with under 80% of their need         1  (allowed: 2)",
        "  The controller failed 1 of 3 checks.",
    ]
    assert "did not check that a controller was there" in lines[7]
    # Some limit was broken from hour 0 to 2, and from hour 3 to the end at hour 4.
    assert lines[9:12] == [
        "Overload: The load was over a limit for 3 h, in 3 overloads.",
        "  feeder a: b L1 reached 128.0 A against a limit of 63 A",
        "  site reached at least 35.0 kW against a limit of 20 kW",
    ]
    assert write_results(tmp_path)["limit_excess_s"] == 3 * 3600


def test_junit_has_counted_findings_in_the_failure_and_forgiven_ones_in_the_output(tmp_path):
    changes = {"limit_violations": {"count": 4, "forgiven": 3}, "cars_uncharged": {"allowed": 1}}
    suite, results = junit_of(
        write_yard(tmp_path, verdict=verdict("fail", [FORGIVEN, COUNTED, STARVED], **changes))
    )
    assert results == {
        "controller_absent": [],
        "limit_violations": ["failure"],
        "watchdog_expiries": [],
        "cars_uncharged": [],
    }
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["4", "1", "0", "0"]
    failure, output = suite.find("testcase[@name='limit_violations']")
    assert failure.get("message") == "Limit violations past the reaction time: 4 (allowed: 0)"
    assert failure.text.splitlines() == [
        "Counted: 2026-02-01 00:00:00, feeder main L2: It went wrong in hour 1. Nothing excuses it.",
        "Counted and not listed: 3",
    ]
    assert output.text.splitlines()[1:] == [
        "Forgiven: 2026-01-31 23:30:00, feeder main L1: It went wrong in hour 0.5. It was over in time.",
        "Forgiven and not listed: 2",
    ]
    assert "vehicle 7 at port 2" in suite.findtext("testcase[@name='cars_uncharged']/system-out")


@pytest.mark.parametrize(
    ("outcome", "findings", "status", "expected"),
    [
        ("pass", [FORGIVEN], "complete", [[], [], [], []]),
        ("incomplete", [FORGIVEN], "interrupted", [["error"]] * 4),
        ("incomplete", [], "complete", [["error"]] * 4),
        ("fail", [COUNTED], "running", [["error"], ["failure"], ["error"], ["error"]]),
    ],
)
def test_no_check_succeeds_in_junit_unless_the_run_reached_its_end(
    tmp_path, printed, outcome, findings, status, expected
):
    suite, results = junit_of(write_yard(tmp_path, verdict=verdict(outcome, findings), status=status))
    assert list(results.values()) == expected
    assert int(suite.get("errors")) == expected.count(["error"])
    assert [line for line in printed(tmp_path) if line.startswith("Verdict")] == [
        f"Verdict: {outcome.upper()}"
    ]


def test_users_names_stay_text_in_junit_and_in_the_terminal(tmp_path, printed):
    name, spelt = '<a b="&">]]>\x1b\x00\uffff\nü', r'<a b="&">]]>\x1b\x00\uffff\nü'
    judged = verdict("fail", [finding("cars_uncharged", 1, name, counted=True)])
    suite, _ = junit_of(write_yard(tmp_path, name=name, verdict=judged))
    assert suite.get("name") == spelt
    assert f", {spelt}: " in suite.findtext("testcase/failure")
    assert f"  2026-02-01 00:00:00  {spelt}: It went wrong in hour 1." in printed(tmp_path)


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.002, "0.002 s"), (59.5, "59.5 s"), (60, "1 min"), (3599.6, "1 h"), (3_600_061, "1,000 h 1 min 1 s")],
)
def test_durations_are_written_in_hours_minutes_and_seconds(seconds, text):
    assert duration_text(seconds) == text
