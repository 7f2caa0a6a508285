"""`chargeloop profiles`: list the profiles of chargers and meters, or print one's register map."""

from typing import Annotated

import typer

from emulator.reports.terminal import warn


def profiles(
    name: Annotated[str | None, typer.Argument(help="A bundled profile, or the path of your own.")] = None,
    source: Annotated[
        bool, typer.Option("--source", help="Print the profile's TOML, to start from.")
    ] = False,
) -> None:
    """List the profiles of chargers and meters, or print one's register map."""
    from charger_drivers.profiles.describing import describe_profile, list_profiles
    from charger_drivers.profiles.loading import load_any, profile_path
    from scenarios.text import read_toml

    if name is None and source:
        raise typer.BadParameter("name the profile to print.", param_hint="--source")
    if name is None:
        typer.echo(list_profiles())
    elif source:
        typer.echo(read_toml(profile_path(name))[1], nl=False)
    else:
        typer.echo(describe_profile(profile := load_any(name)))
        warn(*profile.warnings)
