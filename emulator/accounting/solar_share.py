"""How much of the cars' energy came from the roof."""

from typing import Literal, NamedTuple

import numpy as np

from emulator.accounting.intervals import EXACT, READ_APART, Batch
from emulator.accounting.solar_claims import SolarClaims
from stations.arrays import Floats, any_of, indices_of

ShareRule = Literal["pro-rata", "surplus"]


class Roof(NamedTuple):
    """How the roof's energy is booked: its carbon intensity, and the rule that gives the cars their part."""

    g_per_kwh: float = 0.0
    share: ShareRule = "pro-rata"

    @property
    def amounts(self) -> Floats:
        """The amounts of one solar kWh, as a column. It costs nothing."""
        return np.array([[1.0], [self.g_per_kwh / 1000], [0.0], [1.0]])

    def fraction(self, solar_kw: Floats, building_kw: Floats, cars_kw: Floats) -> Floats:
        """The part of the cars' power that is solar, from 0 to 1.

        Under "pro-rata" every load has the same mix. Under "surplus" the building is served first.
        """
        if self.share == "surplus":
            solar_kw, building_kw = solar_kw - building_kw, 0 * building_kw
        return np.minimum(np.maximum(solar_kw / np.maximum(building_kw + cars_kw, 1e-12), 0.0), 1.0)


def divide_solar(batch: Batch, roof: Roof, slack_kwh: Floats, claims: SolarClaims) -> tuple[Floats, Floats]:
    """The solar part of the batch's energies, and the kWh that were exported in each interval.

    `slack_kwh` is how far each port's counter may differ from its power over one interval.
    """
    hours, counted_kwh = batch.hours, batch.energy_kwh
    solar_kwh = np.zeros(counted_kwh.shape)
    surplus_kwh = np.maximum(batch.solar_kw - batch.building_kw, 0.0) * hours
    inexact = batch.quality != EXACT
    busy = (batch.first_kw.any(axis=1) | counted_kwh.any(axis=1)) & (batch.solar_kw > 0)
    at = indices_of((busy | inexact) & (hours > 0))
    if not (len(at) or any_of(inexact)):
        return np.minimum(solar_kwh, counted_kwh), surplus_kwh
    span_h, slack_kwh = hours[at, None], np.where(batch.quality[at, None] == READ_APART, np.inf, slack_kwh)
    first_kw, last_kw, first_share = _fit_steps(
        batch.first_kw[at], batch.last_kw[at], counted_kwh[at], slack_kwh, span_h
    )
    taken_kw, surplus_kw = _share(
        roof, batch.solar_kw[at, None], batch.building_kw[at, None], first_kw, last_kw, first_share
    )
    surplus_kwh[at], solar_kwh[at] = surplus_kw * hours[at], taken_kw * span_h
    measured_kwh = np.zeros(counted_kwh.shape)
    measured_kwh[at] = (last_kw + (first_kw - last_kw) * first_share) * span_h
    # An exact counter shows what was measured. Any other may show it in a later interval.
    for n in indices_of(inexact).tolist():
        claims.add(batch.row_starts_ms.item(batch.row[n]), measured_kwh[n], solar_kwh[n])
        solar_kwh[n] = claims.take_open(counted_kwh[n])
    return np.minimum(solar_kwh, counted_kwh), surplus_kwh


def _fit_steps(
    first_kw: Floats, last_kw: Floats, energy_kwh: Floats, slack_kwh: Floats, hours: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fit one step of power to each port's two readings and the energy between them.

    Returns the two powers, and the part of the interval for which the first held. A car that finishes between
    two readings thus draws nothing afterwards, and cannot be credited with the sun that shone then. A counter
    that has not moved, or is within `slack_kwh` of what the two powers allow, gives way to them. Any other
    counter gives a constant power.
    """
    counted_kw = energy_kwh / hours
    mean_kw = np.minimum(np.maximum(counted_kw, np.minimum(first_kw, last_kw)), np.maximum(first_kw, last_kw))
    constant = (np.abs(counted_kw - mean_kw) * hours > slack_kwh) & (energy_kwh > 0)
    first_kw, last_kw = np.where(constant, counted_kw, first_kw), np.where(constant, counted_kw, last_kw)
    step_kw = first_kw - last_kw
    first_share = np.divide(mean_kw - last_kw, step_kw, out=np.zeros(step_kw.shape), where=step_kw != 0)
    return first_kw, last_kw, first_share


def _share(
    roof: Roof, solar_kw: Floats, building_kw: Floats, first_kw: Floats, last_kw: Floats, first_share: Floats
) -> tuple[Floats, Floats]:
    """The mean solar power that each port took, and the mean power that was exported, in each interval."""
    order = first_share.argsort(axis=1, kind="stable") + np.arange(len(solar_kw))[:, None] * first_kw.shape[1]
    # Between one port's step and the next, every power is constant.
    edges = np.zeros((len(order), order.shape[1] + 2))
    edges[:, 1:-1], edges[:, -1] = first_share.take(order), 1.0
    lengths = edges[:, 1:] - edges[:, :-1]
    steps_kw = np.concatenate((first_kw.sum(axis=1, keepdims=True), (last_kw - first_kw).take(order)), 1)
    cars_kw = steps_kw.cumsum(axis=1)
    solar_time = (roof.fraction(solar_kw, building_kw, cars_kw) * lengths).cumsum(axis=1)
    before_step = np.empty(first_kw.shape)
    before_step.put(order, solar_time[:, :-1])
    taken_kw = first_kw * before_step + last_kw * (solar_time[:, -1:] - before_step)
    return taken_kw, (np.maximum(solar_kw - building_kw - cars_kw, 0.0) * lengths).sum(axis=1)
