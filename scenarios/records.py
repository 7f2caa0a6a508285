"""What the readers of users' files return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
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
    rows: int = 0  # all that are not blank: the headers, those of data, and the skipped
    header_rows: int = 0
    data_rows: int = 0
    skipped: Mapping[str, Sequence[tuple[int, int]]] = {}  # by reason, the first and last row of each run


class SetAside(NamedTuple):
    """An input row that was not booked. Its energy is None where that cannot be read."""

    row: int
    reason: str
    energy_kwh: float | None


class Change(NamedTuple):
    """A version of a session that a later row replaced. The rows are named as in "jan.csv, line 7"."""

    session: str | None
    replaced: str
    by: str
    old_kwh: float
    new_kwh: float
    what: str


class Contract(NamedTuple):
    """Electricity that was bought for a term, at a known intensity. `kwh` is None for all that is used."""

    name: str
    from_ms: int
    to_ms: int
    kwh: float | None
    g_per_kwh: float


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
    """The usable rows of a log, in the order of its files and their rows. NaN stands for "not given"."""

    sources: tuple[Source, ...]
    plain: bool  # it has chargeloop's own columns: arrival, departure and energy_kwh
    file: Ints  # among the sources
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
    set_aside_file: Ints | int = 0
    changes: tuple[Change, ...] = ()
    groupings: Mapping[str, Labels] = field(default_factory=dict)  # columns such as a department, by name

    @property
    def source(self) -> Source:
        """The first file, which for a replay is the only one."""
        return self.sources[0]

    def __len__(self) -> int:
        return len(self.row)


# How some of the reasons for setting a row aside begin.
ENDS_BEFORE_START = "ends before it starts"
CANCELLED, DUPLICATE, REPLACED, OUTSIDE = "cancelled", "duplicate", "replaced", "outside the period"
NOT_LOST = (CANCELLED, DUPLICATE, REPLACED, OUTSIDE)  # The books lack nothing for want of such a row.


@dataclass(frozen=True)
class Rate:
    """A carbon intensity (g/kWh), a price (per kWh) or a power (kW) that covers all the time asked for."""

    series: StepSeries
    fallback: StepSeries  # 1 where the user's fallback value stands in, else 0
    shifted: bool  # the file's times were moved to fit
    description: str  # one line for the report
    source: Source | None
    flags: tuple[Flag, ...]
