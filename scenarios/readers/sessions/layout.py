"""What a recognised layout does to a session log: the overrides that it stands for, and rows to skip."""

from fnmatch import fnmatchcase

import numpy as np

from scenarios.inputs import SessionFile
from scenarios.readers.columns import Column, Table
from scenarios.readers.layouts.recognition import columns_called, first_present
from scenarios.readers.layouts.schema import Names, SessionLayout
from scenarios.readers.values.shapes import factorize

NO_LAYOUT = SessionLayout.model_construct(name="", fields=())
_COLUMNS = ("start", "end", "duration", "charging_time", "energy", "port", "vehicle", "session")


def with_layout(spec: SessionFile, layout: SessionLayout, table: Table) -> SessionFile:
    """The user's overrides, and the layout's wherever the user gave none."""
    keys = [f"{what}_column" for what in _COLUMNS]
    if spec.duration_column:  # The user wants the end to follow from it.
        keys.remove("end_column")
    implied = {key: first_present(table, getattr(layout, key)) for key in keys}
    implied["file_timezone"] = None if spec.ignore_offsets else layout.timezone
    if not (spec.duration_column or spec.charging_time_column):
        implied["duration_unit"] = layout.duration_unit
    if not spec.charging_time_column:
        implied |= {"charging_time_unit": layout.charging_time_unit, "idle_unit": layout.idle_unit}
    return spec.model_copy(update={key: value for key, value in implied.items() if not getattr(spec, key)})


def layout_column(table: Table, names: Names) -> Column | None:
    """The first of these columns that has values."""
    name = first_present(table, names)
    return None if name in (None, "none") else table.find(str(name))


def without_skipped_rows(table: Table, layout: SessionLayout) -> Table:
    """The table without the rows that the layout says are not sessions."""
    skipped = np.zeros(len(table), np.bool_)
    for name, patterns in layout.skip_rows.items():
        for column in columns_called(table, name):
            texts, codes = factorize(column.texts())
            skipped |= np.array([any(fnmatchcase(text, each) for each in patterns) for text in texts])[codes]
    if skipped.all():
        raise table.error(
            f"in the layout '{layout.name}' none of its rows is a session. "
            f"To read it without a layout, use {table.options.given('layouts', 'none')}"
        )
    if not skipped.any():
        return table
    table.file.skip(f"no session, in the layout '{layout.name}'", table.row[skipped])
    return table.only(~skipped)
