"""Formats of cells that the user or a layout states. Cells that fit one are rewritten in a plain form."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd

from scenarios.readers.columns import Column, Table, quoted
from scenarios.readers.values import units

# Gives each cell in its plain form, or the empty text where it does not fit.
_Rewrite = Callable[[str, list[str]], list[str]]


class Formats(Protocol):
    """The overrides of a file, or a layout."""

    @property
    def time_format(self) -> tuple[str, ...]: ...

    @property
    def number_format(self) -> tuple[str, ...]: ...


def apply_formats(tables: Sequence[Table], given: Formats, layouts: Sequence[Formats | None]) -> None:
    """Rewrite the columns that fit a format. One that was `given` must fit a column of some table."""
    for key, rewrite in (("time_format", _iso_times), ("number_format", _bare_numbers)):
        for form in getattr(given, key):
            if not sum(_apply(table, form, rewrite) for table in tables):
                raise tables[0].error(f"no column fits {tables[0].options.given(key, form)}")
        for table, layout in zip(tables, layouts, strict=True):
            for form in getattr(layout, key, ()):
                _apply(table, form, rewrite)


def _apply(table: Table, form: str, rewrite: _Rewrite) -> bool:
    in_form = partial(rewrite, form)
    fitting = [c for c in table.columns if sum(map(bool, in_form(c.sample))) * 4 > len(c.sample) > 0]
    for column in fitting:
        texts = column.texts()
        plain = Column.from_cells(
            column.name, [new or old for new, old in zip(in_form(texts), texts, strict=True)]
        )
        plain.number, plain.has_twin = column.number, column.has_twin
        table.columns[table.columns.index(column)] = plain
        table.findings.append(f"cells: {column}, in the format {quoted(form)}")
    return bool(fitting)


def _iso_times(form: str, texts: list[str]) -> list[str]:
    has_zone, has_date, has_clock = (bool(re.search(f"%[{codes}]", form)) for codes in ("zZ", "dj", "HI"))
    cells, is_whole = pd.Series(texts, dtype=object), "*" not in (form[0], form[-1])
    times = pd.to_datetime(cells, format=form.strip("*"), exact=is_whole, errors="coerce", utc=True)
    iso = np.datetime_as_string(times.dt.tz_localize(None).to_numpy(), "ms").tolist()
    part = slice(0 if has_date else 11, None if has_clock else 10)
    return ["" if text == "NaT" else text[part] + "Z" * (has_zone and has_clock) for text in iso]


def _bare_numbers(form: str, texts: list[str]) -> list[str]:
    before, after = (re.escape(part.strip()).replace(r"\*", ".*?") for part in form.split("#"))
    pattern = re.compile(rf"{before}\s*([-+−]?\d(?:[\d.,'’ ]*\d)?)\s*{after}", re.DOTALL)
    unit = units.INTENSITY.find(form) or units.POWER.find(form) or units.DURATION.find(form.partition("#")[2])
    ending = f" {unit.name}" if unit else ""
    return [match[1] + ending if (match := pattern.fullmatch(text[:200])) else "" for text in texts]
