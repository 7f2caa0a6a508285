"""The process that reads the site's meters, and tells the load manager what they leave for the ports."""

import math
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Protocol

import numpy as np

from charger_drivers.event_kinds import EventKind
from emulator.control.context import ControlContext, LoadSharing
from emulator.control.meter_watch import LAG_MS, MeterWatch, PortsRange
from emulator.control.port_loads import possible_loads
from emulator.control.setpoints import Setpoints
from emulator.core.clock import next_on_grid
from emulator.core.process import Priority, Process
from emulator.setup.premises import Premises
from stations.arrays import KILO, Floats, Ints, any_of
from stations.point_flow import PointFlow
from stations.site import PhaseLoads, Site

# While the safe budget is in force, there is no hurry to read an emulated meter again.
POLLS_LEFT_OUT_IN_DOUBT = 5
_NO_EXPORT, _ANY_EXPORT = np.zeros(3), np.full(3, np.inf)


class MeterDriver(Protocol):
    """The way to the site's meters."""

    async def read(self, meters: Sequence[int]) -> list[PointFlow | str]:
        """What each meter shows, or the reason why it shows nothing."""


class SiteListener(Protocol):
    """The rest of a run."""

    def after_real_meters(self, readings: Mapping[str, PointFlow | None]) -> None:
        """Real meters have shown these flows, by what they measure. One that is lost comes as None."""

    def after_headroom_change(self, *, room: bool) -> None:
        """The surplus has changed, and with `room` what the limits leave has too."""

    def meters_may_misbehave(self) -> bool:
        """Whether an emulated meter can show anything but what follows from the changes announced."""

    def roof_peak_kw(self) -> Floats:
        """The most that the roof can give on each phase."""

    def storage_load(self) -> Floats | None:
        """The phase load that the battery reports, which is positive while it charges; None at rest."""


class SiteMetering(Process):
    """Polls every `poll_ms`.

    Polls of faultless emulated meters are left out until `expect_change`. In virtual time they then wait
    further until a car wants energy.
    """

    saved_state = "doubted_since_ms fallback_ms ports_loads is_idle is_behind"
    priority = Priority.SITE_METERING

    def __init__(
        self,
        context: ControlContext,
        sharing: LoadSharing,
        premises: Premises,
        driver: MeterDriver,
        setpoints: Setpoints,
        listener: SiteListener,
    ) -> None:
        self._context, self._clock, self._meters = context, context.clock, premises.meters
        self._driver, self._headroom, self._listener = driver, sharing.headroom, listener
        self._setpoints = setpoints
        self._real, self._emulated = list(premises.stand_ins.values()), _needed(sharing.site, premises)
        self.has_real_meters, self._storage_meter = bool(self._real), premises.stand_ins.get("storage", -1)
        self.due_ms = context.timing.start_ms
        self.watches = {
            number: MeterWatch(
                self.due_ms, partial(self._headroom.is_exceeded_by, self._meters[number].spec.measures)
            )
            for number in (*self._real, *self._emulated)
        }
        # Without its meter the roof is taken to give nothing, which is safe unless the building is worked out
        # from it for a feeder of its own.
        site, real = sharing.site, premises.stand_ins
        needs_roof = "grid" in real and any_of(site.has_building & ~site.has_roof)
        self._optional = None if needs_roof else real.get("solar")
        self._behind = {n: PhaseLoads(sharing.site, self._meters[n].scope.ports) for n in self.watches}
        self._ports_loads: list[tuple[int, Floats, Floats | None, Ints]] = []  # a time, and `PortLoads`
        self._doubted_since_ms: int | None = None
        self._fallback_ms = 0
        self._is_idle = self._is_behind = False  # no car wants energy; a poll has been put off
        context.metering.before_arrivals = self._catch_up

    def expect_change(self) -> None:
        """The building, the roof or a meter has changed, so the next poll cannot be left out."""
        if self._is_idle and not self._listener.meters_may_misbehave():
            self._is_behind = True
        else:
            self._clock.wake(self, self._next_poll_ms(self._clock.now_ms() - 1))

    def note_ports(self) -> None:
        """After a reading or a change of the ports: note what they draw, while a meter may still show it."""
        now_ms, loads, status = self._clock.now_ms(), self._ports_loads, self._context.status
        while loads and loads[0][0] < now_ms - LAG_MS:
            del loads[0]
        if self._context.metering.exact:
            loads.append((now_ms, status.power_w / KILO, None, status.phases.copy()))
        else:
            loads += [(now_ms, *each) for each in possible_loads(self._context, self._setpoints)]

    def fallback_s(self, now_ms: int) -> float:
        """For how long the safe budget has been in force, in all."""
        going_ms = 0 if self._doubted_since_ms is None else now_ms - self._doubted_since_ms
        return (self._fallback_ms + going_ms) / 1000

    async def act(self, due_ms: int) -> None:
        await self._context.metering.refresh(due_ms)
        if not self._ports_loads:
            self.note_ports()
        if self._real:
            self._listener.after_real_meters(await self._poll(self._real))
        # Emulated meters show the building as the real ones do, so until these answer they show none.
        if all(self.watches[number].known for number in self._real if number != self._optional):
            await self._poll(self._emulated)

        now_ms, headroom, watches = self._clock.now_ms(), self._headroom, self.watches
        if self._optional is not None and (
            watches[self._optional].doubt or not watches[self._optional].known
        ):
            watches = {number: watch for number, watch in watches.items() if number != self._optional}
        surplus_kw, doubted = headroom.surplus_kw, any(watch.doubt for watch in watches.values())
        if doubted or not all(watch.known for watch in watches.values()):
            moved = headroom.fall_back()
        else:
            others = {self._meters[number].spec.measures: watch.others for number, watch in watches.items()}
            may_lag = any(watch.may_lag(now_ms) for watch in watches.values())
            moved = headroom.learn(others, now_ms, may_lag=may_lag)
        if moved or _differ(surplus_kw, headroom.surplus_kw):
            self._listener.after_headroom_change(room=moved)
        if doubted != (self._doubted_since_ms is not None):
            self._fallback_ms = round(self.fallback_s(now_ms) * 1000)
            self._doubted_since_ms = now_ms if doubted else None

        unsure = doubted or self._listener.meters_may_misbehave()
        wants_energy = any_of(self._context.sessions.wants_energy())
        self._is_idle = not (wants_energy or unsure or self._clock.speed)
        # A meter that may be reversed is cleared by the next change of the ports' power that it follows.
        on_trial = any(watch.may_be_reversed for watch in watches.values())
        self._is_behind = on_trial and self._is_idle
        unsure |= on_trial and not self._is_idle
        if self._real or unsure or any(watch.is_settling(now_ms) for watch in watches.values()):
            left_out = POLLS_LEFT_OUT_IN_DOUBT if doubted and not self._real else 0
            self._clock.wake(self, self._next_poll_ms(now_ms + left_out * self._poll_ms()))
        elif not on_trial:
            for watch in watches.values():
                watch.note_pause()

    async def _catch_up(self) -> None:
        if self._is_behind:
            await self.act(self._clock.now_ms())
        self._is_idle = False
        if self._is_behind:
            self.expect_change()

    def _ports_range(self, meter: int) -> PortsRange:
        volts, loads = self._context.ratings.volts, []
        for _, power_kw, current_a, phases in self._ports_loads:
            if current_a is None:
                current_a = power_kw * KILO / (volts * np.maximum(phases, 1))
            loads.append(self._behind[meter].of(power_kw, current_a, phases))
        return PortsRange(reduce(np.minimum, loads), reduce(np.maximum, loads), loads[-1])

    async def _poll(self, numbers: list[int]) -> dict[str, PointFlow | None]:
        flows: dict[str, PointFlow | None] = {}
        readings = dict(zip(numbers, await self._driver.read(numbers), strict=True))
        own = readings.get(self._storage_meter)
        storage = -own.phase_load() if isinstance(own, PointFlow) else self._listener.storage_load()
        for number, reading in readings.items():
            (spec, scope, _), watch, now_ms = self._meters[number], self.watches[number], self._clock.now_ms()
            doubt = watch.doubt
            if isinstance(reading, str):
                if watch.note_silence(reading, now_ms):
                    flows[spec.measures] = None
            else:
                most_export_kw = self._listener.roof_peak_kw() if scope.solar < 0 else _NO_EXPORT
                most_export_kw = _ANY_EXPORT if scope.storage < 0 else most_export_kw
                behind = storage if scope.storage > 0 else None
                watch.note_reading(reading, self._ports_range(number), most_export_kw, now_ms, behind)
                flows[spec.measures] = None if watch.doubt and number == self._optional else reading
            if watch.doubt and not doubt:
                so = (
                    "no sunshine is counted on"
                    if number == self._optional
                    else "the ports get the safe budget"
                )
                detail = f"meter {spec.name}: {watch.doubt}; {so}"
                self._context.events.record(now_ms, None, EventKind.SITE_METER_DOUBTED, detail)
            elif doubt and not watch.doubt:
                self._context.events.record(
                    now_ms, None, EventKind.SITE_METER_TRUSTED, f"meter {spec.name}: it is sound again"
                )
        return flows

    def _poll_ms(self) -> int:
        poll_ms = self._context.timing.site_poll_ms
        return max(round(poll_ms * (self._clock.speed or 1)), 1) if self._real else poll_ms

    def _next_poll_ms(self, after_ms: int) -> int:
        return next_on_grid(after_ms, self._context.timing.start_ms, self._poll_ms())


def _differ(first_kw: float, second_kw: float) -> bool:
    return math.isnan(first_kw) != math.isnan(second_kw) or abs(first_kw - second_kw) > 1e-6


def _needed(site: Site, premises: Premises) -> list[int]:
    """The emulated meters to read: the grid's, and any other that tells what a feeder carries."""
    first = {
        each.spec.measures: n
        for n, each in reversed(list(enumerate(premises.meters)))
        if not each.spec.endpoint
    }
    loaded = [each for each in site.feeders if each.has_building or each.has_roof]
    wanted = ["grid", *(each.name for each in loaded if each.name in first)]
    apart = any(each.has_building != each.has_roof and each.name not in first for each in loaded)
    if apart and premises.has_building and premises.has_roof and not premises.stand_ins:
        wanted += [name for name in ("building", "solar") if name in first][:1]
    return [first[name] for name in dict.fromkeys(wanted)]
