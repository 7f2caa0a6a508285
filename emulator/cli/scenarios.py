"""`chargeloop scenarios`: list or print the bundled scenarios."""

from typing import Annotated

import typer


def scenarios(name: Annotated[str | None, typer.Argument(help="A scenario to print.")] = None) -> None:
    """List the bundled scenarios, or print one to start from."""
    from scenarios.catalogue import bundled_scenarios, describe
    from scenarios.errors import InputError, suggestion

    bundled = bundled_scenarios()
    if name is None:
        for each, path in bundled.items():
            typer.echo(f"{each:<10} {describe(path)}")
    elif name in bundled:
        typer.echo(bundled[name].read_text(encoding="utf-8"), nl=False)
    else:
        raise InputError(f"There is no bundled scenario '{name}'. {suggestion(name, bundled)}")
