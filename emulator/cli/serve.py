"""`chargeloop serve`: emulate chargers for an outside controller."""

from pathlib import Path
from typing import Annotated

import typer

from emulator.cli import flags
from emulator.reports.terminal import warn

FIRST_TCP_PORT = 5020
# Above this many ports, a listener each would pass a common limit of 256 open files.
MOST_UNSHARED = 100
NO_AUTHENTICATION = "Modbus has no authentication. Anyone who can connect can write."


def serve(
    scenario: Annotated[
        str | None,
        typer.Argument(help="A bundled scenario or a TOML file. Without one, each port has a car."),
    ] = None,
    profile: flags.Make = None,
    ports: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="The number of charging ports. [default: 1]")
    ] = None,
    port: Annotated[
        int, typer.Option(metavar="TCP_PORT", min=0, max=65535, help="The first TCP port; 0 picks free ones.")
    ] = FIRST_TCP_PORT,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    speed: Annotated[float, typer.Option(metavar="X", help="Run the clock at X times real time.")] = 1.0,
    share: Annotated[
        bool | None,
        typer.Option(help=f"Put many chargers behind each TCP port. [default: above {MOST_UNSHARED} ports]"),
    ] = None,
    framing: flags.FramingFlag = "tcp",
    serial: Annotated[
        str | None,
        typer.Option(metavar="DEVICE", help="Answer on this serial line; pty makes a pseudo-terminal."),
    ] = None,
    baud: flags.Baud = None,
    parity: flags.ParityFlag = None,
    ocpp: Annotated[
        str | None, typer.Option(metavar="URL", help="Be OCPP 1.6J charge points that connect to URL/ID.")
    ] = None,
    connectors: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=64, help="The ports of each charge point. [default: 1]"),
    ] = None,
    keep_meters: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Keep the energy counters in this file, across restarts and kills."
        ),
    ] = None,
    out: flags.Out = None,
    seed: flags.Seed = None,
    assignments: flags.Assignments = None,
    overwrite: flags.Overwrite = False,
    log_traffic: flags.LogTraffic = False,
    web: flags.Web = None,
    web_host: flags.WebHost = None,
    web_token: flags.WebToken = None,
) -> None:
    """Emulate chargers on Modbus or OCPP, to test a controller of your own."""
    from emulator.cli.serving import announce_addresses
    from emulator.cli.terminal_run import run_in_terminal
    from emulator.setup.options import Options, Serving
    from scenarios.errors import InputError
    from scenarios.served import served_scenario

    loaded = served_scenario(
        scenario, flags.overrides(assignments, seed), profile=profile, ports=ports, connectors=connectors
    )
    if serial and ocpp:
        raise InputError(
            "--serial is for Modbus chargers, and --ocpp makes them charge points. Give only one."
        )
    unused: dict[str, object] = {} if serial else {"--baud": baud, "--parity": parity}
    if serial or ocpp:
        unused |= {"--share": share, "--framing": None if framing == "tcp" else framing}
    if ocpp:
        unused["--profile"] = profile
    link = "OCPP" if ocpp else "a serial line" if serial else "Modbus TCP"
    for flag in (flag for flag, value in unused.items() if value is not None):
        warn(f"{flag} has no effect: the chargers are served over {link}.")
    if share is None:
        share = sum(group.count or 0 for group in loaded.scenario.ports) > MOST_UNSHARED
    serving = Serving(
        host,
        port,
        share,
        framing,
        serial=serial,
        baud=baud,
        parity=parity,
        ocpp_url=ocpp,
        keep_meters=keep_meters,
    )
    options = Options(speed=speed, overwrite=overwrite, serving=serving)
    _, summary = run_in_terminal(
        loaded,
        options,
        out,
        log_traffic=log_traffic,
        web=flags.WebFlags(web, web_host, web_token),
        announce=[announce_addresses],
    )
    if loaded.scenario.verdict and summary["verdict"] != "pass":
        # The verdict leads the summary, and may have scrolled out of sight.
        typer.echo(f"The controller did not pass: the verdict is '{summary['verdict']}'.", err=True)
        raise typer.Exit(1)
