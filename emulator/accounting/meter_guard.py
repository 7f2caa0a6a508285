"""From polled readings to energy that can be booked.

A step of the counter is booked at once if it is possible: not negative, no more than the port can
deliver, and no less than the measured power says. Anything else opens a gap, which `meter_judge` ends.
"""

import math

import numpy as np

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Readings, Reply
from emulator.accounting import gap as gaps
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.gap import Gap, Piece, Step
from emulator.accounting.gap_booking import book_pieces, book_without_session
from emulator.accounting.meter_judge import (
    HEADROOM,
    IMPLAUSIBLE_TOTAL_KWH,
    UNCOUNTED_KW,
    MeterJudge,
    plausible,
)
from stations.arrays import MS_PER_HOUR, Bools, Floats, Ints, all_of, any_nonzero, any_of, indices_of
from stations.pilot import Pilot

# A counter that stands still is given this many times the usual lag to catch up.
PATIENCE = 10
# A meter that stays wrong this long is booked from the power as the run goes.
LONGEST_HOLD_MS = MS_PER_HOUR
NEW_METER_KWH = 0.2


class MeterGuard:
    """Holds each port's last reading, and books the energy since then to the port's session."""

    saved_state = (
        "judge meter_kwh power_kw read_ms moved_ms behind_kwh probation_kwh trusted_kw blind "
        "in_gap gaps unmetered"
    )

    def __init__(self, judge: MeterJudge, books: Bookkeeper, events: EventLog) -> None:
        count = len(judge.rating_kw)
        self.judge, self._traits, self._books, self._events = judge, judge.traits, books, events
        self.meter_kwh = np.full(count, np.nan)
        self._power_kw = np.zeros(count)
        self.read_ms = np.full(count, books.load.start_ms)
        self._moved_ms = self.read_ms.copy()
        self._behind_kwh = np.zeros(count)
        # After a jump a meter is held to the measured power, not the rating, until it has counted this much.
        self._probation_kwh = np.zeros(count)
        self._trusted_kw = judge.rating_kw.copy()
        self._blind = np.zeros(count, dtype=np.bool_)
        self._in_gap = np.zeros(count, dtype=np.bool_)
        self._unmetered = np.zeros(count, dtype=np.bool_)  # as of the last reading
        self._gaps: dict[int, Gap] = {}
        self._resumed_ms = 0

    def take(
        self, ports: Ints, at: Ints | slice, readings: Readings, now_ms: int, unmetered: Bools | None = None
    ) -> Bools:
        """Book what can be booked, and return which readings are in doubt. `at` indexes like `ports`.

        `unmetered` says which of all ports have no meter. Their sessions are marked.
        """
        counted = ~self._traits.reports_transactions[at]
        if unmetered is not None and any_of(unmetered | self._unmetered):
            self._books.mark_unmetered(indices_of(unmetered & (self._books.session > 0)))
            self._note_meters_found(ports, readings, self._unmetered[at] & ~unmetered[at] & counted)
            self._unmetered[at] = unmetered[at]
            counted &= ~self._drop_meters(ports, unmetered[at], now_ms)
        if all_of(counted):
            return self._take(ports, at, readings, now_ms)
        doubtful = np.zeros(len(ports), dtype=np.bool_)
        if any_of(counted):
            doubtful[counted] = self._take(ports[counted], ports[counted], readings.where(counted), now_ms)
        return doubtful

    def _note_meters_found(self, ports: Ints, readings: Readings, found: Bools) -> None:
        """A meter whose gap is still open has missed nothing, nor has a new one at a slow car."""
        new = found & ~self._in_gap[ports] & (readings.energy_kwh <= NEW_METER_KWH)
        self.meter_kwh[ports[new]] = 0
        self._books.mark_unmetered(ports[new | (found & self._in_gap[ports])], False)

    def _drop_meters(self, ports: Ints, unmetered: Bools, now_ms: int) -> Bools:
        """Forget meters that have never counted. One that has may come back, so its gap stays open."""
        dropped = unmetered.copy()
        for index in indices_of(unmetered & self._in_gap[ports]).tolist():
            dropped[index] = not self._gaps[port := int(ports[index])]["trusted"]["from_kwh"] > 0
            if dropped[index]:
                del self._gaps[port]
        dropped &= ~(self.meter_kwh[ports] > 0)
        ports = ports[dropped]
        self.meter_kwh[ports], self._in_gap[ports], self._blind[ports] = np.nan, False, False
        self.read_ms[ports], self._power_kw[ports] = now_ms, 0
        return dropped

    def _take(self, ports: Ints, at: Ints | slice, readings: Readings, now_ms: int) -> Bools:
        power_kw, last_kw = np.fmax(readings.power_w / 1000, 0), self._power_kw[at]
        step_kwh = readings.energy_kwh - self.meter_kwh[at]
        doubtful: Bools = (readings.reply != 0) | self._in_gap[at]
        if not (any_nonzero(step_kwh) or any_nonzero(power_kw) or any_nonzero(last_kw) or any_of(doubtful)):
            self.read_ms[at] = readings.time_ms
            return doubtful

        hours = (readings.time_ms - self.read_ms[at]) / MS_PER_HOUR
        least_kwh = np.maximum(np.minimum(power_kw, last_kw) - UNCOUNTED_KW, 0) * hours
        behind_kwh = np.maximum(self._behind_kwh[at] + least_kwh * self.judge.agreement[at] - step_kwh, 0)
        most_kw = np.maximum(np.maximum(power_kw, last_kw), UNCOUNTED_KW)
        np.maximum(most_kw, self._trusted_kw[at], out=most_kw, where=self._books.session[at] > 0)
        beyond_kwh = np.maximum(step_kwh - most_kw * hours * HEADROOM, behind_kwh)
        doubtful |= ~((step_kwh >= 0) & (beyond_kwh <= self.judge.slack_kwh(at)))
        if any_of(doubtful):
            first = (readings.reply == 0) & np.isnan(self.meter_kwh[at]) & ~self._in_gap[at]
            first &= (readings.energy_kwh >= 0) & (readings.energy_kwh < IMPLAUSIBLE_TOTAL_KWH)
            step_kwh[first] = behind_kwh[first] = doubtful[first] = 0
            sound = ~doubtful
            for index in indices_of(doubtful).tolist():
                doubtful[index] = self._examine(int(ports[index]), readings, index, now_ms)
            at = ports = ports[sound]
            readings = readings.where(sound)
            power_kw, step_kwh, behind_kwh = power_kw[sound], step_kwh[sound], behind_kwh[sound]

        for index in indices_of((step_kwh > 0) & (self._books.session[at] == 0)).tolist():
            self._book_without_session(int(ports[index]), float(step_kwh[index]), readings, index)
            step_kwh[index] = 0
        self.meter_kwh[at], self._power_kw[at] = readings.energy_kwh, power_kw
        self.read_ms[at], self._behind_kwh[at] = readings.time_ms, behind_kwh
        if any_nonzero(step_kwh):
            self._book(ports, at, step_kwh, now_ms)
        return doubtful

    def note_unplugged(self, ports: Ints) -> None:
        """These ports were read a moment ago, and have drawn nothing since."""
        self._power_kw[ports] = 0

    def trusts_all(self) -> bool:
        """Whether every meter has been read, at one instant, and is in no doubt."""
        doubts = self._behind_kwh + self._probation_kwh + self.judge.lag_ms + np.isnan(self.meter_kwh)
        return not (self._gaps or any_nonzero(doubts) or any_of(self.read_ms != self.read_ms[0]))

    def start_from(self, meter_kwh: Floats, power_kw: Floats, read_ms: int) -> None:
        """Go on from a reading of all ports that needed no judge, and that is booked."""
        self.meter_kwh[:], self._power_kw[:], self.read_ms[:] = meter_kwh, power_kw, read_ms

    def lose_sight(self, ports: Ints) -> None:
        """Nobody has watched these ports since their last reading."""
        for port in ports[np.isfinite(self.meter_kwh[ports])].tolist():
            self._gap_of(port)
            self._blind[port] = True

    def doubt_downtime(self, now_ms: int) -> None:
        """The run has been resumed, perhaps on a host that has yet to learn for how long it was down."""
        self._resumed_ms = now_ms

    def settle_all(self, now_ms: int) -> None:
        """Book every open gap by the measured power, for want of a reading that would end it."""
        for port in sorted(self._gaps):
            self._pay_estimate(port, now_ms)
            if self._blind[port] and not self._unmetered[port]:
                detail = "the port cannot be read, so what it has delivered since is not booked"
                self._events.record(now_ms, port, EventKind.GAP_OPEN, detail)

    def _book(self, ports: Ints, at: Ints | slice, step_kwh: Floats, now_ms: int) -> None:
        if any_nonzero(self.judge.lag_ms):
            self._moved_ms[ports[step_kwh > 0]] = now_ms
        if any_nonzero(self._probation_kwh):
            left_kwh = np.maximum(self._probation_kwh[at] - step_kwh * (self._power_kw[at] > 0), 0)
            self._probation_kwh[at] = left_kwh
            self._trusted_kw[at] = self.judge.rating_kw[at] * (left_kwh == 0)
        self._books.book(at, step_kwh)

    def _examine(self, port: int, readings: Readings, index: int, now_ms: int) -> bool:
        if int(readings.reply[index]) == Reply.PENDING:
            return False
        answered = int(readings.reply[index]) == Reply.ANSWERED
        time_ms = max(int(readings.time_ms[index]) if answered else now_ms, int(self.read_ms[port]))
        raw_kwh = float(readings.energy_kwh[index]) if answered else math.nan
        meter_kwh = plausible(raw_kwh)
        power_kw = max(float(readings.power_w[index]) / 1000, 0) if answered else math.nan

        if port not in self._gaps:
            plain_kwh = (
                self._explain(port, meter_kwh, int(readings.state[index]), time_ms) if answered else None
            )
            # A port that has never answered has nothing to bridge.
            if plain_kwh is not None or (not answered and math.isnan(self.meter_kwh[port])):
                if plain_kwh and not self._books.session[port]:
                    self._book_without_session(port, plain_kwh, readings, index)
                    plain_kwh = 0.0
                self._remember(port, meter_kwh, power_kw, time_ms)
                self._behind_kwh[port] = 0
                self._book(np.array([port]), np.array([port]), np.array([plain_kwh or 0.0]), now_ms)
                return False
        if port not in self._gaps and answered and not self._unmetered[port]:
            self._events.record(time_ms, port, EventKind.METER_DOUBTFUL, self._describe(port, raw_kwh))
        gap, from_ms, books = self._gap_of(port), self.read_ms.item(port), self._books
        powers_kw = self._power_kw.item(port), power_kw
        step = self.judge.step(port, powers_kw, time_ms - from_ms, blind=self._blind.item(port))
        gaps.extend(
            gap,
            step,
            gaps.piece_of(books.session.item(port), books.vehicle.item(port), from_ms, time_ms, step),
        )
        self._check_scale(port, gap, meter_kwh - self.meter_kwh[port], step, time_ms)
        cleared_unseen = self._blind[port] and meter_kwh < gap["trusted"]["from_kwh"]
        self._remember(port, meter_kwh, power_kw, time_ms)

        outcome = self.judge.outcome(port, gap, meter_kwh) if math.isfinite(meter_kwh) else None
        if outcome and outcome.new_baseline and self._awaits_clock(gap, meter_kwh, time_ms):
            outcome = None
        if cleared_unseen and not self._traits.has_lifetime_meter[port]:
            # All of this count is a new charge. The end of the last one is lost with its counter.
            outcome = gaps.Outcome(meter_kwh, new_baseline=True)
        if outcome:
            self._end_gap(port, outcome, time_ms)
        elif not self._blind[port] and time_ms - gap["paid_ms"] >= LONGEST_HOLD_MS:
            self._pay_estimate(port, time_ms)
        return bool(answered)

    def _awaits_clock(self, gap: Gap, meter_kwh: float, time_ms: int) -> bool:
        """Whether a counter has gained too much over the downtime, which a step of the clock may lengthen."""
        is_recent = gap["paid_ms"] <= self._resumed_ms and time_ms - self._resumed_ms < LONGEST_HOLD_MS
        return is_recent and meter_kwh - gap["trusted"]["from_kwh"] > gap["trusted"]["most_kwh"]

    def _explain(self, port: int, meter_kwh: float, state: int, time_ms: int) -> float | None:
        """The energy of a step that fails the usual test for an innocent reason."""
        step_kwh = meter_kwh - float(self.meter_kwh[port])
        between_charges = state == Pilot.A or not self._books.energy_kwh[port]
        if step_kwh < 0 and between_charges and not self._traits.has_lifetime_meter[port]:
            return 0.0 if state == Pilot.A else meter_kwh  # a per-charge counter has cleared
        # Some real counters move only now and then, by all that has flowed meanwhile.
        still_ms = min(time_ms - self._moved_ms[port], PATIENCE * self.judge.lag_ms[port])
        could_be_kwh = self._trusted_kw[port] * still_ms / MS_PER_HOUR
        expected = state == Pilot.C or self._has_just_left(port, time_ms)
        return step_kwh if expected and self._behind_kwh[port] < step_kwh <= could_be_kwh else None

    def _gap_of(self, port: int) -> Gap:
        if port not in self._gaps:
            self._gaps[port] = gaps.open_gap(
                float(self.meter_kwh[port]), float(self._behind_kwh[port]), int(self.read_ms[port])
            )
            self._in_gap[port], self._behind_kwh[port] = True, 0
        return self._gaps[port]

    def _remember(self, port: int, meter_kwh: float, power_kw: float, time_ms: int) -> None:
        self.meter_kwh[port], self.read_ms[port] = meter_kwh, time_ms
        self._blind[port] = math.isnan(power_kw) and port in self._gaps
        if not math.isnan(power_kw):
            self._power_kw[port] = power_kw

    def _describe(self, port: int, raw_kwh: float) -> str:
        if math.isnan(raw_kwh):
            return "the meter gives no value"
        if math.isnan(plausible(raw_kwh)):
            return f"a total of {raw_kwh:,.3f} kWh is not plausible; check the profile's word order"
        return f"the meter went from {self.meter_kwh[port]:,.3f} to {raw_kwh:,.3f} kWh, against the power"

    def _check_scale(self, port: int, gap: Gap, grown_kwh: float, step: Step, time_ms: int) -> None:
        if gap["scale_reported"] or not 0 <= grown_kwh <= 20 * step.most_kwh or self._blind[port]:
            return
        gap["drift_meter_kwh"] += float(grown_kwh)
        gap["drift_power_kwh"] += step.likely_kwh
        if gap["drift_power_kwh"] > max(0.2, 50 * self._traits.resolution_kwh[port]):
            ratio = gap["drift_meter_kwh"] / gap["drift_power_kwh"]
            if 0.07 < ratio < 0.14 or 7 < ratio < 14:
                gap["scale_reported"] = True
                detail = f"the meter counts {ratio:.2g} times what the power says; check the profile's scale"
                self._events.record(time_ms, port, EventKind.METER_WRONG_SCALE, detail)

    def _end_gap(self, port: int, outcome: gaps.Outcome, time_ms: int) -> None:
        gap = self._gaps.pop(port)
        self._in_gap[port] = False
        book_pieces(self._books, self.judge, port, gap["pieces"], outcome.energy_kwh, time_ms)
        if outcome.new_baseline:
            self._probation_kwh[port] = max(0.1, 10 * self._traits.resolution_kwh[port])
            self._trusted_kw[port] = 0
            detail = f"new baseline {self.meter_kwh[port]:,.3f} kWh; {outcome.energy_kwh:.3f} kWh estimated"
            self._events.record(time_ms, port, EventKind.METER_REBASED, detail)
        else:
            detail = f"{outcome.energy_kwh:.3f} kWh booked from the meter"
            self._events.record(time_ms, port, EventKind.GAP_BRIDGED, detail)

    def _pay_estimate(self, port: int, time_ms: int) -> None:
        """Book the power that was measured. What flowed unseen waits for the meter."""
        gap = self._gaps[port]
        measured: list[Piece] = [{**piece, "guessed_kwh": 0.0} for piece in gap["pieces"]]
        energy_kwh = sum(piece["likely_kwh"] for piece in measured)
        book_pieces(self._books, self.judge, port, measured, energy_kwh, time_ms)
        gap["paid_kwh"], gap["paid_ms"] = gap["paid_kwh"] + energy_kwh, time_ms
        gap["pieces"] = [{**piece, "likely_kwh": 0.0} for piece in gap["pieces"] if piece["guessed_kwh"]]
        if energy_kwh:
            self._events.record(
                time_ms, port, EventKind.GAP_ESTIMATED, f"{energy_kwh:.3f} kWh booked from the power"
            )

    def _has_just_left(self, port: int, now_ms: int) -> bool:
        books = self._books
        recently = now_ms - books.end_ms[port] <= PATIENCE * self.judge.lag_ms[port]
        return bool(recently and books.last_session[port] and not books.session[port])

    def _book_without_session(self, port: int, energy_kwh: float, readings: Readings, index: int) -> None:
        """Do this before the reading is remembered."""
        span_ms = self.read_ms.item(port), readings.time_ms.item(index)
        shown = readings.state.item(index), float(np.fmax(readings.power_w[index] / 1000, 0))
        book_without_session(
            self._books, port, span_ms, energy_kwh, *shown, self._has_just_left(port, span_ms[1])
        )
