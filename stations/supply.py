"""What is on the supply besides the emulated cars, and the limits in force."""

from typing import NamedTuple

import numpy as np

from stations.arrays import MS_PER_HOUR, Floats, Ints
from stations.site import Site
from stations.station import Station


def _with_rounding(limits: Floats) -> Floats:
    """Floating-point sums may pass a limit that is exactly met."""
    return limits * (1 + 1e-6) + 1e-6


class Energies(NamedTuple):
    """What has flowed since the start."""

    building_kwh: float
    solar_kwh: float
    real_ports_kwh: Floats  # for each port of the station


class Supply:
    """The building, the roof, the battery and the real chargers, each at a steady power between changes.

    `building`, `solar` and `storage` are phase loads, the last positive while it charges. `base_load` is what
    all four put on each of the site's limits. Calls must come in time order.
    """

    saved_state = (
        "limits tolerated building solar real_ports base_load since_ms building_kwh solar_kwh real_ports_kwh "
        "building_kw solar_kw real_load has_real_load unmeasured_a "
        "storage storage_kw storage_load storage_counted"
    )

    def __init__(self, site: Site, station: Station, start_ms: int) -> None:
        self.site, self.station = site, station
        self.limits = site.limits.copy()
        self.tolerated = _with_rounding(self.limits)  # a load above this breaks the limit
        self.building, self.solar = np.zeros((2, 3)), np.zeros((2, 3))
        self.real_ports = np.zeros((len(station), 2, 3))  # a phase load for each, as it was last read
        self._unmeasured_a = np.zeros(len(station))
        self.base_load = np.zeros(len(site))
        self.building_kw = self.solar_kw = 0.0
        self._real_load, self._has_real_load = np.zeros(len(site)), False  # of the real ports, on each limit
        self.storage, self.storage_kw, self.storage_load = np.zeros((2, 3)), 0.0, np.zeros(len(site))
        self._storage_counted = (start_ms, 0.0, 0.0)  # a time, and the kWh in and out by then
        self.since_ms = start_ms
        self._building_kwh = self._solar_kwh = 0.0
        self._real_ports_kwh = np.zeros(len(station))

    def energies(self, at_ms: int) -> Energies:
        """The energies at a time since the last change."""
        hours = (at_ms - self.since_ms) / MS_PER_HOUR
        return Energies(
            self._building_kwh + self.building_kw * hours,
            self._solar_kwh + self.solar_kw * hours,
            self._real_ports_kwh + self.real_ports[:, 0].sum(axis=1) * hours
            if self._has_real_load
            else self._real_ports_kwh,
        )

    def storage_kwh(self, at_ms: int) -> tuple[float, float]:
        """What the battery has taken and given, at a time since its last change."""
        since_ms, in_kwh, out_kwh = self._storage_counted
        kwh = self.storage_kw * (at_ms - since_ms) / MS_PER_HOUR
        return (in_kwh + kwh, out_kwh) if kwh > 0 else (in_kwh, out_kwh - kwh)

    @property
    def real_ports_kw(self) -> float:
        """What the real ports drew together when they were last read."""
        return float(self.real_ports[:, 0].sum()) if self._has_real_load else 0.0

    @property
    def has_unmeasured_load(self) -> bool:
        """Whether `base_load` counts a real port at what it may draw, for want of a measurement."""
        return bool(self._unmeasured_a.any())

    def set_storage(self, storage: Floats, now_ms: int) -> None:
        """Give the battery this phase load."""
        self._settle(now_ms)
        self._storage_counted = (now_ms, *self.storage_kwh(now_ms))
        self.storage[:], self.storage_kw = storage, sum(storage[0].tolist())
        self.storage_load = self.site.storage_load(storage)
        self._add_up()

    def set_premises(self, building: Floats, solar: Floats, now_ms: int) -> None:
        """Give the building and the roof these phase loads."""
        self._settle(now_ms)
        self.building[:], self.solar[:] = building, solar
        self.building_kw, self.solar_kw = sum(building[0].tolist()), sum(solar[0].tolist())
        self._add_up()

    def set_limit_kw(self, limit_kw: float, now_ms: int) -> None:
        """Change the site's own limit, which it must have."""
        self._settle(now_ms)
        self.limits[0] = limit_kw
        self.tolerated[:] = _with_rounding(self.limits)

    def note_real_ports(self, ports: Ints, power_w: Floats, line_a: Floats, now_ms: int) -> None:
        """Take readings of real ports, with the amps on each one's own L1 to L3. NaN keeps what was known."""
        self._settle(now_ms)
        power_w = np.where(np.isnan(power_w), self.station.ratings.volts[ports] * line_a.sum(axis=1), power_w)
        loads = self.site.port_loads(ports, power_w / 1000, line_a)
        self.real_ports[ports] = np.where(np.isnan(loads), self.real_ports[ports], loads)
        self._add_up_real()

    def note_unmeasured_ports(self, ports: Ints | slice, most_a: Floats | float, now_ms: int) -> None:
        """Real ports that show no flow may draw this on all their phases. Only the limits count it."""
        if (self._unmeasured_a[ports] != most_a).any():
            self._settle(now_ms)
            self._unmeasured_a[ports] = most_a
            self._add_up_real()

    def _add_up_real(self) -> None:
        site, ratings = self.site, self.station.ratings
        unmeasured = site.weights(np.arange(len(ratings)), ratings.phases) @ self._unmeasured_a
        self._real_load, self._has_real_load = site.carried(self.real_ports) + unmeasured, True
        self._add_up()

    def _settle(self, now_ms: int) -> None:
        self.station.catch_up(now_ms)
        if self.station.before_change:
            self.station.before_change(now_ms)
        self._building_kwh, self._solar_kwh, self._real_ports_kwh = self.energies(now_ms)
        self.since_ms = now_ms

    def _add_up(self) -> None:
        np.add(self.site.base_load(self.building, self.solar), self._real_load, out=self.base_load)
        if self.storage_kw:
            self.base_load += self.storage_load
