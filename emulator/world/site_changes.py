"""The process that moves the building's load, the roof's output and the site's limit."""

from collections.abc import Callable, Mapping

import numpy as np

from emulator.accounting.events import EventLog
from emulator.control.metering import Metering
from emulator.core.clock import Clock
from emulator.core.process import Priority, Process
from emulator.setup.premises import PowerSource, Premises
from scenarios.errors import InputError
from stations.arrays import NEVER_MS, Floats, identical
from stations.supply import Supply


class SiteChanges(Process):
    """Follows the scenario's series, a live station's user, and real meters that stand in for a series."""

    saved_state = "overrides measured"
    priority = Priority.SITE

    def __init__(
        self,
        clock: Clock,
        premises: Premises,
        supply: Supply,
        metering: Metering,
        events: EventLog,
        after_change: Callable[[], None],
    ) -> None:
        self._clock, self._premises, self._supply = clock, premises, supply
        self._metering, self._events, self._after_change = metering, events, after_change
        self.overrides: dict[str, float] = {}  # by "building_kw", "solar_kw" and "limit_kw"
        # The last phase load of each real meter. The grid's is without the real ports.
        self._measured = {what: np.zeros((2, 3)) for what in premises.stand_ins}
        self._follow_scenario()

    async def act(self, due_ms: int) -> None:
        await self._metering.refresh(due_ms)
        before = self._supply.limits.copy()
        self._follow_scenario()
        if not identical(before, self._supply.limits):
            limit_kw = self._supply.limits[0]
            detail = f"the site may import {limit_kw:g} kW" if limit_kw < np.inf else "the site has no limit"
            self._events.record(self._clock.now_ms(), None, "limit-changed", detail)
        self._after_change()

    async def set_building_kw(self, kw: float | None) -> None:
        """Hold the building's load at this. None goes back to the scenario's."""
        await self._override("building_kw", kw, self._premises.building, "an emulated [building]")

    async def set_solar_kw(self, kw: float | None) -> None:
        """Hold the roof's output at this. None goes back to the scenario's."""
        await self._override("solar_kw", kw, self._premises.solar, "an emulated [solar]")

    async def set_limit_kw(self, kw: float | None) -> None:
        """Hold the site's limit at this, curtailments or not. None goes back to the scenario's."""
        await self._override("limit_kw", kw, self._premises.limit_kw, "site.limit_kw")

    def note_real_meters(self, loads: Mapping[str, Floats]) -> None:
        """Take the phase loads of real meters, by what they measure. The ports have just been read."""
        self._measured |= loads
        if "grid" in loads:
            self._measured["grid"] = loads["grid"] - self._supply.real_ports.sum(axis=0)
        self._set_premises(self._clock.now_ms())

    def note_sampled_ports(self, change: Floats, now_ms: int) -> None:
        """Samples that ports send unasked have changed their phase load by this much.

        A real grid meter has shown such a change already, so it was booked to the building until now.
        """
        if "grid" in self._measured and change.any():
            self._measured["grid"] = self._measured["grid"] - change
            self._set_premises(now_ms)

    def roof_peak_kw(self) -> Floats:
        """The most that the roof can give on each phase, as its installer would know it; inf if unknown."""
        solar = self._premises.solar
        if solar is None:
            return np.full(3, np.inf if self._premises.has_roof else 0.0)
        return np.maximum(solar.peak_kw, solar.shares * self.overrides.get("solar_kw", 0.0))

    async def _override(self, key: str, kw: float | None, source: object, needed: str) -> None:
        if source is None:
            raise InputError(f"{key} cannot be changed, because the scenario does not have {needed}.")
        if kw is None:
            self.overrides.pop(key, None)
        else:
            self.overrides[key] = kw
        detail = f"{key} follows the scenario" if kw is None else f"{key} is held at {kw:g}"
        self._events.record(self._clock.now_ms(), None, "site-changed", detail)
        await self.act(self._clock.now_ms())

    def _set_premises(self, now_ms: int) -> None:
        premises = self._premises
        building = self._load("building", premises.building, now_ms)
        solar = self._load("solar", premises.solar, now_ms)
        if "grid" in self._measured:
            building = self._measured["grid"] + (solar if "solar" in self._measured else 0)
        # What a building gives back is generation, and what a roof takes at night is load.
        if building[0].sum() < 0:
            building, solar = np.zeros((2, 3)), solar - building
        if solar[0].sum() < 0:
            building, solar = building - solar, np.zeros((2, 3))
        self._supply.set_premises(building, solar, now_ms)

    def _follow_scenario(self) -> None:
        premises, supply, now_ms = self._premises, self._supply, self._clock.now_ms()
        if premises.has_flows:
            self._set_premises(now_ms)
        next_ms = [each.next_change_ms(now_ms) for each in (premises.building, premises.solar) if each]
        if premises.limit_kw:
            supply.set_limit_kw(self.overrides.get("limit_kw", float(premises.limit_kw.at(now_ms))), now_ms)
            next_ms.append(premises.limit_kw.next_change_ms(now_ms) or NEVER_MS)
        self._clock.wake(self, min(next_ms, default=NEVER_MS))

    def _load(self, what: str, source: PowerSource | None, now_ms: int) -> Floats:
        if source is None:
            return self._measured.get(what, np.zeros((2, 3)))
        held_kw = self.overrides.get(f"{what}_kw")
        return self._premises.phase_load(source.kw_at(now_ms) if held_kw is None else held_kw * source.shares)
