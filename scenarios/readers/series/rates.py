"""A carbon intensity, a price or a power for a span of time: a constant, daily windows or a file."""

from dataclasses import replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Floats
from scenarios.inputs import CarbonSpec, PriceSpec
from scenarios.local_times import DAY_MS, EPOCH_WEEKDAY
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers.option_names import OptionNames
from scenarios.readers.values import units
from scenarios.readers.values.zones import utc_offsets
from scenarios.records import DOUBT, Flag, Rate
from scenarios.series import StepSeries

Intervals = tuple[ArrayLike, ArrayLike]  # starts and ends, in ms


def _read(
    spec: CarbonSpec | PriceSpec | PowerSeriesSpec,
    start_ms: int,
    end_ms: int,
    timezone: str,
    *,
    kind: str,
    as_flags: bool = False,
    needed: Intervals | None = None,
) -> Rate:
    """A series in g/kWh, per kWh or kW. A file must cover `needed`, or else all of the span."""
    options, start_ms, span_ms = OptionNames(kind, as_flags), int(start_ms), (start_ms, end_ms)
    if spec.file is None:
        zone = ZoneInfo(spec.timezone or timezone)
        values, description = _tariff(spec, zone) if isinstance(spec, PriceSpec) else _day(spec, zone)
        series = StepSeries.constant(values.item()) if values.size == 1 else _by_clock(values, *span_ms, zone)
        rate = Rate(series, StepSeries.constant(0), False, description, None, ())
    else:
        from scenarios.readers.series.coverage import rate_from_file  # This imports pandas.

        rate = rate_from_file(spec, start_ms, needed or span_ms, ZoneInfo(timezone), options)
    if isinstance(spec, PowerSeriesSpec) and rate.source and rate.fallback.mean(*span_ms) == 1:
        detail = f"it has no value for any of the run, so {kind}.fallback holds throughout."
        return replace(
            rate, flags=(Flag(start_ms, f"{DOUBT}cover", f"{rate.source.name}: {detail}"), *rate.flags)
        )
    if isinstance(spec, PriceSpec) and spec.unit and (spec.export_per_kwh or 0) > rate.series.values.max():
        detail = f"price.export_per_kwh is above every price. It is per kWh, and not in {spec.unit}."
        return replace(rate, flags=(Flag(start_ms, f"{DOUBT}unit", detail), *rate.flags))
    if not isinstance(spec, CarbonSpec):
        return rate
    is_low = not spec.unit and 0 < (spec.g_per_kwh or 0) < units.LEAST_G_PER_KWH
    if is_low or (spec.g_per_kwh and rate.series.values[0] > units.MOST_G_PER_KWH):
        detail = f"{rate.series.values[0]:g} g/kWh is unlike any grid's; {options.name('unit')} sets the unit"
        rate = replace(rate, flags=(Flag(start_ms, "carbon-outlier", detail),))
    return replace(rate, description=f"{rate.description}. Source: {spec.source}") if spec.source else rate


read_carbon, read_price = partial(_read, kind="carbon"), partial(_read, kind="price")
read_power = partial(_read, as_flags=False)  # Its `kind` is "building" or "solar".


def _day(spec: CarbonSpec | PowerSeriesSpec, zone: ZoneInfo) -> tuple[Floats, str]:
    """A constant, or a value for each hour from midnight, and that in words."""
    if isinstance(spec, CarbonSpec):
        unit, constant, factor = "g/kWh", spec.g_per_kwh, units.INTENSITY.named(spec.unit or "g/kWh").factor
    else:
        unit, constant, factor = "kW", spec.kw, spec.scale
    values = np.array(spec.hourly or [constant]) * factor
    pattern = f"a daily pattern of {values.min():g} to {values.max():g} {unit} ({zone} time)"
    description = pattern if spec.hourly else f"constant {values[0]:g} {unit}"
    return values, description


def _tariff(spec: PriceSpec, zone: ZoneInfo) -> tuple[Floats, str]:
    """A flat price, or one for each month, weekday and minute, and that in words."""
    factor = units.PRICE.named(spec.unit).factor if spec.unit else 1
    flat, per_kwh = (spec.per_kwh or 0.0) * factor, f"{spec.currency} per kWh".strip()
    if not spec.windows:
        return np.array([flat]), f"flat {flat:g} {per_kwh}"
    prices, parts = np.full((12, 7, 1440), flat), []
    for window in spec.windows:
        prices[window.covers()] = window.per_kwh * factor
        parts.append(f"{window.per_kwh * factor:g} {window.in_words()}")
    if spec.per_kwh is not None:
        parts.append(f"otherwise {flat:g}")
    return prices, f"{', '.join(parts)} ({per_kwh}, {zone} time)"


def _by_clock(values: Floats, start_ms: int, end_ms: int, zone: ZoneInfo) -> StepSeries:
    """The series that has at each instant the value for what the local clock shows.

    The last axis of `values` divides a day evenly. Any before it are the month and the weekday.
    """
    slot_ms, values = DAY_MS // values.shape[-1], np.broadcast_to(values, (12, 7, values.shape[-1]))
    edges_ms = np.append(0, np.flatnonzero(np.diff(values).any(axis=(0, 1))) + 1) * slot_ms
    midnights_ms = np.arange(int(start_ms) // DAY_MS - 1, int(end_ms) // DAY_MS + 2) * DAY_MS
    offsets = utc_offsets(midnights_ms, zone)
    local_ms = (midnights_ms[:, None] + edges_ms).ravel()
    candidates = [local_ms - int(offset_ms) for offset_ms in set(offsets.values)]
    starts_ms = np.unique(np.concatenate([offsets.starts_ms, *candidates]))
    days, within_ms = np.divmod(starts_ms + offsets.at(starts_ms).astype(np.int64), DAY_MS)
    months = days.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)
    # The first day of 1970 was a Thursday.
    found = values[months % 12, (days + EPOCH_WEEKDAY) % 7, within_ms // slot_ms]
    changes = np.concatenate([[True], np.diff(found) != 0])
    return StepSeries(starts_ms[changes], found[changes])
