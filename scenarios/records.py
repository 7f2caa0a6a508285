"""What the readers of users' files return."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.arrays import Bools, Floats, Ints
from scenarios.series import StepSeries

_MOST_OF_A_KIND = 1000


class Source(NamedTuple):
    """An input file, for the report's method section."""

    name: str  # without its folder
    sha256: str
    findings: tuple[str, ...]  # what each column, unit and zone was taken to be, a line each


class SetAside(NamedTuple):
    """An input row that was not booked. Its energy is None where that cannot be read."""

    row: int
    reason: str
    energy_kwh: float | None


class Flag(NamedTuple):
    """A warning about a value that is doubtful and was used anyway."""

    time_ms: int
    kind: str
    detail: str


# How the kind of a flag begins if it doubts the reading of a whole file, and not one value.
DOUBT = "doubtful-"


def flag_rows(kind: str, chosen: Bools, time_ms: Ints | Floats, detail: Callable[[int], str]) -> list[Flag]:
    """A flag for each chosen row, worded by `detail`. After a thousand, one more counts the rest."""
    rows = np.flatnonzero(chosen)
    flags = [Flag(int(time_ms[row]), kind, detail(row)) for row in rows[:_MOST_OF_A_KIND].tolist()]
    if len(rest := rows[_MOST_OF_A_KIND:]):
        flags.append(Flag(int(time_ms[rest[0]]), kind, f"and {len(rest):,} more rows like these"))
    return flags


@dataclass(frozen=True)
class Labels:
    """A column of users' names: `names[codes[i]]`, or no name where the code is -1."""

    names: tuple[str, ...]
    codes: Ints


@dataclass(frozen=True)
class SessionLog:
    """The usable rows of a session file, in the file's order. NaN stands for "not given"."""

    source: Source
    plain: bool  # it has chargeloop's own columns: arrival, departure and energy_kwh
    row: Ints  # the line or sheet row as an editor shows it; in JSON the record, from 1
    session: NDArray[np.object_] | None  # str, or None where a row has none
    vehicle: Labels
    port: Labels
    level: Ints  # 1, 2, or 3 for DC; 0 where the file does not say
    start_ms: Ints
    end_ms: Ints
    charge_start_ms: Ints  # start_ms, unless the file has a delayed charge
    charge_end_ms: Ints  # within the stay; end_ms where the file has no charging time
    has_charging_time: Bools
    energy_kwh: Floats
    capacity_kwh: Floats
    initial_kwh: Floats
    max_kw: Floats
    set_aside: tuple[SetAside, ...]
    flags: tuple[Flag, ...]
    end_is_assumed: Bools | None = None  # where the file has no end, so that an assumed power gave it
    assumed_kw: float | None = None
    mostly_set_aside: bool = False  # most rows, or all of the energy, could not be booked

    def __len__(self) -> int:
        return len(self.row)


# The start of the reason for a row that ends before it starts.
ENDS_BEFORE_START = "ends before it starts"


@dataclass(frozen=True)
class Rate:
    """A carbon intensity (g/kWh), a price (per kWh) or a power (kW) that covers all the time asked for."""

    series: StepSeries
    fallback: StepSeries  # 1 where the user's fallback value stands in, else 0
    shifted: bool  # the file's times were moved to fit
    description: str  # one line for the report
    source: Source | None
    flags: tuple[Flag, ...]
