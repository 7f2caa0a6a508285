"""Reading the numbers out of meter values, and passing over whatever else a charger puts there."""

import math
from functools import lru_cache
from typing import NamedTuple

from charger_drivers.ocpp.central_system.charger_clock import ChargerClock, Instant
from charger_drivers.ocpp.frames import ENERGY, Payload

POWER = "Power.Active.Import"
CURRENT = "Current.Import"
OFFERED = "Current.Offered"

# From each unit to Wh, W or A. A sample with no unit is in those already.
_SCALES = {
    ENERGY.lower(): {"": 1, "wh": 1, "kwh": 1000},
    POWER.lower(): {"": 1, "w": 1, "kw": 1000},
    CURRENT.lower(): {"": 1, "a": 1},
    OFFERED.lower(): {"": 1, "a": 1},
    "current.export": {"": 1, "a": 1},
}
_PHASES = {"": 0, "l1": 1, "l2": 2, "l3": 3, "n": 4}
_LARGEST = 1e15
# Above what any AC port can deliver.
_MOST_A = 1000
_MOST_W = 500_000

# A row for each measurand of `_SCALES`, with its value on all phases together, on each, and on N.
_Values = list[list[float]]


class Sample(NamedTuple):
    """What a connector measured at one instant. NaN is "not sent"."""

    at: Instant
    energy_kwh: float = math.nan
    power_w: float = math.nan
    current_a: float = math.nan  # on the most loaded phase
    line_a: tuple[float, ...] = (math.nan,) * 3
    offered_a: float = math.nan


def number(value: object) -> float:
    """A number that was sent as one or as text, or else NaN."""
    try:
        result = float(str(value))
    except ValueError:
        return math.nan
    return result if abs(result) < _LARGEST else math.nan


def whole_number(value: object) -> int | None:
    """A whole number that was sent as one or as text, or else None."""
    result = number(value)
    return int(result) if result.is_integer() else None


def read_samples(groups: object, clock: ChargerClock) -> list[Sample]:
    """The samples in a `meterValue` or `transactionData` list, oldest first."""
    by_stamp: dict[str, list[Payload]] = {}
    for group in objects(groups):
        by_stamp.setdefault(str(group.get("timestamp")), []).extend(objects(group.get("sampledValue")))
    # The newest comes first, because it says most about the charger's clock.
    samples = [
        _sample(clock.read(stamp, live=any(each.get("context") == "Trigger" for each in entries)), values)
        for stamp, entries in reversed(by_stamp.items())
        if (values := _values(entries))
    ]
    return sorted(samples, key=lambda sample: sample.at.stamp_ms)


def objects(value: object) -> list[Payload]:
    """The JSON objects in a list, or the one that was sent in its place."""
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def _values(entries: list[Payload]) -> _Values:
    values, ranks = [[math.nan] * len(_PHASES) for _ in _SCALES], dict[tuple[int, int], int]()
    for entry in entries:
        get = entry.get
        place = _place(str(get("measurand") or ENERGY), str(get("unit") or ""), str(get("phase") or ""))
        if place and not math.isnan(value := number(get("value"))):
            # Some chargers repeat the first value beside the live one, or also measure their inlet.
            rank = 2 * (get("context") == "Transaction.Begin") + (
                get("location") not in (None, "Outlet", "Cable")
            )
            if rank < ranks.get(cell := place[:2], 4):
                ranks[cell], values[cell[0]][cell[1]] = rank, value * place[2]
    return values if ranks else []


@lru_cache(maxsize=64)
def _place(measurand: str, unit: str, phase: str) -> tuple[int, int, int] | None:
    """A value's row, column and scale, if it is one that is used."""
    scale, column = (
        _SCALES.get(measurand.lower(), {}).get(unit.lower()),
        _PHASES.get(phase.lower().removesuffix("-n")),
    )
    return (list(_SCALES).index(measurand.lower()), column, scale) if scale and column is not None else None


def _sample(at: Instant, values: _Values) -> Sample:
    energy, power, current, offered, exported = values
    if math.isnan(_highest(current)):
        # Some chargers give their current as an export, and some with one phase give that of the neutral.
        current = exported if _highest(exported) >= 0 else [current[4], *current[1:]]
    power_w, current_a = _total(power), _highest(current)
    return Sample(
        at,
        _total(energy) / 1000,
        max(power_w, 0.0) if power_w < _MOST_W else math.nan,
        max(current_a, 0.0) if current_a < _MOST_A else math.nan,
        tuple([max(each, 0.0) if each < _MOST_A else math.nan for each in current[1:4]]),
        _highest(offered),
    )


def _on_lines(row: list[float]) -> list[float]:
    return [each for each in row[1:4] if not math.isnan(each)]


def _total(row: list[float]) -> float:
    """The total, unless it is missing or zero beside values of the phases."""
    return row[0] if row[0] > 0 else sum(_on_lines(row) or row[:1])


def _highest(row: list[float]) -> float:
    return max(_on_lines(row) or row[:1])
