"""`chargeloop account`: CO₂ accounts for recorded session logs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.accounting.account_flags import ACCOUNT_FLAGS
from emulator.cli.flag_tables import with_flags
from emulator.cli.flags import Out, Overwrite
from emulator.reports.terminal import printable, warn

_CHANGES_SHOWN = 5


@with_flags(ACCOUNT_FLAGS)
def account(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Session logs as CSV, xlsx or JSON, the latest last."),
    ],
    out: Out = None,
    overwrite: Overwrite = False,
    **flags: Any,
) -> None:
    """Book the energy and CO₂ of recorded session logs, per vehicle.

    A session that several rows have counts once, in its last version. Columns, units and formats are found
    from each file; the flags override what was found.
    """
    from emulator.cli.collector import lasting_until_exit

    with lasting_until_exit():
        from emulator.accounting.account import Account
        from emulator.reports.accounts import write_account
        from emulator.reports.console import print_findings, print_summary
        from emulator.reports.measures import counted

    said: list[str] = []

    def tell(booked: Account, warnings: list[str]) -> None:
        said.extend(warnings)
        warn(*warnings)
        print_findings(booked.meta)
        for session, replaced, by, _, _, what in booked.changes[:_CHANGES_SHOWN]:
            print(
                printable(f"Session {session or 'without an id'} in {replaced} is replaced by {by}: {what}.")
            )
        if booked.changes:
            print(f"The changes table lists {counted(len(booked.changes), 'replaced row')}.\n")

    folder, summary = write_account(files, {**flags, "out": out, "overwrite": overwrite}, tell)
    print_summary(summary, folder)
    if said:
        typer.echo(
            f"Read the {counted(len(said), 'warning')} at the top before you rely on these figures.", err=True
        )
