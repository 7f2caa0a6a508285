"""`chargeloop report`: the results again, from the ledger alone."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.accounting.account_flags import SCOPE, SCOPE_FILES
from emulator.cli.flag_tables import with_flags
from emulator.cli.flags import BilledKeys, Folder
from emulator.reports.terminal import warn


@with_flags(SCOPE, SCOPE_FILES)
def report(
    folder: Folder,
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
    billed: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Add a check of a back office's export of sessions to the verdict."
        ),
    ] = None,
    billed_keys: BilledKeys = None,
    **flags: Any,
) -> None:
    """Rebuild the report, summary.json and vehicles.csv from the ledger, or write vehicles' statements.

    With a period, groups or contracts, the folder's exports and statements follow those until the next
    report without them. The ledger's books are never changed.
    """
    from emulator.accounting.restating import restate
    from emulator.reports.console import print_summary, warning_lines
    from emulator.reports.measures import counted
    from emulator.reports.results import snapshot, write_results, write_statements
    from scenarios.errors import InputError
    from scenarios.scope import read_scope

    scope, wants_statements = read_scope(flags), vehicle is not None or month is not None or all_vehicles
    if vehicle is not None and all_vehicles:
        raise InputError("Give --vehicle or --all-vehicles, not both.")
    if hindsight and wants_statements:
        raise InputError("--hindsight is for the run's report, not for statements. Give it by itself.")
    if hindsight and (scope.from_ or scope.to):
        raise InputError("--hindsight is for the whole run, not for a period.")
    has_failed = False
    if billed:
        from emulator.reports.billing import add_billing_check, billed_file

        has_failed = add_billing_check(folder, billed_file(billed, billed_keys or ()))["outcome"] != "pass"
    elif billed_keys:
        warn("--billed-key has no effect without --billed.")
    if restated := bool(scope.model_fields_set):
        with snapshot(folder) as ledger:
            scoping = restate(ledger, scope)
        warn(*warning_lines(scoping.warnings, scoping.flags))
        folder = ledger.path.parent
    summary = (
        write_results(folder, hindsight=hindsight, restated=restated)
        if restated or not wants_statements
        else {}
    )
    if not wants_statements:
        print_summary(summary, folder)
        if has_failed:
            raise typer.Exit(1)
        return
    paths = write_statements(folder, vehicle, month)
    for path in paths:
        typer.echo(f"Statement: {path}")
    if vehicle is None:
        typer.echo(f"Wrote {counted(len(paths), 'statement')}.", err=True)
