"""`chargeloop sweep`: compare variants of a scenario."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli import flags


def sweep(
    scenario: flags.Scenario,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="Try each value of a key. Repeat it for a grid."),
    ] = None,
    seeds: Annotated[
        int, typer.Option(metavar="N", min=1, help="Run each variant with N seeds, from the scenario's seed.")
    ] = 1,
    require: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEASURE<=VALUE",
            help='Lead with the cheapest variant that meets this, as in "unmet<=1%". Repeat it for several.',
        ),
    ] = None,
    assignments: flags.Assignments = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The output folder. [default: results/NAME-sweep]")
    ] = None,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=1024, help="Parallel runs. [default: one per core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue an unfinished sweep. This is also the default.")
    ] = False,
    overwrite: flags.Overwrite = False,
) -> None:
    """Run a grid of variants and seeds, and compare them with confidence intervals."""
    from emulator.sweep.sweeping import Request
    from emulator.sweep.terminal import sweep_in_terminal
    from scenarios.errors import InputError
    from scenarios.overrides import parse_assignment

    if resume and overwrite:
        raise InputError("--resume keeps the finished runs and --overwrite discards them. Choose one.")
    if jobs and scheduler is not None:
        raise InputError("--jobs is for the local cores. With --scheduler, the cluster's workers decide.")
    fixed = dict(map(parse_assignment, assignments or ()))
    request = Request(scenario, vary or (), fixed, require or (), seeds, out, jobs, scheduler, overwrite)
    if not sweep_in_terminal(request):
        raise typer.Exit(1)
