"""`chargeloop check`: put a controller through the standard situations."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli import flags
from emulator.cli.serve import FIRST_TCP_PORT

DEFAULT_SPEED = 30.0


def check(
    situations: Annotated[
        list[Path] | None, typer.Argument(help="Scenario files, or folders of them, to add to the suite.")
    ] = None,
    controller: Annotated[
        str | None,
        typer.Option(
            metavar="COMMAND",
            help="Start this for each situation. It may hold {addresses}, {meters}, {limit_a}, {folder}, "
            "{port}, {speed} and {name}. Without it, the situations are served in turn at fixed addresses.",
        ),
    ] = None,
    ocpp: Annotated[
        str | None,
        typer.Option(metavar="URL", help="The chargers are OCPP charge points, which connect to URL/ID."),
    ] = None,
    list_them: Annotated[bool, typer.Option("--list", help="List the situations, and run none.")] = False,
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Run only these. A name may hold a *.")
    ] = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Leave these out.")] = None,
    no_meters: Annotated[
        bool, typer.Option("--no-meters", help="Skip the situations that need the site's meters.")
    ] = False,
    profile: flags.Make = None,
    speed: Annotated[
        float, typer.Option(metavar="X", help="The clock's speed while the controller has nothing to answer.")
    ] = DEFAULT_SPEED,
    jobs: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=256, help="Situations at a time. [default: 3 for each core]"),
    ] = None,
    startup: Annotated[
        float, typer.Option(metavar="SECONDS", min=0, help="How long the controller may take to connect.")
    ] = 30,
    billed: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The back office's export of sessions, to compare with what flowed."
        ),
    ] = None,
    billed_keys: flags.BilledKeys = None,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="TCP_PORT",
            min=1,
            max=65535,
            help=f"The first of the fixed TCP ports. [default: {FIRST_TCP_PORT} without --controller]",
        ),
    ] = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    assignments: flags.Assignments = None,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Put a controller of your own through short situations, and give it a scorecard."""
    from emulator.examination.situations import situation_files
    from scenarios.catalogue import describe

    files = situation_files(situations or (), only or (), skip or ())
    if list_them:
        for name, file in files.items():
            typer.echo(f"{name:<{max(map(len, files))}}  {describe(file)}")
        return
    from emulator.cli.checking import CheckFlags, run_check

    given = CheckFlags(
        controller,
        ocpp,
        no_meters,
        profile,
        speed,
        startup,
        billed,
        port,
        host,
        assignments or [],
        billed_keys or [],
    )
    if run_check(files, given, jobs, out, overwrite=overwrite) != "pass":
        raise typer.Exit(1)
