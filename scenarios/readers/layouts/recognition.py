"""Recognising a publisher's layout by a file's fields, and finding the columns that the layout names."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from scenarios.readers.columns import Column, Table
from scenarios.readers.layouts.schema import Layout, Layouts, load_layouts

AnyLayout = TypeVar("AnyLayout", bound=Layout)


@cache
def _bundled() -> Layouts:
    return load_layouts(Path(__file__).with_name("known.toml"))


def layouts_to_try(own: Layouts | None, section: str) -> tuple[Any, ...]:
    """The user's layouts for this kind of file, and then the bundled ones."""
    return (*getattr(own, section, ()), *(getattr(_bundled(), section) if not own or own.bundled else ()))


def recognise(
    tables: Sequence[Table], layouts: Sequence[AnyLayout], own: Sequence[AnyLayout]
) -> list[AnyLayout | None]:
    """Each table's first layout whose fields it has. It is a doubt if none of the user's `own` fits."""
    found = [next((layout for layout in layouts if not _missing(table, layout)), None) for table in tables]
    for table, layout in zip(tables, found, strict=True):
        if layout:
            table.findings.append(f"layout: {layout.name}" + (f"; {layout.note}" if layout.note else ""))
    if own and not any(layout in own for layout in found):
        table = tables[0]
        nearest = min(own, key=lambda layout: len(_missing(table, layout)))
        table.doubt(
            "layout",
            f"no layout of {table.options.name('layouts')} fits. "
            f"'{nearest.name}' needs the field '{_missing(table, nearest)[0]}'.",
        )
    return found


def _missing(table: Table, layout: Layout) -> list[str]:
    return [field for field in layout.fields if not columns_called(table, field)]


def columns_called(table: Table, name: str) -> list[Column]:
    """The columns of this name, whatever its case and spacing, and within whichever JSON wrapper.

    A `*` at the start or the end stands for any text.
    """
    wanted = _squeezed(name)
    names = {column: _squeezed(column.name) for column in table.columns}
    if wanted.startswith("*"):
        return [column for column, own in names.items() if own.endswith(wanted[1:])]
    if wanted.endswith("*"):
        return [column for column, own in names.items() if f".{wanted[:-1]}" in f".{own}"]
    found = [column for column, own in names.items() if f".{own}".endswith(f".{wanted}")]
    return sorted(found, key=lambda column: len(column.name))[:1]


def first_present(table: Table, names: Sequence[str]) -> str | None:
    """The first of a layout's names whose columns have values, spelt as an override. `A+B` needs both."""
    for name in names:
        if name == "none":
            return name
        found = [columns_called(table, part) for part in name.split("+", 1)]
        if all(columns and columns[0].sample for columns in found):
            return "+".join(columns[0].override for columns in found)
    return None


def _squeezed(name: str) -> str:
    return "".join(name.casefold().split())
