"""What the limits leave for the ports, as far as the control side knows."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from emulator.setup.premises import Premises
from scenarios.series import StepSeries
from stations.arrays import Floats, any_of
from stations.site import Feeder, Site

_NOTHING = np.zeros((2, 3))

Expected = tuple[StepSeries | None, StepSeries | None]


class Headroom:
    """`room` is each limit in force, less what the meters show of the building and the roof."""

    saved_state = "room limits base_load highest_base_load surplus_kw"

    def __init__(self, site: Site, premises: Premises, expected_kw: Expected = (None, None)) -> None:
        """`expected_kw` takes the place of the building's and the roof's own series in the forecasts."""
        self._site, self._premises, self._has_flows = site, premises, premises.has_flows
        self._limits = site.limits.copy()
        self._has_feeder_apart = not (site.has_building & site.has_roof).all()
        # Of a real building nothing is known until its meter has answered.
        self._highest_base_load = premises.peak_base_load(site)
        self.room, self._base_load = np.zeros(len(site)), np.zeros(len(site))
        self.surplus_kw = 0.0
        self._forecasts = _forecasts(site, premises, expected_kw)
        if premises.has_flows:
            self.fall_back()
        self._update()

    def note_limits(self, limits: Floats) -> bool:
        """The grid operator has signalled these limits. Returns whether the room has changed."""
        self._limits[:] = limits
        return self._update()

    def learn(self, others: Mapping[str, Floats], now_ms: int, *, may_lag: bool = False) -> bool:
        """Take the meters' phase loads without our ports, by what they measure. Returns as `note_limits`.

        With `may_lag` they may include what the ports drew earlier, so they are not kept as the highest load.
        """
        site, net, roof = self._site, others["grid"], self._premises.solar
        solar = others["building"] - net if "building" in others else others.get("solar")
        self._base_load[:] = site.on_limits(net)
        if self._has_feeder_apart:
            # A feeder carries only one of the two. Without their meters, the worse bound counts.
            clear_sky = (
                self._premises.phase_load(roof.forecast.series.at(now_ms) * roof.shares) if roof else _NOTHING
            )
            building = net + (clear_sky if solar is None else solar)
            apart = site.base_load(building, np.maximum(-net, 0) if solar is None else solar)
            np.copyto(self._base_load, apart, where=~(site.has_building & site.has_roof))
        for row, feeder in enumerate(site.feeder_of):
            if feeder and feeder.name in others:
                self._base_load[row] = site.on_limits(others[feeder.name])[row]
        # The sun may go at any time, so it is left out of the highest load where it is known.
        sunless = site.on_limits(net if solar is None else net + solar) * site.has_building
        if not may_lag:
            self._highest_base_load[:] = np.fmax(
                self._highest_base_load, np.maximum(sunless, self._base_load)
            )
        self.surplus_kw = -sum(net[0].tolist())
        if "solar" in self._premises.stand_ins:
            # A home battery also holds the grid meter at zero, so the roof must show the surplus.
            self.surplus_kw = min(self.surplus_kw, max(sum(others.get("solar", _NOTHING)[0].tolist()), 0.0))
        return self._update()

    def is_exceeded_by(self, measures: str, load: Floats) -> bool:
        """Whether this phase load at the meter of the grid or a feeder is over a limit there."""
        over = self._site.on_limits(load) > self._limits + 1e-6
        return any_of(over) and any(over[row] for row in self._rows_at(measures))

    def _rows_at(self, measures: str) -> Iterator[int]:
        site = self._site
        for row, feeder in enumerate(site.feeder_of):
            if (feeder and feeder.name == measures) or (
                measures == "grid" and (feeder is None or self._carries_all(feeder))
            ):
                yield row

    def _carries_all(self, feeder: Feeder) -> bool:
        premises = self._premises
        has_flows = feeder.has_building >= premises.has_building and feeder.has_roof >= premises.has_roof
        return has_flows and len(feeder.ports) == len(self._site.first_phase)

    def fall_back(self) -> bool:
        """Assume the building's highest load, and no sun. Returns as `note_limits`."""
        self._base_load[:] = self._highest_base_load
        self.surplus_kw = math.nan
        return self._update()

    def for_view(self, outside_kw: Callable[[], float]) -> dict[str, Any]:
        """The site's fields of a `View`, given what the ports outside it draw."""
        if not self._has_flows:
            return self._forecasts
        return self._forecasts | {"surplus_kw": self.surplus_kw - outside_kw()}

    def _update(self) -> bool:
        room = _finite(self._site, np.fmax(self._limits - self._base_load, 0))
        changed = any_of(np.abs(room - self.room) > 1e-9)
        if changed:
            self.room[:] = room
        return changed


def _finite(site: Site, room: Floats) -> Floats:
    """Schedulers are shown a limit that is not in force as one that the ports cannot reach."""
    return np.where(room == math.inf, 2 * site.full_load, room)


def _forecasts(site: Site, premises: Premises, expected_kw: Expected) -> dict[str, Any]:
    building, solar, limit = premises.building, premises.solar, premises.limit_kw
    building_kw = expected_kw[0] or (building.forecast.series if building else None)
    solar_kw = expected_kw[1] or (solar.forecast.series if solar else None)
    series = [each for each in (building_kw, solar_kw, limit) if each]
    forecasts: dict[str, Any] = {
        "building_kw": building_kw,
        "solar_kw": solar_kw or (StepSeries.constant(0) if premises.has_roof else None),
    }
    if all(len(each.values) == 1 for each in series):
        return forecasts
    starts_ms = np.unique(np.concatenate([each.starts_ms for each in series]))
    limits = np.tile(site.limits, (len(starts_ms), 1))
    if limit:
        limits[:, 0] = limit.at(starts_ms)
    loads = [
        premises.phase_load(np.outer(kw.at(starts_ms), each.shares)) if each and kw else _NOTHING
        for each, kw in ((building, building_kw), (solar, solar_kw))
    ]
    room = _finite(site, np.maximum(limits - site.base_load(*loads), 0))
    return forecasts | {"room_forecast": tuple(StepSeries(starts_ms, column) for column in room.T.copy())}
