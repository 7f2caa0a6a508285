"""The report and a vehicle's statement, each as one HTML file that needs no network."""

import json
from functools import partial
from importlib.resources import files
from typing import Any

from emulator.accounting.ledger import Ledger
from emulator.reports import measures
from emulator.reports.fleet_figures import fleet_figures
from emulator.reports.limit_figures import limit_figure
from emulator.reports.listings import listings, listings_of, size_of
from emulator.reports.overloads import read_overload
from emulator.reports.quality import event_kinds, quality_lines, set_aside_reasons
from emulator.reports.site_figures import calendar_figure, load_figure
from emulator.reports.tables import avoided_of, meta_value, open_table, select
from emulator.reports.templates import load_template
from emulator.reports.verdict import read_verdict
from scenarios.errors import InputError

MOST_BYTES = 10_000_000
# What the text, styles and scripts of the page itself usually stay within.
_PAGE_BYTES = 300_000


def plotly_script() -> str:
    """The plotly.js that comes with the plotly package."""
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def render_report(ledger: Ledger, summary: dict[str, Any]) -> str:
    months = open_table(ledger, "months").records()
    calendar = calendar_figure(ledger, months)
    load = load_figure(ledger, summary.get("limit_kw"))
    allocation = fleet_figures(ledger, summary)
    verdict, limits = read_verdict(ledger), limit_figure(ledger)
    plotly = plotly_script()
    room = (
        MOST_BYTES
        - _PAGE_BYTES
        - len(plotly.encode())
        - size_of([calendar, load, allocation, verdict, limits])
    )
    further = measures.further_measures(summary)
    scenario = meta_value(ledger, "scenario")
    render = partial(
        _render,
        "report.html",
        ledger,
        summary,
        plotly=plotly,
        verdict=verdict,
        overload=read_overload(ledger, summary),
        limits=limits,
        months=months,
        levels=open_table(ledger, "levels").records(),
        calendar=calendar,
        load=load,
        allocation=allocation,
        measures=[measure for key, measure in further.items() if key not in measures.RATE_KEYS],
        quality=quality_lines(summary),
        reasons=set_aside_reasons(ledger),
        events=event_kinds(ledger),
        scenario=scenario and json.dumps(scenario, indent=2, ensure_ascii=False),
    )
    data = listings(ledger, summary, room)
    page = render(data)
    if (excess := len(page.encode(errors="replace")) - MOST_BYTES) >= 0:
        return render(listings(ledger, summary, size_of(data) - excess - _PAGE_BYTES))
    return page


def render_statement(ledger: Ledger, summary: dict[str, Any], vehicle: str) -> str:
    found = list(select(ledger, "SELECT id FROM vehicles WHERE vehicle = ?", vehicle).rows)
    if not found:
        raise InputError(f"{ledger.path}: there is no vehicle '{vehicle}'. The vehicles table lists them.")
    return _render("statement.html", ledger, summary, listings_of(ledger, found[0][0]), vehicle=vehicle)


def _render(
    template: str, ledger: Ledger, summary: dict[str, Any], data: dict[str, Any], **parts: object
) -> str:
    avoided = avoided_of(ledger)
    return load_template(template).render(
        summary=summary,
        meta=ledger.meta(),
        avoided=avoided,
        period=measures.period_text(summary),
        partial=measures.partial_text(summary),
        data={**data, "combustionKgPerKwh": avoided.combustion_kg_per_kwh, "currency": summary["currency"]},
        **parts,
    )
