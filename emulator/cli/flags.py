"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from charger_drivers.addresses import Framing, Parity

Baud = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=300, max=4_000_000, help="The serial line's speed. [default: the profile's]"
    ),
]
ParityFlag = Annotated[Parity | None, typer.Option(help="The serial line's parity. [default: the profile's]")]
FramingFlag = Annotated[Framing, typer.Option(help="Use rtu for RTU frames over TCP, as with a gateway.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder. [default: results/NAME]")]
Scenario = Annotated[str, typer.Argument(help="A bundled scenario's name, or a TOML file.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The output folder of a run or an account.")]
Make = Annotated[str | None, typer.Option(metavar="NAME", help="The make of every port: a name or a file.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in --out.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="Replace the scenario's seed.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in control.policy=steady."),
]
BilledKeys = Annotated[
    list[str] | None,
    typer.Option("--billed-key", metavar="KEY=VALUE", help="How to read --billed, as in energy_unit=kWh."),
]
LogTraffic = Annotated[
    bool, typer.Option("--log-traffic", help="Write decoded traffic to traffic.log in --out.")
]
Web = Annotated[
    int | None,
    typer.Option(metavar="PORT", min=0, max=65535, help="Serve the live page and HTTP API; 0 picks a port."),
]
WebHost = Annotated[
    str | None,
    typer.Option(
        metavar="HOST",
        help="The page's address; it needs a token unless it is loopback. [default: 127.0.0.1]",
    ),
]
WebToken = Annotated[
    str | None,
    typer.Option(metavar="TOKEN", envvar="CHARGELOOP_WEB_TOKEN", help="Require this token of web clients."),
]


class WebFlags(NamedTuple):
    """The values of --web, --web-host and --web-token."""

    port: int | None
    host: str | None
    token: str | None


def overrides(assignments: list[str] | None, seed: int | None = None) -> dict[str, object]:
    """Return the scenario keys that --set and --seed change, with their new values."""
    from scenarios.overrides import parse_assignment

    return dict(map(parse_assignment, assignments or ())) | ({} if seed is None else {"seed": seed})
