"""The process that moves the building's load, the roof's output and the site's limit."""

import math
from collections.abc import Mapping
from typing import Protocol

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.context import ControlContext
from emulator.core.process import Priority, Process
from emulator.setup.premises import PowerSource, Premises
from scenarios.errors import InputError
from stations.arrays import NEVER_MS, Bools, Floats
from stations.supply import Supply

_NOTHING = np.zeros((2, 3))
# A battery that holds the grid meter at zero misses that by less than this.
_LEAST_EXPORT_KW = 0.3


class AfterChange(Protocol):
    def __call__(self, *, limit: bool) -> None: ...


class SiteChanges(Process):
    """Follows the scenario's series, a live station's user, and real meters that stand in for a series."""

    saved_state = "overrides measured limit_until_ms"
    priority = Priority.SITE

    def __init__(
        self,
        context: ControlContext,
        premises: Premises,
        supply: Supply,
        books: Bookkeeper,
        after_change: AfterChange,
    ) -> None:
        self._clock, self._metering, self._events = context.clock, context.metering, context.events
        self._premises, self._supply, self._books, self._after_change = premises, supply, books, after_change
        self._sources = [each for each in (premises.building, premises.solar) if each]
        self._silent_kw = 0.0  # the last power of the real ports that do not answer
        self._storage_is_lost = "storage" in premises.stand_ins  # its meter does not answer
        self.overrides: dict[str, float] = {}  # by "building_kw", "solar_kw" and "limit_kw"
        # The last phase load of each real meter. The grid's is without the real ports.
        self._measured = dict.fromkeys(premises.stand_ins, _NOTHING)
        self._limit_until_ms = 0
        self._per_kw = premises.phase_load(np.full(3, 1 / 3))
        self._follow_scenario()

    async def act(self, due_ms: int) -> None:
        await self._metering.end_span(due_ms)
        if changed := self._follow_scenario():
            limit_kw = self._supply.limits[0]
            detail = f"the site may import {limit_kw:g} kW" if limit_kw < np.inf else "the site has no limit"
            self._events.record(self._clock.now_ms(), None, EventKind.LIMIT_CHANGED, detail)
        self._after_change(limit=changed)

    async def set_building_kw(self, kw: float | None) -> None:
        """Hold the building's load at this. None goes back to the scenario's."""
        await self._override("building_kw", kw, self._premises.building, "an emulated [building]")

    async def set_solar_kw(self, kw: float | None) -> None:
        """Hold the roof's output at this. None goes back to the scenario's."""
        await self._override("solar_kw", kw, self._premises.solar, "an emulated [solar]")

    async def set_limit_kw(self, kw: float | None) -> None:
        """Hold the site's limit at this, curtailments or not. None goes back to the scenario's."""
        await self._override("limit_kw", kw, self._premises.limit_kw, "site.limit_kw")

    async def set_storage_kw(self, kw: float, due_ms: int) -> None:
        """Have the emulated battery charge at this power, or discharge if it is negative."""
        if self._books.intervals.read_ms < self._clock.now_ms() or not self._metering.exact:
            await self._metering.end_span(due_ms)
        self._supply.set_storage(self._per_kw * kw, now_ms := self._clock.now_ms())
        self._tell_books(now_ms)

    def note_real_meters(self, loads: Mapping[str, Floats | None]) -> None:
        """Take the phase loads of real meters, by what they measure. The ports have just been read.

        A meter that is lost comes as None. Its load is taken to last, but not sunshine or a battery's flow.
        """
        if "storage" in loads:
            self._storage_is_lost = loads["storage"] is None
        for what, load in loads.items():
            if load is not None:
                self._measured[what] = load - self._supply.real_ports.sum(axis=0) if what == "grid" else load
            elif what in ("solar", "storage") or self._measured[what][0].sum() < 0:
                self._measured[what] = _NOTHING
        self._set_premises(self._clock.now_ms())

    def note_sampled_ports(self, change: Floats, now_ms: int) -> None:
        """Samples that ports send unasked have changed their phase load by this much.

        A real grid meter has shown such a change already, so it was booked to the building until now.
        """
        if "grid" in self._measured and change.any():
            self._measured["grid"] = self._measured["grid"] - change
            self._set_premises(now_ms)

    def note_silent_ports(self, silent: Bools, now_ms: int) -> None:
        """A real grid meter counts what these draw. It is the building's until their counters tell."""
        if (silent_kw := float(self._supply.real_ports[silent, 0].sum())) != self._silent_kw:
            self._silent_kw = silent_kw
            self._set_premises(now_ms)

    def pass_gap(self, from_ms: int, until_ms: int) -> None:
        """Nobody watched the site in this time. Real flows are unknown, and the scenario's went on."""
        at_ms = max(from_ms, self._supply.since_ms)
        real = np.flatnonzero(self._supply.real_ports.any(axis=(1, 2)))
        self._supply.note_unmeasured_ports(slice(None), 0.0, at_ms)
        self._supply.note_real_ports(real, np.zeros(len(real)), np.zeros((len(real), 3)), at_ms)
        self._measured, self._silent_kw = dict.fromkeys(self._measured, _NOTHING), 0.0
        self._supply.set_storage(_NOTHING, at_ms)
        while self._premises.has_flows and at_ms < until_ms:
            self._set_premises(at_ms)
            at_ms = self._next_step_ms(at_ms)

    def roof_peak_kw(self) -> Floats:
        """The most that the roof can give on each phase, as its installer would know it; inf if unknown."""
        solar = self._premises.solar
        if solar is None:
            return np.full(3, np.inf if self._premises.has_roof else 0.0)
        held_kw = self.overrides.get("solar_kw")
        return np.maximum(solar.peak_kw, solar.shares * held_kw) if held_kw else solar.peak_kw

    async def _override(self, key: str, kw: float | None, source: object, needed: str) -> None:
        if source is None:
            raise InputError(f"{key} cannot be changed, because the scenario does not have {needed}.")
        if kw is None:
            self.overrides.pop(key, None)
        else:
            self.overrides[key] = kw
        detail = f"{key} follows the scenario" if kw is None else f"{key} is held at {kw:g}"
        self._events.record(self._clock.now_ms(), None, EventKind.SITE_CHANGED, detail)
        self._limit_until_ms = 0
        await self.act(self._clock.now_ms())

    def _set_premises(self, now_ms: int) -> None:
        premises = self._premises
        building = self._load("building", premises.building, now_ms)
        solar = self._load("solar", premises.solar, now_ms)
        if "storage" in self._measured:
            self._supply.set_storage(-self._measured["storage"], now_ms)
        if "grid" in self._measured:
            building = self._measured["grid"] + (solar if "solar" in self._measured else 0)
            building = building + self._measured.get("storage", 0)
            if self._storage_is_lost and math.fsum(building[0].tolist()) < 0 and self._may_discharge():
                self._supply.set_storage(building, now_ms)
                building = _NOTHING
        # What a building gives back is generation, unless the roof's own meter denies it: a home battery does
        # the same. What a roof takes at night is load.
        if math.fsum(building[0].tolist()) < 0 and "solar" not in self._measured:
            building, solar = _NOTHING, solar - building
        if math.fsum(solar[0].tolist()) < 0:
            building, solar = building - solar, _NOTHING
        self._supply.set_premises(building, solar, now_ms)
        self._tell_books(now_ms)

    def _may_discharge(self) -> bool:
        """Whether power that no meter accounts for may be the battery's, which does not feed the grid."""
        grid_kw = math.fsum(self._measured["grid"][0].tolist()) + self._supply.real_ports_kw
        return "solar" in self._measured or grid_kw > -_LEAST_EXPORT_KW

    def _tell_books(self, now_ms: int) -> None:
        supply = self._supply
        building_kw, solar_kw = supply.building_kw + self._silent_kw, supply.solar_kw
        if self._silent_kw and "solar" not in self._measured:
            building_kw, solar_kw = building_kw - solar_kw, max(solar_kw - building_kw, 0.0)
        self._books.intervals.note_site(now_ms, max(building_kw, 0.0), solar_kw, supply.storage_kw)

    def _follow_scenario(self) -> bool:
        """Returns whether the site's limit has changed."""
        premises, supply, now_ms, changed = self._premises, self._supply, self._clock.now_ms(), False
        if premises.has_flows:
            self._set_premises(now_ms)
        if premises.limit_kw is None:
            self._limit_until_ms = NEVER_MS
        elif now_ms >= self._limit_until_ms:
            limit_kw = self.overrides.get("limit_kw", float(premises.limit_kw.at(now_ms)))
            changed = limit_kw != supply.limits[0]
            supply.set_limit_kw(limit_kw, now_ms)
            self._limit_until_ms = premises.limit_kw.next_change_ms(now_ms) or NEVER_MS
        self._clock.wake(self, min(self._next_step_ms(now_ms), self._limit_until_ms))
        return changed

    def _next_step_ms(self, after_ms: int) -> int:
        return min([each.next_change_ms(after_ms) for each in self._sources], default=NEVER_MS)

    def _load(self, what: str, source: PowerSource | None, now_ms: int) -> Floats:
        if source is None:
            return self._measured.get(what, _NOTHING)
        held_kw = self.overrides.get(f"{what}_kw") if self.overrides else None
        return self._premises.phase_load(source.kw_at(now_ms) if held_kw is None else held_kw * source.shares)
