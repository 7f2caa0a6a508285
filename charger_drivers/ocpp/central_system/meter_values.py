"""Reading the numbers out of meter values, and passing over whatever else a charger puts there."""

import math
from typing import NamedTuple

from charger_drivers.ocpp.central_system.charger_clock import ChargerClock, Instant
from charger_drivers.ocpp.frames import Payload

ENERGY = "Energy.Active.Import.Register"
POWER = "Power.Active.Import"
CURRENT = "Current.Import"
OFFERED = "Current.Offered"

# From each unit to Wh, W or A. A sample with no unit is in those already.
_SCALES = {
    ENERGY.lower(): {"": 1, "wh": 1, "kwh": 1000},
    POWER.lower(): {"": 1, "w": 1, "kw": 1000},
    CURRENT.lower(): {"": 1, "a": 1},
    OFFERED.lower(): {"": 1, "a": 1},
}
_LINES = ("l1", "l2", "l3")
_LARGEST = 1e15
# Above what any AC port can deliver.
_MOST_A = 1000
_MOST_W = 500_000

# Each measurand's value on each phase, where "" is all phases together.
_Values = dict[tuple[str, str], float]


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
    values: _Values = {}
    for entry in sorted(entries, key=_rank):
        measurand = str(entry.get("measurand") or ENERGY).lower()
        scale = _SCALES.get(measurand, {}).get(str(entry.get("unit") or "").lower())
        if scale and not math.isnan(value := number(entry.get("value"))):
            phase = str(entry.get("phase") or "").lower().removesuffix("-n")
            values.setdefault((measurand, phase), value * scale)
    return values


def _rank(entry: Payload) -> tuple[bool, bool]:
    """Some chargers repeat a transaction's first value beside the live one, or also measure their inlet."""
    return entry.get("context") == "Transaction.Begin", entry.get("location") not in (None, "Outlet", "Cable")


def _sample(at: Instant, values: _Values) -> Sample:
    power_w, current_a = _total(values, POWER), _highest(values, CURRENT)
    line_a = tuple(values.get((CURRENT.lower(), line), math.nan) for line in _LINES)
    return Sample(
        at,
        _total(values, ENERGY) / 1000,
        max(power_w, 0.0) if power_w < _MOST_W else math.nan,
        max(current_a, 0.0) if current_a < _MOST_A else math.nan,
        tuple(max(each, 0.0) if each < _MOST_A else math.nan for each in line_a),
        _highest(values, OFFERED),
    )


def _on_lines(values: _Values, measurand: str) -> list[float]:
    return [values[key] for line in _LINES if (key := (measurand.lower(), line)) in values]


def _total(values: _Values, measurand: str) -> float:
    on_lines = _on_lines(values, measurand)
    return values.get((measurand.lower(), ""), sum(on_lines) if on_lines else math.nan)


def _highest(values: _Values, measurand: str) -> float:
    return max(_on_lines(values, measurand), default=values.get((measurand.lower(), ""), math.nan))
