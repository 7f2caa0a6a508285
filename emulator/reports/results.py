"""The files that stand beside a ledger."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.accounting.result_files import (
    HINDSIGHT_NAME,
    REPORT_NAME,
    RESTATED_NAME,
    SUMMARY_NAME,
    VEHICLES_NAME,
    VERDICT_NAME,
    is_result,
    statement_name,
)
from emulator.accounting.writing import replacing, save_text, writing
from emulator.reports.files import save_csv
from emulator.reports.hindsight import hindsight_figures
from emulator.reports.junit import render_junit
from emulator.reports.page import render_statements, write_report_page
from emulator.reports.summary import summarise
from emulator.reports.tables import open_table, reported_ledger, zone_of
from emulator.reports.verdict import read_verdict


@contextmanager
def snapshot(folder: Path) -> Iterator[Ledger]:
    """A ledger as it is at one moment, although its run may go on writing."""
    with closing(Ledger.open(folder)) as ledger:
        ledger.connection.execute("BEGIN")
        yield ledger


def write_results(folder: Path, *, hindsight: bool = False, restated: bool = False) -> dict[str, Any]:
    """Write summary.json, vehicles.csv, report.html and any verdict.xml, and return the summary.

    They are of the whole ledger, and any restated one is then out of date, unless they are to be of that.
    """
    other = (folder.parent if folder.is_file() else folder) / RESTATED_NAME
    if not restated and is_result(other) and other != folder:
        with writing(other):
            other.unlink()
    with snapshot(other if restated else folder) as ledger:
        beside = ledger.path.parent
        summary = summarise(ledger)
        totals = {key: summary[key] for key in ("start", "end", "energy_kwh", "co2_kg", "cost")}
        if hindsight:
            figures = hindsight_figures(ledger, summary)
            save_text(json.dumps({"run": totals} | figures, indent=2) + "\n", beside / HINDSIGHT_NAME)
        else:
            figures = _earlier_hindsight(beside / HINDSIGHT_NAME, totals)
        summary |= figures
        save_text(json.dumps(summary, indent=2) + "\n", beside / SUMMARY_NAME)
        save_csv(open_table(ledger, "vehicles"), zone_of(ledger), beside / VEHICLES_NAME)
        with replacing(beside / REPORT_NAME) as draft:
            write_report_page(ledger, summary, draft)
        if verdict := read_verdict(ledger):
            save_text(render_junit(verdict, summary), beside / VERDICT_NAME)
    return summary


def _earlier_hindsight(path: Path, totals: dict[str, Any]) -> dict[str, Any]:
    """The bound of hindsight that was last worked out, if it is for this time and these totals."""
    try:
        earlier = json.loads(path.read_bytes()) if is_result(path) else {}
    except ValueError:  # `report --hindsight` replaces a damaged one.
        return {}
    return earlier if earlier.pop("run", None) == totals else {}


def write_statements(folder: Path, vehicle: str | None = None, month: str | None = None) -> list[Path]:
    """Write the statement of one vehicle or of each, for one month or for all, and return the paths."""
    paths = []
    with snapshot(reported_ledger(folder)) as ledger:
        for subject, page in render_statements(ledger, summarise(ledger), vehicle, month):
            paths.append(ledger.path.with_name(statement_name(subject)))
            save_text(page, paths[-1])
    return paths
