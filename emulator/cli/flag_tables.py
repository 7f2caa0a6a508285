"""Giving a command its flags from tables, where there are too many to read as parameters."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer

from emulator.accounting.account_flags import Flags

_Command = TypeVar("_Command", bound=Callable[..., None])


def with_flags(*tables: Flags) -> Callable[[_Command], _Command]:
    """Declare these flags after a command's own. It gets their values in its `**flags`."""

    def declare(command: _Command) -> _Command:
        *own, _ = inspect.signature(command).parameters.values()
        added = [_parameter(name, *flag) for table in tables for name, flag in table.items()]
        vars(command)["__signature__"] = inspect.Signature([*own, *added])
        return command

    return declare


def _parameter(name: str, takes: str, text: str) -> inspect.Parameter:
    kind: Any = list[str] if takes.endswith("...") else {"": bool, "NUMBER": float}.get(takes, str)
    flag = "--" + name.strip("_").replace("_", "-")
    option = typer.Option(flag, metavar=takes.removesuffix("...") or None, help=text, show_default=False)
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
