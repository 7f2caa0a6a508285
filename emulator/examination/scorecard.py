"""The results of a check as a page, as JSON and as JUnit XML."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement

from emulator.accounting.result_files import CHECK_JSON_NAME, CHECK_PAGE_NAME, CHECK_XML_NAME
from emulator.accounting.writing import save_text
from emulator.examination.chart import panels
from emulator.examination.results import Result, clock_text
from emulator.reports.junit import suite_of, xml_text
from emulator.reports.templates import load_template
from emulator.reports.terminal import printable

_JSON_KEYS = (
    *("name", "outcome", "reaction_s", "peak_excess_a", "delivered_share"),
    *("lesson", "message", "failed_checks", "failed_at_s", "wall_s", "repeat"),
)


def outcome_of(results: Sequence[Result], *, was_stopped: bool) -> str:
    """A check passes only if it ran to its end, and some situation applied."""
    outcomes = {each.outcome for each in results}
    return "fail" if "fail" in outcomes else "incomplete" if was_stopped or "pass" not in outcomes else "pass"


def tally_text(results: Sequence[Result]) -> str:
    """As in "30 passed, 1 failed, 6 skipped"."""
    counts = Counter(each.outcome for each in results)
    return f"{counts['pass']} passed, {counts['fail']} failed, {counts['skipped']} skipped"


def figures_of(result: Result) -> tuple[str, str, str]:
    """The reaction time, the peak excess and the delivered share, as they are shown."""
    reaction_s, excess_a, share = result.reaction_s, result.peak_excess_a, result.delivered_share
    return (
        "–" if reaction_s is None else f"{reaction_s:.1f} s",
        "–" if excess_a is None else f"{excess_a:.1f} A",
        "–" if share is None else f"{share:.0%}",
    )


def write_scorecard(
    folder: Path, results: Sequence[Result], outcome: str, setting: Mapping[str, object]
) -> None:
    """Write the three files. `setting` says what was checked, and how."""
    situations = [{key: getattr(each, key) for key in _JSON_KEYS} for each in results]
    page = load_template("check.html", "emulator.examination").render(
        results=results,
        outcome=outcome,
        setting=setting,
        tally=tally_text(results),
        figures_of=figures_of,
        panels=panels,
        clock_text=clock_text,
    )
    record = {"outcome": outcome, "setting": setting, "situations": situations}
    save_text(json.dumps(record, indent=2) + "\n", folder / CHECK_JSON_NAME)
    save_text(_junit(results, outcome), folder / CHECK_XML_NAME)
    save_text(page, folder / CHECK_PAGE_NAME)


def _junit(results: Sequence[Result], outcome: str) -> str:
    cases = []
    for result in results:
        case = Element(
            "testcase", classname="chargeloop.check", name=printable(result.name), time=str(result.wall_s)
        )
        message = printable(result.message or "")
        if result.outcome == "fail":
            failure = SubElement(case, "failure", message=message, type=result.failed_checks[0])
            writes = [f"{clock_text(each.at_s)} port {each.port}: {each.text}" for each in result.writes]
            lines = [result.lesson, result.message, result.reason, *writes, f"To repeat it: {result.repeat}"]
            failure.text = "\n".join(printable(line) for line in lines if line)
        elif result.outcome == "skipped":
            SubElement(case, "skipped", message=message)
        cases.append(case)
    if outcome == "incomplete":
        # CI servers take skipped tests for a success.
        cases.append(Element("testcase", classname="chargeloop.check", name="complete"))
        SubElement(cases[-1], "error", message="The check was stopped, or no situation applied.")
    return xml_text(suite_of(cases, "chargeloop check", "check")[0])
