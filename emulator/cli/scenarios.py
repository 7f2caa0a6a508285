"""`chargeloop scenarios`: list or print the bundled scenarios."""

from typing import Annotated

import typer


def scenarios(
    name: Annotated[
        str | None, typer.Argument(help="A scenario, or a situation of `check`, to print.")
    ] = None,
) -> None:
    """List the bundled scenarios, or print one to start from."""
    from scenarios.catalogue import bundled_scenarios, describe, every_bundled_file
    from scenarios.errors import InputError, suggestion

    bundled = bundled_scenarios()
    if name is None:
        for each, file in bundled.items():
            typer.echo(f"{each:<10} {describe(file)}")
    elif path := every_bundled_file().get(name):
        typer.echo(path.read_text(encoding="utf-8"), nl=False)
    else:
        raise InputError(f"There is no bundled scenario '{name}'. {suggestion(name, bundled)}")
