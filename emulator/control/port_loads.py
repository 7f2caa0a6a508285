"""What the ports may be drawing now, which a site's meter shows together with the building."""

from typing import NamedTuple

import numpy as np

from emulator.control.context import ControlContext
from emulator.control.setpoints import Setpoints
from stations.arrays import Floats, Ints, any_nonzero, any_of
from stations.pilot import Pilot


class PortLoads(NamedTuple):
    """A load for each port."""

    power_kw: Floats
    current_a: Floats
    phases: Ints


def possible_loads(context: ControlContext, setpoints: Setpoints) -> list[PortLoads]:
    """The ports' loads as they were read, or else the least and the most that they can be.

    A port that sends its samples unasked may have followed a new limit since its last one. The meter shows
    that at once, and it must not be taken for a change of the building.
    """
    status, ratings, age_ms = context.status, context.ratings, context.traits.reading_age_ms
    phases = np.maximum(status.phases, 1)
    kw_per_a = ratings.volts * phases / 1000
    # A port may give only its power, or only its currents. With neither, it passes for the building.
    power_kw = status.power_w / 1000
    current_a = np.where(np.isnan(status.current_a), power_kw / kw_per_a, status.current_a) * status.reachable
    power_kw = np.where(power_kw > 0, power_kw * status.reachable, current_a * kw_per_a)
    if not any_nonzero(age_ms):
        return [PortLoads(power_kw, current_a, phases)]

    has_car = (status.state > Pilot.A.value) & (status.state < Pilot.E.value)
    unmeasured = np.isnan(status.current_a) & (power_kw == 0)
    outdated = status.answered_ms < setpoints.changed_ms + context.timing.settle_ms
    unsure = (age_ms > 0) & status.reachable & has_car & (unmeasured | (outdated & context.traits.writable))
    if not any_of(unsure):
        return [PortLoads(power_kw, current_a, phases)]
    least_a = np.where(unsure, np.minimum(current_a, setpoints.commanded_a), current_a)
    allowed_a = np.where(unmeasured, np.fmax(status.limit_a, setpoints.may_draw_a()), setpoints.commanded_a)
    most_a = np.where(unsure, np.maximum(current_a, allowed_a), current_a)
    least_kw = np.divide(power_kw * least_a, current_a, out=power_kw.copy(), where=current_a > 0)
    most_phases = np.where(unsure & (status.phases == 0), ratings.phases, phases)
    most_kw = power_kw + (most_a - current_a) * ratings.volts * most_phases / 1000
    return [PortLoads(least_kw, least_a, phases), PortLoads(most_kw, most_a, most_phases)]
