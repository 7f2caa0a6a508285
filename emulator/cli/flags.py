"""Flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The output folder. [default: results/NAME]")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that --out holds.")]
Seed = Annotated[int | None, typer.Option(metavar="N", min=0, help="Replace the scenario's seed.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a scenario key, as in control.policy=steady."),
]
LogTraffic = Annotated[
    bool, typer.Option("--log-traffic", help="Write decoded Modbus traffic to traffic.log in --out.")
]


def overrides(assignments: list[str] | None, seed: int | None = None) -> dict[str, object]:
    from scenarios.overrides import parse_assignment

    return dict(map(parse_assignment, assignments or ())) | ({} if seed is None else {"seed": seed})
