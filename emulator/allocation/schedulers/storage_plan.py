"""A stationary battery's part of the linear program: what it takes, gives and holds in each slot."""

from typing import NamedTuple

import numpy as np

from emulator.allocation.schedulers.linear_program import LinearProgram
from stations.arrays import Floats, Ints
from stations.storage import Storage


class StorageTerms(NamedTuple):
    """A battery as a plan finds it."""

    storage: Storage
    stored_kwh: float
    load: Floats  # what a kW of charging puts on each limit
    relief: Floats  # what a kW of discharging can be counted on to take off each limit
    final_rate: float = 0.0  # what a kWh that it could still give at the end is worth
    mix_rate: float | None = None  # the likely rate of what it gives. Without it the amount is a bound


class StorageColumns(NamedTuple):
    """The columns of its kWh at the terminals in each slot, and of what it holds at the slot's end."""

    charged: Ints
    discharged: Ints
    stored: Ints


def add_storage(
    program: LinearProgram, storage: Storage, stored_kwh: float, hours: Floats, charged: Ints | None = None
) -> StorageColumns:
    """Add a battery that starts with this much, at no cost. `charged` are its columns, if they exist."""
    nothing, most_kwh = np.zeros(len(hours)), storage.max_kw * hours
    columns = StorageColumns(
        program.add_columns(nothing, most_kwh) if charged is None else charged,
        program.add_columns(nothing, most_kwh),
        program.add_columns(nothing, storage.capacity_kwh),
    )
    start_kwh = np.append(np.clip(stored_kwh, 0, storage.capacity_kwh), nothing[1:])
    rows = program.add_rows(start_kwh, lower=start_kwh)
    program.put(rows, columns.stored)
    program.put(rows[1:], columns.stored[:-1], -1)
    program.put(rows, columns.charged, -storage.one_way)
    program.put(rows, columns.discharged, 1 / storage.one_way)
    return columns


def at_most(program: LinearProgram, part: Ints, share: Floats | float, whole: Ints) -> None:
    """Keep each column of `part` within this share of the column of `whole`."""
    rows = program.add_rows(np.zeros(len(part)))
    program.put(rows, part)
    program.put(rows, whole, -np.asarray(share))
