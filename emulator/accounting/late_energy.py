"""Placing energy in load rows that have passed, evenly over the time in which it flowed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from emulator.accounting.load_log import LoadLog, Rows, SiteTerms
from emulator.accounting.solar_claims import SolarClaims
from emulator.accounting.storage_book import INTO, OUT_OF, TO_CARS, StorageBook
from stations.arrays import MS_PER_HOUR, Floats, indices_of


class LateEnergy(NamedTuple):
    """Energy that a port drew over an earlier span. Session 0 stands for none: the port had no car."""

    port: int
    session: int
    vehicle: int
    span_ms: tuple[int, int]
    energy_kwh: float
    estimated: bool
    mean_is_peak: bool  # no power was read, and the counter is fine enough to stand in for it


class LateFlows(NamedTuple):
    """What the building, the roof and the battery had over an earlier span, beyond what was booked then."""

    span_ms: tuple[int, int]
    building_kwh: float
    solar_kwh: float
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0


def place_flows(rows: Rows, waiting: Sequence[LateFlows], load: LoadLog, storage: StorageBook | None) -> None:
    """Add the site's energies to the rows. What the building and the battery leave of the sun is exported."""
    building_kwh, solar_kwh, site = rows.building_kwh.copy(), rows.solar_generated_kwh.copy(), load.site
    in_kwh, out_kwh = np.zeros((2, len(solar_kwh)))
    for late in waiting:
        share = _shares(rows, late.span_ms)[0]
        building_kwh += late.building_kwh * share
        solar_kwh += late.solar_kwh * share
        in_kwh += late.charged_kwh * share
        out_kwh += late.discharged_kwh * share
    change_kwh = solar_kwh - rows.solar_generated_kwh - (building_kwh - rows.building_kwh)
    # What a building gives back is generation, and what a roof takes at night is load.
    rows.building_kwh[:] = np.maximum(building_kwh, 0) + np.maximum(-solar_kwh, 0)
    rows.solar_generated_kwh[:] = np.maximum(solar_kwh, 0) + np.maximum(-building_kwh, 0) * (
        not site.has_real_roof_meter
    )
    unused_kwh = np.maximum(rows.solar_generated_kwh - rows.building_kwh - rows.solar_kwh, 0)
    if storage:
        unused_kwh = np.maximum(unused_kwh - rows.storage[INTO][3], 0)
        grid = load.grid.grid_amounts(rows.start_ms)
        unused_kwh -= _place_storage(
            rows, storage, storage.amounts_in(in_kwh, unused_kwh, grid), out_kwh, grid
        )
    changed = (change_kwh != 0) | (in_kwh + out_kwh > 0)
    np.copyto(rows.surplus_kwh, unused_kwh, where=changed)
    np.maximum(rows.grid_peak_kw, rows.mean_kw()[1], out=rows.grid_peak_kw, where=changed)


def _place_storage(rows: Rows, storage: StorageBook, into: Floats, out_kwh: Floats, grid: Floats) -> Floats:
    """Pass late energy through the battery, row by row. Returns the solar kWh that it took in each."""
    rows.storage[INTO] += into
    for row in indices_of(into[0] + out_kwh > 0).tolist():
        storage.charge(into[:, row].tolist())
        if kwh := out_kwh.item(row):
            rows.storage[OUT_OF, row] += kwh * np.array(storage.discharge(kwh, grid[:, row].tolist()))
        rows.storage[-1, row:] = storage.soc
    solar_kwh: Floats = into[3]
    return solar_kwh


def place_energy(
    rows: Rows,
    waiting: Sequence[LateEnergy],
    site: SiteTerms,
    claims: SolarClaims,
    storage: StorageBook | None,
    rating_kw: Floats,
) -> list[tuple[Floats, Floats, Floats]]:
    """Add ports' energy to the rows. Returns for each entry what `LoadLog.amounts` takes.

    Energy gets the sun and the stored energy that its port's measured power claimed, and else an estimate.
    """
    parts, cars_kwh, spread_kw = [], rows.energy_kwh.copy(), np.zeros(len(rows.start_ms))
    # All is looked at first, so that ports that were silent together share each row's sun.
    for late in waiting:
        share, overlap_h = _shares(rows, late.span_ms)
        energy_kwh = late.energy_kwh * share
        # What flowed before the run has no row of its own, and counts in the first as from the grid.
        in_run_kwh = late.energy_kwh * overlap_h * MS_PER_HOUR / max(late.span_ms[1] - late.span_ms[0], 1)
        measured_kwh, solar_kwh = claims.take(late.port, rows.start_ms, in_run_kwh)
        local_kwh = storage.claims.take(late.port, rows.start_ms, in_run_kwh)[1] if storage else solar_kwh
        parts.append(
            (
                energy_kwh,
                solar_kwh,
                np.maximum(local_kwh - solar_kwh, 0),
                in_run_kwh - measured_kwh,
                overlap_h,
            )
        )
        cars_kwh += in_run_kwh - measured_kwh
        if late.mean_is_peak:
            rate_kw = min(in_run_kwh.sum() / max(overlap_h.sum(), 1e-9), rating_kw[late.port])
            np.maximum(rows.peak_kw, rate_kw, out=rows.peak_kw, where=overlap_h > 0)
        if late.estimated or late.mean_is_peak:
            spread_kw += np.minimum(in_run_kwh / np.maximum(rows.hours, 1e-9), rating_kw[late.port])
    placed = []
    for energy_kwh, solar_kwh, stored_kwh, unmeasured_kwh, overlap_h in parts:
        if site.has_flows:
            estimates_kwh = _absorb(rows, site, unmeasured_kwh, overlap_h, cars_kwh)
            solar_kwh, stored_kwh = solar_kwh + estimates_kwh[0], stored_kwh + estimates_kwh[1]
        from_storage = given = rows.storage[OUT_OF]
        if storage:
            stored_kwh = np.clip(given[0] - rows.storage[TO_CARS][0], 0, stored_kwh)
            from_storage = given * stored_kwh / np.maximum(given[0], 1e-12)
            rows.storage[TO_CARS] += from_storage
        placed.append((energy_kwh, solar_kwh, from_storage))
        rows.energy_kwh[:] += energy_kwh
        rows.solar_kwh[:] += solar_kwh
    # Nobody read the power in a gap, so its mean is the least that the peak can have been.
    mean_kw, import_kw = rows.mean_kw()
    rise_kw = np.clip(mean_kw - rows.peak_kw, 0, spread_kw)
    rows.peak_kw[:] += rise_kw
    np.maximum(
        rows.grid_peak_kw, import_kw - mean_kw + rows.peak_kw, out=rows.grid_peak_kw, where=rise_kw > 0
    )
    return placed


def _shares(rows: Rows, span_ms: tuple[int, int]) -> tuple[Floats, Floats]:
    """Each row's share of a span, and the hours that the two have in common."""
    # What a reading finds has flowed before it.
    from_ms, until_ms = min(span_ms[0], span_ms[1] - 1), span_ms[1]
    starts_ms, ends_ms = rows.start_ms, np.append(rows.end_ms[:-1], max(until_ms, rows.end_ms[-1]))
    overlap_ms = np.maximum(np.minimum(ends_ms, until_ms) - np.maximum(starts_ms, from_ms), 0)
    share = overlap_ms / (until_ms - from_ms)
    share[0] += (until_ms - from_ms - overlap_ms.sum()) / (until_ms - from_ms)
    return share, overlap_ms / MS_PER_HOUR


def _absorb(
    rows: Rows, site: SiteTerms, energy_kwh: Floats, overlap_h: Floats, cars_kwh: Floats
) -> tuple[Floats, Floats]:
    """Take energy for which no power was measured out of the surplus. Returns its solar and its stored part.

    `cars_kwh` is each row's energy with all such energy. Only the rows' totals are known by now, so their
    other powers are taken to have been constant.
    """
    overlap = np.clip(overlap_h / np.maximum(rows.hours, 1e-9), 1e-9, 1.0)
    if site.has_real_grid_meter:
        # The meter has counted this energy already, and it passed for the building's.
        beyond_kwh = np.maximum(energy_kwh - rows.building_kwh, 0.0)
        if site.has_real_roof_meter:
            rows.surplus_kwh[:] -= np.minimum(beyond_kwh, rows.surplus_kwh)
        else:
            rows.solar_generated_kwh[:] += beyond_kwh
        np.maximum(rows.building_kwh - energy_kwh, 0.0, out=rows.building_kwh)
    else:
        rows.surplus_kwh[:] -= np.minimum(energy_kwh, rows.surplus_kwh * overlap)
    if not site.roof:
        return 0 * energy_kwh, 0 * energy_kwh
    # The rule holds for energies over a row as it does for powers.
    rate_kwh = np.maximum(cars_kwh, energy_kwh / overlap)
    fraction = site.roof.fraction(rows.solar_generated_kwh, rows.building_kwh, rate_kwh)
    unclaimed_kwh = rows.solar_generated_kwh - rows.surplus_kwh - rows.solar_kwh
    local = fraction
    if site.storage:
        unclaimed_kwh -= rows.storage[INTO][3]
        local = site.roof.fraction(
            rows.solar_generated_kwh + rows.storage[OUT_OF][0], rows.building_kwh, rate_kwh
        )
    return np.maximum(np.minimum(energy_kwh * fraction, unclaimed_kwh), 0.0), energy_kwh * (local - fraction)
