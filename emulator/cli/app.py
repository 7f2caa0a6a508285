"""The list of commands, and how their errors become exit statuses."""

import os
import sqlite3
import sys
from collections.abc import Callable
from functools import wraps
from typing import Annotated, ParamSpec

import typer

from charger_drivers.errors import LinkError
from emulator.cli.account import account
from emulator.cli.check import check
from emulator.cli.commission import commission
from emulator.cli.export import export
from emulator.cli.output import harmless_output
from emulator.cli.probe import probe
from emulator.cli.profiles import profiles
from emulator.cli.report import report
from emulator.cli.run import run
from emulator.cli.scenarios import scenarios
from emulator.cli.serve import serve
from emulator.cli.sweep import sweep
from emulator.core.errors import RunError
from scenarios.errors import InputError

BAD_INPUT = 2
FAILED = 1

Arguments = ParamSpec("Arguments")

app = typer.Typer(
    help="Emulate an EV charging station, drive real chargers, and book every kWh and kg of CO₂.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"chargeloop {version('chargeloop')}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    # Windows pipes default to a code page that has no "₂".
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding="utf-8")


def _without_tracebacks(command: Callable[Arguments, None]) -> Callable[Arguments, None]:
    @wraps(command)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> None:
        try:
            command(*args, **kwargs)
        except BrokenPipeError:
            # A reader such as `head` has closed the pipe. Python would raise again when it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (InputError, RunError, LinkError, OSError, sqlite3.Error) as error:
            typer.echo(f"Error: {error}", err=True)
            raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else FAILED) from None

    return guarded


COMMANDS: tuple[Callable[..., None], ...] = (
    run,
    serve,
    check,
    probe,
    commission,
    account,
    export,
    report,
    sweep,
    scenarios,
    profiles,
)
for command in COMMANDS:
    guarded = _without_tracebacks(command)
    # These go on for long, and their work matters more than what they print.
    app.command()(
        harmless_output()(guarded) if command in (commission, run, serve, check, sweep) else guarded
    )
