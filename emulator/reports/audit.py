"""The auditor's workbook: all that is needed to recompute a ledger's totals, with the sums as formulas."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

import numpy as np
from openpyxl.utils import get_column_letter

from emulator.accounting.ledger import Ledger
from emulator.reports.files import SHEET_ROWS, Formula, sheet_title
from emulator.reports.measures import partial_text, period_text
from emulator.reports.summary import summarise
from emulator.reports.tables import (
    Row,
    Table,
    has_market,
    has_storage,
    log_names,
    meta_value,
    open_table,
    scalar,
    select,
    shown_amounts,
    solar_g_per_kwh,
)
from scenarios.series import StepSeries

_METHOD = (
    "A session's energy counts from charge_start to charge_end, within the period. In an account it flows "
    "evenly over that time, and its CO₂ is its energy times the mean of the factors over that time.",
    "In each row of Factors, CO₂ is grid_kwh times the factor, and solar_kwh times solar_g_per_kwh. "
    "battery_co2_kg and battery_cost, if there are any, correct for energy that was bought at another time.",
    "market_g_per_kwh is the mix of the contracts and the residual mix. A contract's kWh are shared pro rata "
    "over the grid energy of its whole term, which is term_grid_kwh.",
    "Times are local. Each has its offset from UTC in a column of its own.",
)


def audit_sheets(ledger: Ledger) -> dict[str, Table]:
    """The workbook's tables, by the titles of their sheets."""
    sessions, factors = _sessions(ledger), _factors(ledger)
    sheets = {"Totals": _totals(ledger, sessions, factors), "Inputs": open_table(ledger, "inputs")}
    sheets |= {"Sessions": sessions, "Factors": factors, "Months": open_table(ledger, "months")}
    if has_market(ledger):
        sheets["Contracts"] = open_table(ledger, "contracts")
    if meta_value(ledger, "group_by"):
        sheets["Groups"] = open_table(ledger, "groups")
    others = {"Set aside": "set_aside", "Changes": "changes", "Skipped": "skipped", "Events": "events"}
    return (
        sheets
        | {title: open_table(ledger, name) for title, name in others.items()}
        | {"Method": _method(ledger)}
    )


def _sessions(ledger: Ledger) -> Table:
    amounts = ", ".join(shown_amounts(ledger))
    table = select(
        ledger,
        f"""SELECT source_file AS file, source_row AS row, session, vehicle, port, "group",
            start_ms AS start, end_ms AS "end", charge_start_ms AS charge_start, charge_end_ms AS charge_end,
            quality, {amounts}, solar_kwh FROM sessions ORDER BY id""",
    )
    names = log_names(ledger)
    rows = ((None if row[1] is None else names[row[0]], *row[1:]) for row in table.rows)
    return Table(table.columns, chain(rows, _outside_sessions(ledger, table.columns)))


def _outside_sessions(ledger: Ledger, columns: tuple[str, ...]) -> Iterator[Row]:
    """One row for what the ports drew with no car, so that the sheet adds up to the totals."""
    names = (*shown_amounts(ledger), "solar_kwh")
    sums = f"SELECT {', '.join(f'sum({name})' for name in names)} FROM "
    whole, listed = (ledger.connection.execute(sums + table).fetchone() for table in ("ports", "sessions"))
    rest = [None if total is None else total - (part or 0) for total, part in zip(whole, listed, strict=True)]
    if scalar(ledger, "SELECT total(standby_kwh) FROM port_rows"):
        yield None, None, "drawn with no car", "unknown", *[None] * (len(columns) - len(names) - 4), *rest


def _factors(ledger: Ledger) -> Table:
    """The load rows. What came out of a battery has the CO₂ and the cost of the time when it went in."""
    stored_kwh = "(from_storage_kwh - from_storage_solar_kwh)"
    battery = f""", from_storage_co2_kg - ({stored_kwh} * g_per_kwh + from_storage_solar_kwh * ?1) / 1000
        AS battery_co2_kg, from_storage_cost - {stored_kwh} * cost_per_kwh AS battery_cost"""
    table = select(
        ledger,
        f"""SELECT start_ms AS start, end_ms AS "end", energy_kwh - solar_kwh AS grid_kwh, solar_kwh,
            ?1 AS solar_g_per_kwh, g_per_kwh,
            coalesce(cost_per_kwh, cost / nullif(energy_kwh - solar_kwh, 0)) AS price_per_kwh
            {battery * has_storage(ledger)}
        FROM load_rows ORDER BY start_ms""",
        solar_g_per_kwh(ledger),
    )
    columns, rows = table.columns, list(table.rows)
    if market := meta_value(ledger, "market"):
        series = StepSeries(np.array(market["starts_ms"]), np.array(market["g_per_kwh"]))
        means = series.mean([row[0] for row in rows], [row[1] for row in rows]).tolist()
        columns, rows = (
            (*columns, "market_g_per_kwh"),
            [(*row, g) for row, g in zip(rows, means, strict=True)],
        )
    return Table(columns, _joined(columns, rows))


def _joined(columns: tuple[str, ...], rows: list[Row]) -> list[Row]:
    """The rows, with each run that has the same factors and no gap made one."""
    is_factor = [name.endswith("_per_kwh") for name in columns]
    joined: list[Row] = []
    for row in rows:
        cells = list(zip(is_factor, joined[-1], row, strict=True))[2:] if joined else []
        if cells and joined[-1][1] == row[0] and all(old == new for factor, old, new in cells if factor):
            sums = (old if factor or old is None else old + new for factor, old, new in cells)
            joined[-1] = (joined[-1][0], row[1], *sums)
        else:
            joined.append(row)
    return joined


def _sum(title: str, table: Table, rows: int, *names: str) -> str:
    """A formula's sum of one column, or of the products of two, over all the sheets that a table fills."""
    if not set(names) <= set(table.columns):
        return "0"
    letters = [get_column_letter(table.columns.index(name) + 1) for name in names]
    titles = [sheet_title(title, earlier) for earlier in range(max(rows - 1, 0) // SHEET_ROWS + 1)]
    ranges = (",".join(f"'{each}'!{letter}:{letter}" for letter in letters) for each in titles)
    return "+".join(f"{'SUMPRODUCT' if names[1:] else 'SUM'}({each})" for each in ranges)


def _totals(ledger: Ledger, sessions: Table, factors: Table) -> Table:
    summary = summarise(ledger)
    listed = scalar(ledger, "SELECT count(*) FROM session_rows") + bool(summary.get("standby_kwh"))
    of_sessions = partial(_sum, "Sessions", sessions, listed)
    of_factors = partial(_sum, "Factors", factors, len(list(factors.rows)))
    solar_g = of_factors("solar_kwh", "solar_g_per_kwh")
    recomputed = {
        "energy_kwh": f"{of_factors('grid_kwh')}+{of_factors('solar_kwh')}",
        "co2_kg": f"({of_factors('grid_kwh', 'g_per_kwh')}+{solar_g})/1000+{of_factors('battery_co2_kg')}",
        "co2_market_kg": f"({of_factors('grid_kwh', 'market_g_per_kwh')}+{solar_g})/1000",
        "cost": f"{of_factors('grid_kwh', 'price_per_kwh')}+{of_factors('battery_cost')}",
    }
    rows: list[Row] = [
        (name, summary[name], Formula(f"={of_sessions(name)}"), Formula(f"={formula.removesuffix('+0')}"))
        for name, formula in recomputed.items()
        if summary.get(name) is not None
    ]
    rest = ("sessions", "set_aside_rows", "set_aside_kwh", "outside_period_kwh")
    rows += [(name, summary[name], None, None) for name in rest if name in summary]
    return Table(("measure", "reported", "sum_of_sessions", "energy_times_factors"), rows)


def _method(ledger: Ledger) -> Table:
    meta, summary = ledger.meta(), summarise(ledger)
    rows = [("Name", summary["name"]), ("Period", period_text(summary)), ("Warning", partial_text(summary))]
    rows += [("Carbon intensity", meta.get("carbon")), ("Price", meta.get("price"))]
    rows += [("Method", line) for line in (*_METHOD, *(meta.get("notes") or ()))]
    rows += [("Warning", line) for line in meta.get("warnings") or ()]
    rows += [(each["name"], line) for each in meta.get("inputs") or () for line in each["findings"]]
    rows += [("Version", f"{name} {version}") for name, version in (meta.get("versions") or {}).items()]
    return Table(("topic", "detail"), [row for row in rows if row[1]])
