"""`chargeloop export`: one table of a ledger as CSV or xlsx."""

import sys
from pathlib import Path
from typing import Annotated

import typer


def export(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run or an account.")],
    table: Annotated[
        str,
        typer.Argument(
            metavar="TABLE",
            help="vehicles, sessions, periods, load, ports, events, set_aside, days, months, levels, "
            "vehicle_months or readings.",
        ),
    ],
    to: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .csv or .xlsx file, in place of standard output.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace that file if it exists.")] = False,
) -> None:
    """Export a table as CSV or xlsx."""
    from emulator.accounting.writing import writing
    from emulator.reports.files import SHEET_ROWS, check_target, save_csv, save_xlsx, write_csv
    from emulator.reports.results import snapshot
    from emulator.reports.tables import open_table, zone_of

    with snapshot(folder) as ledger:
        rows, zone = open_table(ledger, table), zone_of(ledger)
        if to is None:
            with writing("standard output"):
                write_csv(rows, zone, sys.stdout)
                sys.stdout.flush()
            return
        check_target(to, (".csv", ".xlsx"), ledger, overwrite=overwrite)
        if to.suffix.lower() == ".csv":
            save_csv(rows, zone, to, named_by_user=True)
        elif (sheets := save_xlsx(rows, zone, to, table)) > 1:
            typer.echo(f"A sheet holds {SHEET_ROWS:,} rows, so the table fills {sheets} sheets.", err=True)
    typer.echo(f"Wrote {to}", err=True)
