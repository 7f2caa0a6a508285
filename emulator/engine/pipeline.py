"""The way of every reading: from the ports, past the judge of meters, into the books, and to the controller.

A span is the time between two readings that some part asks for. It comes as rows × ports. A poll is one row,
and may show anything. Exact meters give a row for each instant of the span that the books need.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from charger_drivers.interface import MeterRows, Readings, Reply
from emulator.accounting.intervals import EXACT, READ_APART, READ_TOGETHER
from emulator.accounting.raw_readings import keep_readings
from emulator.control.metering import Poll
from stations.arrays import Floats, Ints, any_of, sum_of
from stations.pilot import Pilot

if TYPE_CHECKING:
    from emulator.engine.wiring import Parts

# While the clock runs on, a reading is this much older at most by the time that it arrives.
IN_FLIGHT_MS = 1000


class Pipeline:
    """`take` is the whole of it."""

    saved_state = "meter_kwh base_meter_kwh base_counted_kwh"

    def __init__(self, parts: Parts, ports: int) -> None:
        self._parts = parts
        # The exact counters at their last reading, and both they and the books when they became exact.
        self._meter_kwh, self._base_meter_kwh, self._base_counted_kwh = np.zeros((3, ports))

    def take(self, span: Poll | MeterRows, *, is_present: bool = True, is_within_row: bool = False) -> None:
        """Pass one span through the run. A span that ends in the past concerns only the books.

        `is_within_row` says that neither a load row nor a step of the site ends with it.
        """
        parts, answered = self._parts, None
        status, books = parts.status, parts.books

        # 1. What is to be believed? Exact meters need no judge.
        if isinstance(span, Poll):
            answered, now_ms = self._examine(span), parts.clock.now_ms()
            times_ms, counted_kwh = [now_ms], None
            power_kw, total_kw = self._presumed_kw(now_ms)[None], [status.site_kw()]
            quality = READ_TOGETHER if isinstance(span.at, slice) else READ_APART
        else:
            times_ms, power_kw, energy_kwh, phases = span
            self._meter_kwh = energy_kwh[-1]
            counted_kwh = energy_kwh - self._base_meter_kwh[None] + self._base_counted_kwh[None]
            total_kw, quality = np.add.reduce(power_kw, 1).tolist(), EXACT
            if is_present:
                status.update_power(power_kw[-1], phases)

        # 2. The books. A session is opened before its energy is booked, and closed after.
        books.book_span(times_ms, power_kw, total_kw, quality, counted_kwh, is_within_row=is_within_row)
        if answered is not None:
            parts.occupancy.close_found_sessions(answered)
            parts.changes.offer_free_ports()

        # 3. What follows? These only wake processes, which act in their own turns.
        if is_present:
            if parts.controller:
                parts.controller.review(answered)
            if parts.site_metering:
                parts.site_metering.note_ports()
            if parts.verdict:
                parts.verdict.review(times_ms[-1])
        if answered is not None:
            parts.changes.record_notices()

    def note_power(self, power_kw: Floats | None = None) -> None:
        """The ports' power has changed just after a span: to this, or as their status has it."""
        parts = self._parts
        if power_kw is None:
            power_kw, total_kw = self._presumed_kw(parts.clock.now_ms()), parts.status.site_kw()
        else:
            total_kw = sum_of(power_kw)
            parts.status.update_power(power_kw)
        parts.books.intervals.note_change(power_kw, total_kw)
        if parts.site_metering:
            parts.site_metering.note_ports()

    def note_exactness(self, exact: bool) -> None:
        """The judge hands the counters over to exact readings, or takes them back."""
        parts = self._parts
        if exact:
            self._base_meter_kwh[:], self._base_counted_kwh[:] = (
                parts.guard.meter_kwh,
                parts.books.counted_kwh,
            )
            self._meter_kwh = self._base_meter_kwh.copy()
        elif meters := parts.connections.exact_meters:
            # A port that the next poll does not reach is known by this reading.
            (read_ms,), (power_kw,), _, phases = meters.read_past([self.last_reading_ms()])
            current_a = power_kw * 1000 / (parts.connections.supply.station.ratings.volts * phases)
            parts.status.complete(read_ms, parts.sessions.occupied(), power_kw, current_a, phases)
            parts.guard.start_from(self._meter_kwh, power_kw, read_ms)
            parts.interpreter.presence.has_shown_flow |= parts.books.counted_kwh > 0
            if parts.controller:
                parts.controller.load_manager.end_hold()

    def _presumed_kw(self, now_ms: int) -> Floats:
        """Nothing is presumed of a silent real port whose draw a real grid meter counts."""
        parts = self._parts
        power_kw = parts.status.presumed_kw(now_ms)
        if parts.books.load.site.has_real_grid_meter:
            power_kw = power_kw * (parts.status.reachable | ~parts.connections.traits.external)
        return power_kw

    def last_reading_ms(self) -> int:
        """The end of the last span."""
        return self._parts.books.intervals.noted_ms

    def last_interval_ms(self) -> int:
        """When a controller that watched the ports would last have planned, or 0."""
        controller = self._parts.controller
        return controller.load_manager.last_tick_ms() if controller else 0

    def _examine(self, poll: Poll) -> Ints | slice:
        """Take a poll into the status, and have the judge book its energy. Returns who answered."""
        parts, (ports, at, raw) = self._parts, poll
        clock, status, now_ms = parts.clock, parts.status, parts.clock.now_ms()
        readings = parts.interpreter.interpret(ports, raw, status.interrupted, now_ms)
        real = parts.connections.traits.external[at] & (readings.reply == Reply.ANSWERED.value)
        # The time before this reading is judged first, by what was known then.
        parts.limits.advance(now_ms)
        if any_of(real):
            self._put_on_supply(ports[real], readings.where(real), now_ms)
        answered = status.update(ports, at, readings, now_ms)
        if parts.books.load.site.has_real_grid_meter:
            parts.site_changes.note_silent_ports(~status.reachable, now_ms)
        parts.occupancy.open_found_sessions(answered)
        if parts.transactions:
            parts.transactions.book()
        if not clock.stops_for_io:
            parts.guard.judge.allow_lag(round(IN_FLIGHT_MS * (clock.speed or 1)))
        doubtful = parts.guard.take(ports, at, readings, now_ms, parts.interpreter.presence.unmetered())
        keep_readings(parts.ledger, ports, raw, real, doubtful)
        return answered

    def _put_on_supply(self, ports: Ints, readings: Readings, now_ms: int) -> None:
        """A real port holds the load that it has shown until it answers again."""
        connections = self._parts.connections
        supply, sampled = connections.supply, ports[connections.traits.reading_age_ms[ports] > 0]
        before = supply.real_ports[sampled]
        line_a = readings.best_line_a(supply.station.ratings.volts[ports])
        unknown = np.isnan(readings.power_w) & np.isnan(readings.current_a)
        line_a[unknown] = 0.0
        supply.note_real_ports(ports, readings.power_w, line_a, now_ms)
        # A real grid meter has measured such a port already, as part of the building.
        if not self._parts.books.load.site.has_real_grid_meter:
            asks = unknown & (readings.state >= Pilot.C.value) & (readings.state < Pilot.E.value)
            most_a = np.fmin(readings.limit_a, supply.station.ratings.amps[ports])
            supply.note_unmeasured_ports(ports, most_a * asks, now_ms)
        self._parts.site_changes.note_sampled_ports((supply.real_ports[sampled] - before).sum(axis=0), now_ms)
