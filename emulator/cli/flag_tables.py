"""Giving a command its flags from tables, where there are too many to read as parameters."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeVar

import typer

# By the flag's name: what it takes, and its help. One that takes nothing is a switch, and "..." repeats.
Flags = Mapping[str, tuple[str, str]]
_Command = TypeVar("_Command", bound=Callable[..., None])

ANY_FILE: Flags = {
    "date_order": ("ORDER", "dmy, mdy or ymd."),
    "time_format": ("FORMAT...", 'How times are written, as in "%d.%m.%Y %H:%M". Repeatable.'),
    "number_format": ("FORMAT...", 'What stands around a number, as in "about # kWh". Repeatable.'),
    "decimal": ("MARK", "The file's decimal mark: . or ,"),
    "encoding": ("NAME", "The file's encoding, such as cp1252."),
    "separator": ("MARK", "The file's separator: , ; | or tab."),
    "sheet": ("NAME", "The sheet of an xlsx file."),
}
SCOPE: Flags = {
    "from_": ("DATE", "Leave out what came before this day."),
    "to": ("DATE", "Leave out what came after this day."),
    "group_by": ("COLUMN", "Add up by this column of the logs or of --vehicles, such as a department."),
    "vehicles": ("FILE", "A table of vehicles that has the column of --group-by."),
    "contracts": ("FILE", "For market-based CO₂: a table of name, start, end, kwh and g_per_kwh."),
    "residual_carbon": ("NUMBER", "The g/kWh of grid energy that no contract covers."),
}
SCOPE_FILES: Flags = {
    **{
        f"contracts_{key}": ANY_FILE[key]
        for key in ("date_order", "decimal", "encoding", "separator", "sheet")
    },
    **{f"vehicles_{key}": ANY_FILE[key] for key in ("encoding", "separator", "sheet")},
}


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
