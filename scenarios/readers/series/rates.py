"""A carbon intensity, a price or a power for a span of time: a constant, daily windows or a file."""

from dataclasses import replace
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike

from scenarios.inputs import DEFAULT_G_PER_KWH, CarbonSpec, PriceSpec
from scenarios.power_series import PowerSeriesSpec
from scenarios.readers.option_names import OptionNames
from scenarios.readers.values import units
from scenarios.readers.values.zones import DAY_MS, utc_offsets
from scenarios.records import DOUBT, Flag, Rate
from scenarios.series import StepSeries

Intervals = tuple[ArrayLike, ArrayLike]  # starts and ends, in ms


def read_carbon(
    spec: CarbonSpec,
    start_ms: int,
    end_ms: int,
    timezone: str,
    *,
    as_flags: bool = False,
    needed: Intervals | None = None,
) -> Rate:
    """The intensity in g/kWh. A file must cover `needed`, or else all of the span."""
    rate = _intensity(spec, start_ms, end_ms, timezone, OptionNames("carbon", as_flags), needed)
    return replace(rate, description=f"{rate.description}. Source: {spec.source}") if spec.source else rate


def _intensity(
    spec: CarbonSpec,
    start_ms: int,
    end_ms: int,
    timezone: str,
    options: OptionNames,
    needed: Intervals | None,
) -> Rate:
    if spec.file is not None:
        from scenarios.readers.series.coverage import rate_from_file

        return rate_from_file(spec.file, spec, int(start_ms), needed or (start_ms, end_ms), timezone, options)
    factor = units.INTENSITY.named(spec.unit).factor if spec.unit else 1
    if spec.hourly:
        day = StepSeries(np.arange(24) * 3_600_000, np.array(spec.hourly) * factor)
        zone = spec.timezone or timezone
        description = f"a daily pattern of {day.values.min():g} to {day.values.max():g} g/kWh ({zone} time)"
        return _without_file(_daily(day, start_ms, end_ms, ZoneInfo(zone)), description)
    g_per_kwh = factor * (DEFAULT_G_PER_KWH if spec.g_per_kwh is None else spec.g_per_kwh)
    flags = []
    if g_per_kwh > 2000 or (0 < g_per_kwh < 2 and not spec.unit):
        detail = f"{g_per_kwh:g} g/kWh is unlike any grid's; {options.name('unit')} sets the unit"
        flags.append(Flag(int(start_ms), "carbon-outlier", detail))
    return _without_file(StepSeries.constant(g_per_kwh), f"constant {g_per_kwh:g} g/kWh", *flags)


def read_price(
    spec: PriceSpec,
    start_ms: int,
    end_ms: int,
    timezone: str,
    *,
    as_flags: bool = False,
    needed: Intervals | None = None,
) -> Rate:
    """The price per kWh. A file must cover `needed`, or else all of the span."""
    if spec.file is not None:
        from scenarios.readers.series.coverage import rate_from_file

        options = OptionNames("price", as_flags)
        return rate_from_file(spec.file, spec, int(start_ms), needed or (start_ms, end_ms), timezone, options)
    factor = units.PRICE.named(spec.unit).factor if spec.unit else 1
    flat = (spec.per_kwh or 0.0) * factor
    per_kwh = f"{spec.currency} per kWh".strip()
    if not spec.windows:
        return _without_file(StepSeries.constant(flat), f"flat {flat:g} {per_kwh}")
    by_minute = np.full(1440, flat)
    parts = []
    for window in spec.windows:
        by_minute[window.minutes()] = window.per_kwh * factor
        written = window.model_dump()
        parts.append(f"{window.per_kwh * factor:g} from {written['start']} to {written['end']}")
    if spec.per_kwh is not None:
        parts.append(f"otherwise {flat:g}")
    zone = spec.timezone or timezone
    series = _daily(StepSeries(np.arange(1440) * 60_000, by_minute), start_ms, end_ms, ZoneInfo(zone))
    return _without_file(series, f"{', '.join(parts)} ({per_kwh}, {zone} time)")


def read_power(
    spec: PowerSeriesSpec, start_ms: int, end_ms: int, zone_key: str, *, kind: Literal["building", "solar"]
) -> Rate:
    """The building's load or the roof's output in kW. A file must cover the span."""
    if spec.file is not None:
        from scenarios.readers.series.coverage import rate_from_file

        options = OptionNames(kind, as_flags=False)
        rate = rate_from_file(spec.file, spec, int(start_ms), (start_ms, end_ms), zone_key, options)
        if rate.fallback.mean(start_ms, end_ms) < 1:
            return rate
        detail = f"{spec.file.name}: it has no value for any of the run, so {kind}.fallback holds throughout."
        return replace(rate, flags=(Flag(int(start_ms), f"{DOUBT}cover", detail), *rate.flags))
    if spec.hourly:
        day = StepSeries(np.arange(24) * 3_600_000, np.array(spec.hourly) * spec.scale)
        zone = spec.timezone or zone_key
        description = f"a daily pattern of {day.values.min():g} to {day.values.max():g} kW ({zone} time)"
        return _without_file(_daily(day, start_ms, end_ms, ZoneInfo(zone)), description)
    kw = (spec.kw or 0.0) * spec.scale
    return _without_file(StepSeries.constant(kw), f"constant {kw:g} kW")


def _without_file(series: StepSeries, description: str, *flags: Flag) -> Rate:
    return Rate(series, StepSeries.constant(0), False, description, None, flags)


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
