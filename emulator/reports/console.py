"""The summary as a person reads it in a terminal."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import REPORT_NAME, VERDICT_NAME
from emulator.reports.input_tables import read_alike
from emulator.reports.measures import counted, partial_text, period_text, quantity, unmetered_text
from emulator.reports.overloads import Overload, read_overload
from emulator.reports.quality import contract_notes, device_trouble, empty_months_text, set_aside_reasons
from emulator.reports.tables import open_table, reported_ledger
from emulator.reports.terminal import printable
from emulator.reports.terminal_figures import figure_blocks
from emulator.reports.verdict import Findings, Verdict, read_verdict
from scenarios.records import DOUBT, Flag

# How many findings of each check are printed, and how many broken limits.
_COUNTED_SHOWN, _FORGIVEN_SHOWN, _PEAKS_SHOWN = 3, 2, 3
_GROUPS_SHOWN = 12


def print_findings(meta: Mapping[str, Any]) -> None:
    """What each input of a ledger was taken to be."""
    for alike, findings in read_alike(meta["inputs"]):
        print(printable(f"Read {', '.join(source['name'] for source in alike)} ({alike[0]['role']}):"))
        for finding in findings:
            print(printable(f"  {finding}"))
    for line in (f"Carbon intensity: {meta['carbon']}", meta["price"] and f"Price: {meta['price']}"):
        if line:
            print(printable(line))
    for note in meta["notes"]:
        print(printable(note))
    print(flush=True)


def warning_lines(warnings: Sequence[str], flags: Sequence[Flag]) -> list[str]:
    """Each doubt about an input file, each warning, and the first other flag of each kind."""
    lines = [flag.detail for flag in flags if flag.kind.startswith(DOUBT)] + list(warnings)
    flags = [flag for flag in flags if not flag.kind.startswith(DOUBT)]
    first = {flag.kind: flag.detail for flag in reversed(flags)}
    for kind, count in Counter(flag.kind for flag in flags).items():
        more = f" (and {count - 1:,} more in the events table)" if count > 1 else ""
        lines.append(f"{kind.replace('-', ' ')}: {first[kind]}{more}")
    return lines


def print_summary(summary: Mapping[str, Any], folder: Path) -> None:
    """The verdict and any overload, then the figures. `folder` holds the ledger, or is its file."""
    with closing(Ledger.open(reported_ledger(folder))) as ledger:
        groups = open_table(ledger, "groups").records()
        notes, reasons = contract_notes(ledger), set_aside_reasons(ledger)
        verdict, overload = read_verdict(ledger), read_overload(ledger, summary)
        trouble = device_trouble(ledger) if summary["events"] else []
        empty_months = empty_months_text(ledger, summary)
    blocks = figure_blocks(summary)
    width = max(len(label) for block in blocks for label, _ in block)
    print(printable(f"{summary['name']}: {period_text(summary)}"))
    for warning in filter(None, (partial_text(summary), unmetered_text(summary), empty_months)):
        print(warning)
    for paragraph in filter(
        None,
        [
            *_opening(verdict, overload),
            trouble and ["Trouble at the ports:", *(f"  {line}" for line in trouble)],
        ],
    ):
        print("", *map(printable, paragraph), sep="\n")
    for block in blocks:
        print("", *(printable(f"  {label:<{width}}  {text}") for label, text in block), sep="\n")
    for paragraph in filter(None, (_reason_lines(reasons), _group_lines(groups), notes)):
        print("", *map(printable, paragraph), sep="\n")
    print()
    if verdict:
        print(f"JUnit XML: {ledger.path.with_name(VERDICT_NAME)}")
    print(f"Report: {ledger.path.with_name(REPORT_NAME)}")


def _reason_lines(reasons: list[dict[str, Any]]) -> list[str]:
    counts = ", ".join(f"{reason['count']:,} {reason['kind']}" for reason in reasons)
    return [f"  Rows set aside: {counts}"] * bool(reasons)


def _group_lines(groups: list[dict[str, Any]]) -> list[str]:
    """The groups with the most CO₂, as a small table."""
    labels = {"energy_kwh": "kWh", "co2_kg": "kg CO₂", "co2_market_kg": "kg, market"}
    keys = [key for key in labels if groups and key in groups[0]]
    shown = sorted(groups, key=lambda group: -group["co2_kg"])[:_GROUPS_SHOWN]
    rows = [
        ("Group", *(labels[key] for key in keys)),
        *((g["group"][:40], *(quantity(g[k]) for k in keys)) for g in shown),
    ]
    width = max(len(row[0]) for row in rows)
    lines = [f"  {name:<{width}}" + "".join(f"{cell:>14}" for cell in cells) for name, *cells in rows]
    more = [f"  and {len(groups) - len(shown):,} more, in the groups table"] * (len(groups) > len(shown))
    return [*lines, *more] if groups else []


def _opening(verdict: Verdict | None, overload: Overload | None) -> list[list[str]]:
    """The paragraphs that come before the figures. Those with nothing to say are empty."""
    checks = verdict.checks if verdict else []
    return [
        _verdict_lines(verdict) if verdict else [],
        _overload_lines(overload) if overload else [],
        _finding_lines("Counted:", [check.counted for check in checks], _COUNTED_SHOWN),
        _finding_lines("Forgiven:", [check.forgiven for check in checks], _FORGIVEN_SHOWN),
    ]


def _verdict_lines(verdict: Verdict) -> list[str]:
    width = max(48, *(len(check.title) for check in verdict.checks))
    # Scripts search for the first line and for the counts, so their form must stay.
    return [
        f"Verdict: {verdict.outcome.upper()}",
        *(
            f"  {check.title:<{width}}{check.counted.total:>5}  (allowed: {check.allowed})"
            for check in verdict.checks
        ),
        *(
            f"  {sentence}"
            for sentence in (verdict.explanation, verdict.breakers, verdict.caveat)
            if sentence
        ),
    ]


def _overload_lines(overload: Overload) -> list[str]:
    peaks = [] if overload.is_brief else overload.peaks
    lines = [
        f"{overload.title}: {overload.explanation}",
        *(f"  {peak.text}" for peak in peaks[:_PEAKS_SHOWN]),
    ]
    if more := len(peaks[_PEAKS_SHOWN:]):
        lines.append(f"  and {counted(more, 'more limit')}; see the report")
    if overload.worst:
        lines += ["  The worst:", *(f"    {text}" for text in overload.worst[:_PEAKS_SHOWN])]
    return lines


def _finding_lines(heading: str, by_check: list[Findings], most: int) -> list[str]:
    lines = []
    for findings in by_check:
        shown = findings.listed[:most]
        for finding in shown:
            lines += [f"  {finding.time}  {finding.subject}: {finding.detail}", f"    {finding.reason}"]
        if shown and findings.total > len(shown):
            lines.append(f"  and {findings.total - len(shown):,} more of this kind; see the report")
    return lines and [heading, *lines]
