"""The report and a vehicle's statement, each as one HTML file that needs no network."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any
from unicodedata import normalize

from emulator.accounting.ledger import Ledger
from emulator.reports import measures
from emulator.reports.costs import read_bill
from emulator.reports.fleet_figures import fleet_figures
from emulator.reports.flow_figures import site_flows
from emulator.reports.hindsight_text import comparisons
from emulator.reports.input_tables import read_alike
from emulator.reports.limit_figures import limit_figure
from emulator.reports.listings import listings, statement_listings
from emulator.reports.overloads import read_overload
from emulator.reports.page_json import size_of
from emulator.reports.quality import (
    contract_notes,
    device_trouble,
    doubts,
    empty_months_text,
    event_kinds,
    flagged_kinds,
    lost_rows,
    quality_lines,
    set_aside_reasons,
)
from emulator.reports.site_figures import calendar_figure, load_figure
from emulator.reports.tables import avoided_of, log_names, meta_value, open_table, scalar, select, zone_of
from emulator.reports.templates import load_template
from emulator.reports.verdict import read_verdict
from scenarios.errors import InputError
from scenarios.local_times import local_time

MOST_BYTES = 10_000_000
# What the text, styles and scripts of the page itself usually stay within.
_PAGE_BYTES = 300_000
_PIECE_CHARACTERS = 65_536
_MOST_ROWS, _MOST_CHANGES = 300, 50


def _plotly_path() -> Path:
    return Path(str(files("plotly")), "package_data", "plotly.min.js")


def plotly_pieces() -> Iterator[str]:
    """The plotly.js that comes with the plotly package, in pieces. As one string it takes up to 20 MB."""
    with _plotly_path().open(encoding="utf-8") as file:
        yield from iter(partial(file.read, _PIECE_CHARACTERS), "")


def plotly_script() -> str:
    """All of `plotly_pieces`."""
    return "".join(plotly_pieces())


def write_report_page(ledger: Ledger, summary: dict[str, Any], path: Path) -> None:
    """Write the report's page piece by piece, with as much detail as fits within `MOST_BYTES`."""
    months = open_table(ledger, "months").records()
    calendar = calendar_figure(ledger, months)
    load = load_figure(ledger)
    flows = site_flows(ledger, summary)
    allocation = fleet_figures(ledger, summary)
    verdict, limits = read_verdict(ledger), limit_figure(ledger)
    room = (
        MOST_BYTES
        - _PAGE_BYTES
        - _plotly_path().stat().st_size
        - size_of([calendar, load, flows, allocation, verdict, limits])
    )
    further = measures.further_measures(summary)
    events = event_kinds(ledger)
    scenario = meta_value(ledger, "scenario")
    groups = open_table(ledger, "groups").records()
    largest = sorted(groups, key=lambda group: -group["co2_kg"])[:_MOST_ROWS]
    inputs = open_table(ledger, "inputs").records()
    render = partial(
        _renderer("report.html", ledger, summary),
        plotly_pieces=plotly_pieces,
        hindsight=comparisons(summary),
        verdict=verdict,
        overload=read_overload(ledger, summary),
        limits=limits,
        months=months,
        levels=open_table(ledger, "levels").records(),
        calendar=calendar,
        load=load,
        flows=flows,
        bill=read_bill(ledger).lines,
        allocation=allocation,
        measures=[measure for key, measure in further.items() if key not in measures.RATE_KEYS],
        quality=quality_lines(
            summary,
            sum(each["used_rows"] for each in inputs if each["role"] == "sessions") or summary["sessions"],
        ),
        inputs=[each for each in inputs if each["rows"]],
        read_alike=read_alike(meta_value(ledger, "inputs") or []),
        log_names=log_names(ledger),
        changes=select(ledger, "SELECT * FROM change_rows LIMIT ?", _MOST_CHANGES).records(),
        groups=groups if len(groups) == len(largest) else largest,
        more_groups=len(groups) - len(largest),
        contracts=_contracts(ledger),
        contract_notes=contract_notes(ledger),
        reasons=set_aside_reasons(ledger),
        events=events,
        empty_months=empty_months_text(ledger, summary),
        trouble=device_trouble(ledger),
        flagged=flagged_kinds(events),
        scenario=scenario and json.dumps(scenario, indent=2, ensure_ascii=False),
    )
    data = listings(ledger, summary, room)
    if (excess := _write(render(data), path) - MOST_BYTES) >= 0:
        _write(render(listings(ledger, summary, size_of(data) - excess - _PAGE_BYTES)), path)


def _contracts(ledger: Ledger) -> list[dict[str, Any]]:
    """The rows of the contracts table, each with its term in words."""
    rows, zone = open_table(ledger, "contracts").records(), zone_of(ledger)
    for row in rows:
        days = (
            []
            if row["start"] is None
            else [local_time(ms, zone).date() for ms in (row["start"], row["end"] - 1)]
        )
        row["term"] = " to ".join(map(str, days))
    return rows


def _write(pieces: Iterable[str], path: Path) -> int:
    """Return the number of bytes written."""
    with path.open("wb") as file:
        return sum(file.write(piece.encode(errors="replace")) for piece in pieces)


def render_statements(
    ledger: Ledger, summary: dict[str, Any], vehicle: str | None, month: str | None
) -> Iterator[tuple[str, str]]:
    """The subject and the page of one vehicle's statement or of each, for one month or for all."""
    if month is not None:
        _check_month(ledger, month)
    render = _renderer("statement.html", ledger, summary)
    for name, data in statement_listings(ledger, None if vehicle is None else _id_of(ledger, vehicle), month):
        subject = name if month is None else f"{name} · {month}"
        yield subject, "".join(render(data, subject=subject, month=month))


def _id_of(ledger: Ledger, vehicle: str) -> int:
    # A keyboard or a file dialogue may give an accent in either of Unicode's forms.
    for name in (vehicle, normalize("NFC", vehicle), normalize("NFD", vehicle)):
        for (number,) in select(ledger, "SELECT id FROM vehicles WHERE vehicle = ?", name).rows:
            return int(number)
    raise InputError(f"{ledger.path}: there is no vehicle '{vehicle}'. The vehicles table lists them.")


def _check_month(ledger: Ledger, month: str) -> None:
    if not re.fullmatch(r"[0-9]{4}-(0[1-9]|1[0-2])", month):
        raise InputError(f"--month: '{month}' is not a month; write it as in 2025-03.")
    ((first, last),) = select(ledger, "SELECT min(month), max(month) FROM vehicle_month_rows").rows
    if not scalar(ledger, "SELECT EXISTS (SELECT * FROM vehicle_month_rows WHERE month = ?)", month):
        span = f" Its months run from {first} to {last}." if first else ""
        raise InputError(f"{ledger.path}: nothing is booked in {month}.{span}")


def _renderer(name: str, ledger: Ledger, summary: dict[str, Any]) -> Callable[..., Iterator[str]]:
    """A function from a page's data and further parts to its pieces. What all pages share is read once."""
    avoided, template = avoided_of(ledger), load_template(name)
    shared = {
        "summary": summary,
        "meta": ledger.meta(),
        "avoided": avoided,
        "period": measures.period_text(summary),
        "partial": measures.partial_text(summary),
        "unmetered": measures.unmetered_text(summary),
        "has_roof": "solar" in (meta_value(ledger, "site") or ()),
        "doubts": doubts(ledger),
        "month": None,
        "lost_rows": lost_rows(ledger),
    }

    def render(data: dict[str, Any], **parts: object) -> Iterator[str]:
        factors = {"combustionKgPerKwh": avoided.combustion_kg_per_kwh, "currency": summary["currency"]}
        return template.generate(shared | parts, data=data | factors)

    return render
