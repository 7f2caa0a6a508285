"""Market-based CO₂: how the kWh of electricity contracts are shared over the grid energy."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from scenarios.errors import InputError
from scenarios.records import Contract
from scenarios.scope import EARLIEST_MS, LATEST_MS, Period
from scenarios.series import StepSeries
from stations.arrays import Floats, Ints

_TRACE_KWH = 1e-6  # what rounding leaves in a sum


class Market(NamedTuple):
    """The market-based g/kWh of grid energy, and the ledger's `market`, which says how it came about."""

    series: StepSeries
    meta: dict[str, Any]


def share_contracts(
    contracts: Sequence[Contract],
    residual_g_per_kwh: float | None,
    grid_kwh_before: Callable[[Ints], Floats],
    period: Period,
    known_ms: tuple[int, int],
) -> Market:
    """Share each contract pro rata over all the grid energy of its term, within the `period` or not.

    So reports on different periods never use the same kWh. `known_ms` is the time that the record covers.
    """
    terms_ms = [bound_ms for contract in contracts for bound_ms in (contract.from_ms, contract.to_ms)]
    edges_ms = np.unique([EARLIEST_MS, LATEST_MS, *period, *terms_ms])
    grid_kwh = np.maximum(np.diff(grid_kwh_before(np.clip(edges_ms, known_ms[0], known_ms[1] + 1))), 0)
    in_period = (edges_ms[:-1] >= period.from_ms) & (edges_ms[1:] <= period.to_ms)
    uncovered, g_per_kwh = np.ones(len(grid_kwh)), np.zeros(len(grid_kwh))
    rows = {}
    # A short term has the least choice of where its kWh go, and a contract for all takes what is left.
    for number, contract in sorted(
        enumerate(contracts), key=lambda c: (c[1].kwh is None, c[1].to_ms - c[1].from_ms)
    ):
        term = slice(*edges_ms.searchsorted([contract.from_ms, contract.to_ms]))
        share = _pro_rata(contract.kwh, grid_kwh[term], uncovered[term])
        uncovered[term] -= share
        g_per_kwh[term] += share * contract.g_per_kwh
        used_kwh = share * grid_kwh[term]
        rows[number] = [*contract, grid_kwh[term].sum(), used_kwh.sum(), used_kwh[in_period[term]].sum()]
    residual_kwh = float((uncovered * grid_kwh)[in_period].sum())
    if residual_g_per_kwh is None and residual_kwh > _TRACE_KWH:
        raise InputError(
            f"The contracts leave {residual_kwh:,.3f} kWh of grid energy uncovered. Give the g/kWh of the "
            "residual mix with --residual-carbon; where none is published, give the grid's average."
        )
    g_per_kwh += uncovered * (residual_g_per_kwh or 0.0)
    starts_ms = np.clip(edges_ms[:-1], known_ms[0] - 1, known_ms[1] + 1)
    distinct = np.append(np.diff(starts_ms) > 0, True)
    series = StepSeries(starts_ms[distinct], g_per_kwh[distinct])
    meta = {
        # Each has a contract's fields, its term's grid kWh, and its kWh used in the term and in the period.
        "contracts": [rows[number] for number in sorted(rows)],
        "residual_g_per_kwh": residual_g_per_kwh,
        "residual_kwh": residual_kwh,
        "starts_ms": series.starts_ms.tolist(),
        "g_per_kwh": series.values.tolist(),
        "known_ms": known_ms,
    }
    return Market(series, meta)


def _pro_rata(kwh: float | None, grid_kwh: Floats, uncovered: Floats) -> Floats:
    """The same share of each stretch's energy, or all that is `uncovered` there, to make up `kwh`."""
    if kwh is None:
        return uncovered.copy()
    shares = np.unique(np.append(uncovered, 0.0))
    share = np.interp(kwh, np.minimum(shares[:, None], uncovered) @ grid_kwh, shares)
    return np.minimum(uncovered, float(share))
