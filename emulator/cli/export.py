"""`chargeloop export`: one table of a ledger as CSV or xlsx."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from emulator.cli.flags import Folder


def export(
    folder: Folder,
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE",
            help="vehicles, sessions, ports, levels, groups, load, days, months, vehicle_months, periods, "
            "power, shares, events, readings, contracts, inputs, set_aside, skipped or changes; or audit, "
            "for a workbook from which the totals can be recomputed.",
        ),
    ],
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or .xlsx file, in place of standard output.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file if it exists.")] = False,
) -> None:
    """Export a table as CSV or xlsx."""
    from emulator.accounting.result_files import RESTATED_NAME
    from emulator.accounting.writing import writing
    from emulator.reports.files import SHEET_ROWS, check_target, save_csv, save_xlsx, write_csv
    from emulator.reports.results import snapshot
    from emulator.reports.tables import meta_value, open_table, reported_ledger, zone_of
    from scenarios.errors import InputError

    # Raw readings are never restated.
    with snapshot(folder if table == "readings" else reported_ledger(folder)) as ledger:
        if ledger.path.name == RESTATED_NAME:
            typer.echo(
                "This export has the period, groups and contracts of the last `chargeloop report`.", err=True
            )
        if table == "groups" and not meta_value(ledger, "group_by"):
            raise InputError(
                "There are no groups. Give --group-by to `chargeloop account` or `chargeloop report`."
            )
        if table == "audit" and to is None:
            raise InputError("The audit is a workbook. Name its file, as in --to audit.xlsx.")
        if table == "audit":
            from emulator.reports.audit import audit_sheets  # This imports openpyxl.

        tables = audit_sheets(ledger) if table == "audit" else {table: open_table(ledger, table)}
        zone = zone_of(ledger)
        if to is None:
            with writing("standard output"):
                write_csv(tables[table], zone, sys.stdout)
                sys.stdout.flush()
            return
        check_target(to, (".xlsx",) if table == "audit" else (".csv", ".xlsx"), ledger, overwrite=overwrite)
        if to.suffix.lower() == ".csv":
            save_csv(tables[table], zone, to, named_by_user=True)
        elif (sheets := save_xlsx(tables, zone, to)) > len(tables):
            typer.echo(f"A sheet holds {SHEET_ROWS:,} rows, so the table fills {sheets} sheets.", err=True)
    typer.echo(f"Wrote {to}", err=True)
