"""`chargeloop run`: run a station under chargeloop's own control."""

from typing import Annotated, Literal

import typer

from emulator.cli import flags
from emulator.cli.collector import lasting_until_exit


def run(
    scenario: flags.Scenario,
    out: flags.Out = None,
    seed: flags.Seed = None,
    assignments: flags.Assignments = None,
    link: Annotated[
        Literal["direct", "modbus", "ocpp"], typer.Option(help="How to reach emulated ports.")
    ] = "direct",
    speed: Annotated[
        float | None, typer.Option(metavar="X", help="Pace the run: 1 is real time. [default: unpaced]")
    ] = None,
    allow_writes: Annotated[
        bool, typer.Option("--allow-writes", help="Control real chargers, instead of only watching them.")
    ] = False,
    resume: Annotated[bool, typer.Option("--resume", help="Continue the run in --out.")] = False,
    overwrite: flags.Overwrite = False,
    log_traffic: flags.LogTraffic = False,
    web: flags.Web = None,
    web_host: flags.WebHost = None,
    web_token: flags.WebToken = None,
) -> None:
    """Run a station under the built-in controller, and book its energy and CO₂."""
    with lasting_until_exit():
        from emulator.cli.terminal_run import run_in_terminal
        from emulator.setup.options import Options
        from scenarios.loader import load_scenario

    options = Options(link=link, speed=speed, allow_writes=allow_writes, resume=resume, overwrite=overwrite)
    loaded = load_scenario(scenario, flags.overrides(assignments, seed))
    outcome, _ = run_in_terminal(
        loaded, options, out, log_traffic=log_traffic, web=flags.WebFlags(web, web_host, web_token)
    )
    if outcome.status != "complete":
        typer.echo(f"Interrupted. To continue, add: --resume --out {outcome.folder}", err=True)
        raise typer.Exit(1)
