"""`chargeloop report`: the results again, from the ledger alone."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run or an account.")],
) -> None:
    """Rebuild the report, summary.json and vehicles.csv from the ledger."""
    from emulator.reports.console import print_summary
    from emulator.reports.results import write_results

    print_summary(write_results(folder), folder.parent if folder.is_file() else folder)
