"""A carbon intensity, a price or a power for a span of time: a constant, daily windows or a file."""

from dataclasses import replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from scenarios.inputs import CarbonSpec, PriceSpec
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers.option_names import OptionNames
from scenarios.readers.values import units
from scenarios.readers.values.zones import DAY_MS, utc_offsets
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
        day, description = _price_day(spec, zone) if isinstance(spec, PriceSpec) else _day(spec, zone)
        series = day if len(day.values) == 1 else _daily(day, *span_ms, zone)
        rate = Rate(series, StepSeries.constant(0), False, description, None, ())
    else:
        from scenarios.readers.series.coverage import rate_from_file  # This imports pandas.

        rate = rate_from_file(spec, start_ms, needed or span_ms, ZoneInfo(timezone), options)
    if isinstance(spec, PowerSeriesSpec) and rate.source and rate.fallback.mean(*span_ms) == 1:
        detail = f"it has no value for any of the run, so {kind}.fallback holds throughout."
        return replace(
            rate, flags=(Flag(start_ms, f"{DOUBT}cover", f"{rate.source.name}: {detail}"), *rate.flags)
        )
    if not isinstance(spec, CarbonSpec):
        return rate
    if spec.g_per_kwh and (rate.series.values[0] > 2000 or (spec.g_per_kwh < 2 and not spec.unit)):
        detail = f"{rate.series.values[0]:g} g/kWh is unlike any grid's; {options.name('unit')} sets the unit"
        rate = replace(rate, flags=(Flag(start_ms, "carbon-outlier", detail),))
    return replace(rate, description=f"{rate.description}. Source: {spec.source}") if spec.source else rate


read_carbon, read_price = partial(_read, kind="carbon"), partial(_read, kind="price")
read_power = partial(_read, as_flags=False)  # Its `kind` is "building" or "solar".


def _day(spec: CarbonSpec | PowerSeriesSpec, zone: ZoneInfo) -> tuple[StepSeries, str]:
    """A constant, or a value for each hour from midnight, and that in words."""
    if isinstance(spec, CarbonSpec):
        unit, constant, factor = "g/kWh", spec.g_per_kwh, units.INTENSITY.named(spec.unit or "g/kWh").factor
    else:
        unit, constant, factor = "kW", spec.kw, spec.scale
    values = np.array(spec.hourly or [constant]) * factor
    pattern = f"a daily pattern of {values.min():g} to {values.max():g} {unit} ({zone} time)"
    description = pattern if spec.hourly else f"constant {values[0]:g} {unit}"
    return StepSeries(np.arange(len(values)) * 3_600_000, values), description


def _price_day(spec: PriceSpec, zone: ZoneInfo) -> tuple[StepSeries, str]:
    """A flat price, or one for each minute from midnight, and that in words."""
    factor = units.PRICE.named(spec.unit).factor if spec.unit else 1
    flat, per_kwh = (spec.per_kwh or 0.0) * factor, f"{spec.currency} per kWh".strip()
    if not spec.windows:
        return StepSeries.constant(flat), f"flat {flat:g} {per_kwh}"
    by_minute, parts = np.full(1440, flat), []
    for window in spec.windows:
        by_minute[window.minutes()] = window.per_kwh * factor
        written = window.model_dump()
        parts.append(f"{window.per_kwh * factor:g} from {written['start']} to {written['end']}")
    if spec.per_kwh is not None:
        parts.append(f"otherwise {flat:g}")
    return StepSeries(np.arange(1440) * 60_000, by_minute), f"{', '.join(parts)} ({per_kwh}, {zone} time)"


def _daily(day: StepSeries, start_ms: int, end_ms: int, zone: ZoneInfo) -> StepSeries:
    """Repeat a day so that at each instant its value is the one for what the local clock shows."""
    edges_ms = day.starts_ms[day.values != np.roll(day.values, 1)]
    midnights_ms = np.arange(int(start_ms) // DAY_MS - 1, int(end_ms) // DAY_MS + 2) * DAY_MS
    offsets = utc_offsets(midnights_ms, zone)
    local_ms = (midnights_ms[:, None] + edges_ms).ravel()
    candidates = [local_ms - int(offset_ms) for offset_ms in set(offsets.values)]
    starts_ms = np.unique(np.concatenate([offsets.starts_ms, *candidates]))
    values = day.at((starts_ms + offsets.at(starts_ms).astype(np.int64)) % DAY_MS)
    changes = np.concatenate([[True], np.diff(values) != 0])
    return StepSeries(starts_ms[changes], values[changes])
