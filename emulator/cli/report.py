"""`chargeloop report`: the results again, from the ledger alone."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run or an account.")],
    vehicle: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write only this vehicle's statement, as its own file.")
    ] = None,
    all_vehicles: Annotated[
        bool, typer.Option("--all-vehicles", help="Write every vehicle's statement, each as its own file.")
    ] = False,
    month: Annotated[
        str | None,
        typer.Option(
            metavar="YYYY-MM", help="Write statements of this month only: --vehicle's, or else all."
        ),
    ] = None,
    hindsight: Annotated[
        bool,
        typer.Option("--hindsight", help="Also show the least CO₂ and cost that hindsight allows this run."),
    ] = False,
) -> None:
    """Rebuild the report, summary.json and vehicles.csv from the ledger, or write vehicles' statements."""
    from emulator.reports.console import print_summary
    from emulator.reports.measures import counted
    from emulator.reports.results import write_results, write_statements
    from scenarios.errors import InputError

    if vehicle is not None and all_vehicles:
        raise InputError("Give --vehicle or --all-vehicles, not both.")
    if vehicle is None and month is None and not all_vehicles:
        print_summary(write_results(folder, hindsight=hindsight), folder)
        return
    if hindsight:
        raise InputError("--hindsight is for the run's report, not for statements. Give it by itself.")
    paths = write_statements(folder, vehicle, month)
    for path in paths:
        typer.echo(f"Statement: {path}")
    if vehicle is None:
        typer.echo(f"Wrote {counted(len(paths), 'statement')}.", err=True)
