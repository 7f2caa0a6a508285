"""`chargeloop profiles`: list the profiles of chargers and meters, or print one's register map."""

from typing import Annotated

import typer


def profiles(
    name: Annotated[str | None, typer.Argument(help="A bundled profile, or the path of your own.")] = None,
    source: Annotated[
        bool, typer.Option("--source", help="Print the profile's TOML, to start from.")
    ] = False,
) -> None:
    """List the profiles of chargers and meters, or print one's register map."""
    from charger_drivers.meters.profiles import (
        describe_meter,
        is_meter_profile,
        list_meters,
        load_meter,
        meter_path,
    )
    from charger_drivers.profiles import bundled_profiles, load_profile
    from charger_drivers.profiles.describing import describe_profile, list_profiles
    from charger_drivers.profiles.loading import profile_path, read_profile_text

    if name is None and source:
        raise typer.BadParameter("name the profile to print.", param_hint="--source")
    if name is None:
        typer.echo(list_profiles([load_profile(each) for each in bundled_profiles()]))
        typer.echo(f"\n{list_meters()}")
    elif is_meter_profile(name):
        typer.echo(
            read_profile_text(meter_path(name)) if source else f"{describe_meter(load_meter(name))}\n",
            nl=False,
        )
    elif source:
        typer.echo(read_profile_text(profile_path(name)), nl=False)
    else:
        profile = load_profile(name)
        typer.echo(describe_profile(profile))
        for warning in profile.warnings:
            typer.echo(f"Warning: {warning}", err=True)
