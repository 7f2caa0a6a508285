"""`chargeloop report`: the results again, from the ledger alone."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run or an account.")],
    vehicle: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write only this vehicle's statement, as its own file.")
    ] = None,
) -> None:
    """Rebuild the report, summary.json and vehicles.csv from the ledger."""
    from emulator.reports.console import print_summary
    from emulator.reports.results import write_results, write_statement

    if vehicle is None:
        print_summary(write_results(folder), folder)
    else:
        typer.echo(f"Statement: {write_statement(folder, vehicle)}")
