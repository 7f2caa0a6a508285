"""The verdict as JUnit XML, which CI servers show as test results."""

from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from emulator.reports.terminal import printable
from emulator.reports.verdict import Check, Findings, Verdict


def render_junit(verdict: Verdict, summary: Mapping[str, Any]) -> str:
    """One test suite for the run, with a test case for each check."""
    name = printable(summary["name"])
    cases = [_test_case(check, verdict, f"chargeloop.{name}") for check in verdict.checks]
    root, suite = suite_of(cases, "chargeloop", name)
    suite.insert(0, properties := Element("properties"))
    SubElement(properties, "property", name="verdict", value=verdict.outcome)
    if verdict.breakers:
        SubElement(suite, "system-out").text = printable(verdict.breakers)
    if verdict.caveat:
        SubElement(suite, "system-err").text = verdict.caveat
    return xml_text(root)


def suite_of(cases: list[Element], tool: str, name: str) -> tuple[Element, Element]:
    """A document's root, and its one suite with these cases."""
    tags = {"failures": "failure", "errors": "error", "skipped": "skipped"}
    counts = {key: str(sum(case.find(tag) is not None for case in cases)) for key, tag in tags.items()}
    counts = {"tests": str(len(cases))} | counts
    root = Element("testsuites", counts, name=tool)
    suite = SubElement(root, "testsuite", counts, name=name)
    suite.extend(cases)
    return root, suite


def xml_text(root: Element) -> str:
    indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tostring(root, encoding="unicode")}\n'


def _test_case(check: Check, verdict: Verdict, classname: str) -> Element:
    case = Element("testcase", classname=classname, name=check.name)
    count = printable(f"{check.title}: {check.counted.total} (allowed: {check.allowed})")
    counted, output = _lines("Counted", check.counted), _lines("Forgiven", check.forgiven)
    if check.failed:
        SubElement(case, "failure", message=count, type=check.name).text = "\n".join(counted)
    else:
        output = counted + output
        if not verdict.reached_end:
            # This is an error because CI servers take a skipped test for a success.
            message = "The run did not reach its end, so this check has not passed."
            SubElement(case, "error", message=message, type="incomplete")
    SubElement(case, "system-out").text = "\n".join([count, *output])
    return case


def _lines(label: str, findings: Findings) -> list[str]:
    lines = [
        printable(f"{label}: {each.time}, {each.subject}: {each.detail} {each.reason}")
        for each in findings.listed
    ]
    if findings.unlisted:
        lines.append(f"{label} and not listed: {findings.unlisted:,}")
    return lines
