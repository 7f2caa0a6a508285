"""Dividing a ledger's sessions at given instants.

A ledger has each session's total, each vehicle's for each month, and the site's over time. What was booked
before an instant, less the sessions that had ended, is the earlier part of the stays across it. That is exact
for a single stay. Several share it in proportion to an estimate, which for an account is exact too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from emulator.accounting.spreading import Charges, cut
from stations.arrays import Floats, Ints


class Stays(NamedTuple):
    """When each session's energy flowed. `amounts` has a row for each kind, of which energy is the first."""

    from_ms: Ints
    to_ms: Ints
    vehicle: Ints
    port: Ints
    amounts: Floats


class Totals(NamedTuple):
    """What the ledger booked, with the same rows of amounts as its `Stays`."""

    load: Charges
    amounts: Floats  # of each load row
    before_month: dict[int, Floats]  # each vehicle's before a month, by that month's start
    is_spread_evenly: bool  # in time, as an account's sessions are; else they are taken to follow the load


def divide_stays(
    stays: Stays, totals: Totals, edges_ms: Ints, estimate: Callable[[Ints, int], Floats]
) -> tuple[Ints, Ints, Floats]:
    """The stay, the slot between two edges and the amounts of each part. The edges include months' starts.

    `estimate` gives the amounts of some stays before an instant.
    A stay's part before an instant does not depend on the other edges, so periods add up.
    """
    pieces, stay, slot = cut(Charges(stays.from_ms, stays.to_ms, stays.amounts[0]), edges_ms)
    so_far = stays.amounts[:, stay]  # by the end of each part
    is_first, is_last = np.diff(stay, prepend=-1) != 0, np.diff(stay, append=-1) != 0
    crossing = np.flatnonzero(~is_last)
    is_signed = (totals.amounts < 0).any(axis=1, keepdims=True)  # as costs are at negative prices
    leeway = is_signed * (
        np.abs(so_far[:, crossing])
        + so_far[0, crossing] * np.abs(_rates(totals)).max(axis=1, keepdims=True, initial=0)
    )
    low, high = np.zeros_like(so_far), so_far.copy()
    low[:, crossing], high[:, crossing] = -leeway, high[:, crossing] + leeway
    finished_ms = np.maximum(stays.to_ms, stays.from_ms + 1)
    instants_ms = np.unique(pieces.end_ms[crossing]).tolist()
    for at_ms in sorted(instants_ms, key=lambda ms: ms not in totals.before_month):
        parts = crossing[pieces.end_ms[crossing] == at_ms]
        rows, ended = stay[parts], finished_ms <= at_ms
        if (by_vehicle := totals.before_month.get(at_ms)) is not None:
            group, size = stays.vehicle[rows], by_vehicle.shape[1]
            target = by_vehicle - [np.bincount(stays.vehicle, each * ended, size) for each in stays.amounts]
        else:
            group = np.zeros(len(rows), np.int64)
            target = (_before(totals, totals.amounts, np.array([at_ms]))[:, 0] - stays.amounts @ ended)[
                :, None
            ]
        fitted = _fit(estimate(rows, at_ms), low[:, parts], high[:, parts], group, target)
        # No part may be negative, whatever was estimated for an earlier edge.
        earlier = np.where(is_first[parts] | is_signed, low[:, parts], so_far[:, parts - 1])
        floor = low[:, parts] if by_vehicle is not None else np.clip(earlier, low[:, parts], high[:, parts])
        so_far[:, parts] = _fit(fitted, floor, high[:, parts], group, target)
        if by_vehicle is not None:  # A month's edge bounds the stay's other edges, before and after it.
            own = crossing[np.isin(stay[crossing], rows)]
            settled = so_far[:, parts[rows.searchsorted(stay[own])]]
            is_later = pieces.end_ms[own] > at_ms
            low[:, own] = np.where(is_later & ~is_signed, settled, low[:, own])
            high[:, own] = np.where(is_later | is_signed, high[:, own], np.minimum(settled, high[:, own]))
    return stay, slot, so_far - np.where(is_first, 0, np.roll(so_far, 1, axis=1))


def _rates(totals: Totals) -> Floats:
    """Each load row's amounts for one kWh."""
    return totals.amounts / np.where(totals.amounts[0] > 0, totals.amounts[0], np.inf)


def _before(totals: Totals, values: Floats, times_ms: Ints) -> Floats:
    """The sum of each row of `values` over the load rows, up to each of these times."""
    return np.array([load_before(totals.load, each, times_ms) for each in values])


def load_before(load: Charges, values: Floats, times_ms: Ints) -> Floats:
    """The sum of a value of each load row, up to each of these times. A row that one lies in is divided."""
    if not len(values):
        return np.zeros(len(times_ms))
    row = np.maximum(load.start_ms.searchsorted(times_ms) - 1, 0)
    share = np.clip((times_ms - load.start_ms[row]) / np.maximum(load.end_ms - load.start_ms, 1)[row], 0, 1)
    return np.asarray(np.cumsum(values)[row] - (1 - share) * values[row])


def estimate_before(stays: Stays, rows: Ints, totals: Totals, at_ms: int, read_kwh: Floats) -> Floats:
    """The amounts of these stays before an instant: by what their meters had counted, or else by times."""
    weights = (
        _rates(totals) * (totals.load.end_ms - totals.load.start_ms)
        if totals.is_spread_evenly
        else totals.amounts
    )
    times_ms = np.concatenate([stays.from_ms[rows], np.full(len(rows), at_ms), stays.to_ms[rows]])
    first, middle, last = np.split(_before(totals, weights, times_ms), 3, axis=1)
    before, after, whole = middle - first, last - middle, stays.amounts[:, rows]
    share = before[0] / np.maximum(before[0] + after[0], 1e-12)
    share = np.where(np.isnan(read_kwh), share, np.clip(read_kwh / np.maximum(whole[0], 1e-12), 0, 1))
    before, after = (
        whole[0] * part * side / np.maximum(side[0], 1e-12)
        for part, side in ((share, before), (1 - share, after))
    )
    return np.asarray(before + (whole - before - after) * share)


def _fit(guess: Floats, low: Floats, high: Floats, group: Ints, target: Floats) -> Floats:
    """Move each guess towards a bound, in proportion to the room there, until its group has its target."""
    fitted = np.clip(guess, low, high)
    for values, lowest, highest, sums in zip(fitted, low, high, target, strict=True):
        missing = sums - np.bincount(group, values, len(sums))
        room = np.where(missing[group] > 0, highest - values, values - lowest)
        values += (
            room * np.clip(missing / np.maximum(np.bincount(group, room, len(sums)), 1e-300), -1, 1)[group]
        )
    return fitted
