"""How much of the cars' energy came from the roof, between two readings."""

from typing import Literal, NamedTuple

import numpy as np

from stations.arrays import ONE, ZERO, Floats, any_of, sum_of

ShareRule = Literal["pro-rata", "surplus"]
_START, _END = np.zeros(1), np.ones(1)


class Roof(NamedTuple):
    """How the roof's energy is booked: its carbon intensity, and the rule that gives the cars their part."""

    g_per_kwh: float = 0.0
    share: ShareRule = "pro-rata"

    def fraction(self, solar_kw: float, building_kw: float, cars_kw: Floats) -> Floats:
        """The part of the cars' power that is solar, from 0 to 1.

        Under "pro-rata" every load has the same mix. Under "surplus" the building is served first.
        """
        if self.share == "surplus":
            solar_kw, building_kw = solar_kw - building_kw, 0.0
        return np.minimum(np.maximum(solar_kw / np.maximum(building_kw + cars_kw, 1e-12), ZERO), ONE)


class PortPowers(NamedTuple):
    """Each port's power over an interval: `first_kw` for the part `first_share` of it, and then `last_kw`."""

    first_kw: Floats
    last_kw: Floats
    first_share: Floats

    @property
    def mean_kw(self) -> Floats:
        """Each port's mean power."""
        return self.last_kw + (self.first_kw - self.last_kw) * self.first_share


def port_powers(
    first_kw: Floats, last_kw: Floats, energy_kwh: Floats, slack_kwh: Floats, hours: float
) -> PortPowers:
    """Fit one step of power to each port's two readings and the energy between them.

    A car that finishes between two readings thus draws nothing afterwards, and cannot be credited with the
    sun that shone then. A counter that has not moved, or is within `slack_kwh` of what the two powers
    allow, gives way to them. Any other counter gives a constant power.
    """
    counted_kw = energy_kwh / hours
    mean_kw = np.minimum(np.maximum(counted_kw, np.minimum(first_kw, last_kw)), np.maximum(first_kw, last_kw))
    if any_of(constant := (np.abs(counted_kw - mean_kw) * hours > slack_kwh) & (energy_kwh > ZERO)):
        first_kw, last_kw = np.where(constant, counted_kw, first_kw), np.where(constant, counted_kw, last_kw)
    step_kw = first_kw - last_kw
    first_share = np.divide(mean_kw - last_kw, step_kw, out=np.zeros(len(step_kw)), where=step_kw != ZERO)
    return PortPowers(first_kw, last_kw, first_share)


def divide_solar(roof: Roof, solar_kw: float, building_kw: float, ports: PortPowers) -> tuple[Floats, float]:
    """The mean solar power that each port took, and the mean power that was exported."""
    if solar_kw == 0 and building_kw >= 0:
        return np.zeros(len(ports.first_kw)), 0.0
    order = ports.first_share.argsort(kind="stable")
    # Between one port's step and the next, every power is constant.
    edges = np.concatenate((_START, ports.first_share[order], _END))
    lengths = edges[1:] - edges[:-1]
    steps_kw = np.concatenate(([sum_of(ports.first_kw)], (ports.last_kw - ports.first_kw)[order]))
    cars_kw = np.add.accumulate(steps_kw)
    solar_time = np.add.accumulate(roof.fraction(solar_kw, building_kw, cars_kw) * lengths)
    before_step = np.empty(len(order))
    before_step[order] = solar_time[:-1]
    taken_kw = ports.first_kw * before_step + ports.last_kw * (solar_time[-1] - before_step)
    return taken_kw, float(np.maximum(solar_kw - building_kw - cars_kw, 0.0) @ lengths)
