"""What the readers of users' files return."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scenarios.series import StepSeries


class Source(NamedTuple):
    """An input file, for the report's method section."""

    name: str  # without its folder
    sha256: str
    findings: tuple[str, ...]  # what each column, unit and zone was taken to be, a line each


class SetAside(NamedTuple):
    row: int
    reason: str
    energy_kwh: float | None


class Flag(NamedTuple):
    """Something doubtful that was used all the same."""

    time_ms: int
    kind: str
    detail: str


@dataclass(frozen=True)
class Labels:
    """A column of users' names: `names[codes[i]]`, or no name where the code is -1."""

    names: tuple[str, ...]
    codes: NDArray[np.int64]


@dataclass(frozen=True)
class SessionLog:
    """The usable rows of a session file, in the file's order. NaN stands for "not given"."""

    source: Source
    plain: bool  # it has chargeloop's own columns: arrival, departure and energy_kwh
    row: NDArray[np.int64]  # the line or sheet row as an editor shows it; in JSON the record, from 1
    session: NDArray[np.object_] | None  # str, or None where a row has none
    vehicle: Labels
    port: Labels
    level: NDArray[np.int64]  # 1, 2, or 3 for DC; 0 where the file does not say
    start_ms: NDArray[np.int64]
    end_ms: NDArray[np.int64]
    charge_start_ms: NDArray[np.int64]  # start_ms, unless the file has a delayed charge
    charge_end_ms: NDArray[np.int64]  # within the stay; end_ms where the file has no charging time
    has_charging_time: NDArray[np.bool_]
    energy_kwh: NDArray[np.float64]
    capacity_kwh: NDArray[np.float64]
    initial_kwh: NDArray[np.float64]
    max_kw: NDArray[np.float64]
    set_aside: tuple[SetAside, ...]
    flags: tuple[Flag, ...]

    def __len__(self) -> int:
        return len(self.row)


# The start of the reason for a row that ends before it starts.
ENDS_BEFORE_START = "ends before it starts"


@dataclass(frozen=True)
class Rate:
    """A carbon intensity (g/kWh) or a price (per kWh) that covers all the time asked for."""

    series: StepSeries
    fallback: StepSeries  # 1 where the user's fallback value stands in, else 0
    shifted: bool  # the file's times were moved to fit
    description: str  # one line for the report
    source: Source | None
    flags: tuple[Flag, ...]
