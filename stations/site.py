"""The supply: a site limit in kW and feeder limits in amps per phase, as linear constraints.

A "phase load" is an array of two rows, kW and amps, with a column for each of the supply's three phases.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stations.arrays import Floats, Ints
from stations.ratings import Ratings

_PHASES = np.arange(3)[:, None]


@dataclass(frozen=True)
class Feeder:
    """A cable, and what lies below it, nested feeders included."""

    name: str
    limit_a: tuple[float, float, float]
    ports: Ints
    has_building: bool = False
    has_roof: bool = False
    has_storage: bool = False


class Site:
    """Currents respect the supply when `weights(ports, phases) @ current_a <= limits`.

    A building and a roof add their `base_load` to the left side. `limit_kw` is inf for a connection that has
    a limit only at times, and None for one that never has.
    """

    def __init__(
        self, ratings: Ratings, limit_kw: float | None = None, feeders: Sequence[Feeder] = ()
    ) -> None:
        self.limit_kw, self.feeders, self.first_phase = limit_kw, tuple(feeders), ratings.first_phase
        self.names: list[str] = []
        self.units: list[str] = []
        self.feeder_of: list[Feeder | None] = []  # None for the site's own limit, which is the first
        limits: list[float] = []
        # By the number of phases in use, less one: a car on fewer phases takes the port's first ones.
        rows: list[Floats] = []
        picks: list[tuple[int, ...]] = []  # which entries of a flattened phase load count
        in_use = np.arange(1, 4)[:, None]
        if limit_kw is not None:
            self.names.append("site")
            self.units.append("kW")
            self.feeder_of.append(None)
            limits.append(limit_kw)
            rows.append(in_use * ratings.volts / 1000)
            picks.append((0, 1, 2))
        for feeder in feeders:
            below = np.zeros(len(ratings))
            below[feeder.ports] = 1
            for phase, limit_a in enumerate(feeder.limit_a):
                self.names.append(f"feeder {feeder.name} L{phase + 1}")
                self.units.append("A")
                self.feeder_of.append(feeder)
                limits.append(limit_a)
                rows.append(below * ((phase - ratings.first_phase) % 3 < in_use))
                picks.append((3 + phase,))
        self.limits: Floats = np.array(limits, dtype=np.float64)
        self.in_amps = np.array([unit == "A" for unit in self.units], np.bool_)
        self._weights = np.array(rows).reshape(len(limits), 3 * len(ratings))
        self._picks = np.array([[n in each for n in range(6)] for each in picks], np.float64).reshape(-1, 6)
        self.has_building = np.array([not each or each.has_building for each in self.feeder_of], np.bool_)
        self.has_roof = np.array([not each or each.has_roof for each in self.feeder_of], np.bool_)
        self._of_building, self._of_roof = self._picks.T * self.has_building, self._picks.T * self.has_roof
        self.has_storage = np.array([not each or each.has_storage for each in self.feeder_of], np.bool_)
        self._of_storage = self._picks.T * self.has_storage
        self._ports = len(ratings)
        self._below = self.weights(np.arange(len(ratings)), np.full(len(ratings), 3)) > 0
        # What each limit would carry with every port at its rating.
        self.full_load = self.weights(np.arange(len(ratings)), ratings.phases) @ ratings.amps

    def __len__(self) -> int:
        return len(self.limits)

    def weights(self, ports: Ints, phases: Ints) -> Floats:
        """What one amp at each port takes from each limit, with a row per limit."""
        return self._weights.take((phases - 1) * self._ports + ports, axis=1)

    def on_limits(self, load: Floats) -> Floats:
        """What each limit would carry of a phase load that lay below it. Leading axes are kept."""
        carried: Floats = _flat(load).dot(self._picks.T)
        return carried

    def base_load(self, building: Floats, solar: Floats) -> Floats:
        """What the phase loads of the building and the roof put on each limit together."""
        load: Floats = _flat(building).dot(self._of_building) - _flat(solar).dot(self._of_roof)
        return load

    def storage_load(self, charging: Floats) -> Floats:
        """What the battery's phase load puts on each limit."""
        load: Floats = _flat(charging).dot(self._of_storage)
        return load

    def carried(self, port_loads: Floats) -> Floats:
        """What each limit carries of a phase load at each of the station's ports."""
        carried: Floats = (self.on_limits(port_loads).T * self._below).sum(axis=1)
        return carried

    def port_loads(self, ports: Ints, power_kw: Floats, line_a: Floats) -> Floats:
        """A phase load for each port, from the amps on its own L1 to L3. Power is spread as they are."""
        amps = np.take_along_axis(line_a, (_PHASES.T - self.first_phase[ports, None]) % 3, axis=1)
        # The small addition spreads power evenly where no current is known.
        weights = np.nan_to_num(amps) + 1e-9
        kw = np.maximum(power_kw, 0)[:, None] * weights / weights.sum(axis=1, keepdims=True)
        return np.stack([kw, amps], axis=1)


def _flat(load: Floats) -> Floats:
    return load.ravel() if load.ndim == 2 else load.reshape(*load.shape[:-2], 6)


class PhaseLoads:
    """Adds up the loads of some ports on the supply's three phases."""

    def __init__(self, site: Site, ports: Ints) -> None:
        self._is_counted = np.isin(np.arange(len(site.first_phase)), ports)[:, None]
        self._line = (_PHASES.T - site.first_phase[:, None]) % 3  # each port's own line on each phase
        self._phases = b""
        self._carries: Floats = np.zeros(0)
        self._shares: Floats = np.zeros(0)

    def of(self, power_kw: Floats, current_a: Floats, phases: Ints) -> Floats:
        """The phase load, given an entry for every port. Each draws `current_a` on its first `phases`."""
        if (in_use := phases.tobytes()) != self._phases:
            self._phases, self._carries = (
                in_use,
                ((self._line < phases[:, None]) & self._is_counted).astype(np.float64),
            )
            self._shares = np.divide(self._carries, np.maximum(phases, 1)[:, None], dtype=np.float64)
        return np.array((power_kw.dot(self._shares), current_a.dot(self._carries)))


class PortWeights:
    """What one amp at each port takes, kept for as long as the phases in use stay the same."""

    def __init__(self, site: Site, ratings: Ratings) -> None:
        self._site, self._volts, self._every_port = site, ratings.volts, np.arange(len(ratings))
        self._phases = b""
        self.on_limits: Floats = np.zeros(0)  # as `Site.weights`
        self.kw_per_a: Floats = np.zeros(0)

    def follow(self, phases: Ints) -> None:
        """Take the phases of every port."""
        if (in_use := phases.tobytes()) != self._phases:
            self._phases, self.on_limits = in_use, self._site.weights(self._every_port, phases)
            self.kw_per_a = self._volts * phases / 1000
