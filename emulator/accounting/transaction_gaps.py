"""A transaction's readings as a chain of gaps, each of which the judge of meters closes.

Some chargers count their samples from another zero than their starts and stops. The gap from the start to
the first sample is then kept open, and is closed together with the last one, from the stop less the start.
"""

import math
from typing import NamedTuple, TypedDict

from charger_drivers.transactions import Stage, TransactionReading
from emulator.accounting import gap as gaps
from emulator.accounting.gap import Gap, Piece, Step, Stretch
from emulator.accounting.meter_judge import STALLED_BELOW, MeterJudge, fits, plausible, runs_slow, was_doubted
from emulator.core.vehicles import UNKNOWN_VEHICLE
from stations.arrays import MS_PER_HOUR

# A counter that shows more than this does not restart with each session.
MOST_SESSION_KWH = 300


class Chain(TypedDict):
    """One transaction, as plain data."""

    whole: Stretch  # since the start
    booked_kwh: float
    is_booked: bool  # all of its energy was, before it was reported
    stop_ms: int | None  # set once a stop has been believed
    first_kwh: float  # the counter at the first sample and
    last_kwh: float  # at the last one, or NaN
    last_kw: float  # the last power that was sampled, or NaN
    head: Gap | None  # from the start to the first sample, if that is kept open
    gap: Gap  # since the last value that was accepted


class Booking(NamedTuple):
    """Energy that flowed over a span of time. `doubt` says why its session must be marked, or is empty.

    NaN says that the transaction's energy is not known at all.
    """

    span_ms: tuple[int, int]
    energy_kwh: float
    doubt: str
    mean_is_peak: bool = False  # nothing else shows the power


def begin(meter_kwh: float, time_ms: int) -> Chain:
    """The chain of a transaction that starts at this value, which may be NaN."""
    whole, gap = gaps.stretch_from(meter_kwh), gaps.open_gap(meter_kwh, 0, time_ms)
    return Chain(
        whole=whole,
        booked_kwh=0.0,
        is_booked=False,
        stop_ms=None,
        first_kwh=math.nan,
        last_kwh=math.nan,
        last_kw=math.nan,
        head=None,
        gap=gap,
    )


class TransactionMeters:
    """Holds the chain of each port's latest transaction."""

    saved_state = "chains bridged_kwh"

    def __init__(self, judge: MeterJudge) -> None:
        self.judge = judge
        self._chains: dict[int, Chain] = {}
        self._bridged_kwh: dict[int, tuple[float, float]] = {}  # each counter's last gain between two of them

    def take(self, reading: TransactionReading, *, is_new: bool) -> list[Booking]:
        """Return what is to be booked to the reading's transaction."""
        port, from_ms, to_ms, judge = reading.port, reading.from_ms, reading.to_ms, self.judge
        meter_kwh, chain = plausible(reading.meter_kwh), self._chains.get(port)
        if chain:
            # Starts, samples and stops may be rounded differently.
            last_kwh = chain["gap"]["trusted"]["from_kwh"]
            resolution_kwh = 0.001 if is_new else judge.traits.resolution_kwh.item(port)
            meter_kwh = last_kwh if 0 < last_kwh - meter_kwh < resolution_kwh else meter_kwh
        if is_new or not chain:
            doubt = self._begin(port, meter_kwh, to_ms)
            return [Booking((to_ms, to_ms), 0.0, doubt)] if doubt else []
        slack_kwh = float(judge.slack_kwh(port))
        if reading.stage == Stage.BREAK:
            return _settle(chain, slack_kwh)
        step = judge.step(port, (chain["last_kw"], reading.power_kw), to_ms - from_ms)
        piece = gaps.piece_of(reading.transaction, UNKNOWN_VEHICLE, from_ms, to_ms, step)
        if reading.stage == Stage.START:  # It has come after the first samples.
            chain["whole"]["from_kwh"] = meter_kwh
            chain["head"] = head = gaps.open_gap(meter_kwh, 0, from_ms)
            gaps.extend(head, step, piece)
            return []
        gaps.add_step(chain["whole"], step)
        gaps.extend(chain["gap"], step, piece)
        _note_power(chain, meter_kwh, reading.power_kw)
        if reading.stage == Stage.STOP:
            bookings = _take_stop(chain, meter_kwh, slack_kwh)
        else:
            bookings = self._take_sample(port, meter_kwh, slack_kwh, to_ms)
        # Only a measured power can vouch for more than the rating.
        for index, (span_ms, kwh, *_) in enumerate(() if chain["whole"]["likely_kwh"] else bookings):
            if kwh > judge.rated_kwh(port, span_ms[1] - span_ms[0]) + slack_kwh:
                doubt = f"it counted more than {judge.rating_kw[port]:.3g} kW allow; check the port's amps"
                bookings[index] = bookings[index]._replace(doubt=doubt)
        return bookings

    def gain_before(self, start: TransactionReading) -> tuple[Piece, float] | None:
        """The time since the port's last stop and the kWh counted in it, if any. They count as booked."""
        port, chain = start.port, self._chains.get(start.port)
        if not (chain and (stop_ms := chain["stop_ms"]) and chain["whole"]["from_kwh"] > 0):
            return None
        gained_kwh = start.meter_kwh - chain["last_kwh"]
        if not 0.001 < gained_kwh <= self.judge.rated_kwh(port, start.to_ms - stop_ms):
            return None
        self._bridged_kwh[port] = chain["last_kwh"], start.meter_kwh
        return gaps.piece_of(0, UNKNOWN_VEHICLE, stop_ms, start.to_ms, Step(0, 0, 0)), gained_kwh

    def _begin(self, port: int, meter_kwh: float, time_ms: int) -> str:
        """Begin the port's next chain, and return any doubt."""
        last, (from_kwh, to_kwh) = self._chains.get(port), self._bridged_kwh.get(port, (0.0, 0.0))
        if meter_kwh == 0 and last and last["last_kwh"] > MOST_SESSION_KWH:
            self._chains[port] = begin(last["last_kwh"], time_ms)
            return "its start was at 0 kWh, so the last stop stands in for it"
        self._chains[port] = chain = begin(meter_kwh, time_ms)
        chain["is_booked"] = from_kwh <= meter_kwh < to_kwh - 0.001
        return "it came so late that its energy is booked to the unknown vehicle" * chain["is_booked"]

    def _take_sample(self, port: int, meter_kwh: float, slack_kwh: float, time_ms: int) -> list[Booking]:
        """Close the open gap, if this value of the counter does so."""
        chain = self._chains[port]
        gap, trusted, is_first = chain["gap"], chain["gap"]["trusted"], math.isnan(chain["first_kwh"])
        if math.isnan(meter_kwh) or (is_first and meter_kwh == 0 < trusted["from_kwh"]):
            return []
        chain["last_kwh"], bookings = meter_kwh, []
        if is_first:
            chain["first_kwh"] = meter_kwh
        follows_start = 0 < trusted["from_kwh"] <= meter_kwh - STALLED_BELOW * trusted["likely_kwh"]
        if is_first and not (follows_start and fits(trusted, meter_kwh, slack_kwh)):
            chain["head"] = gap
        elif outcome := self.judge.outcome(port, gap, meter_kwh):
            bookings = _pay(chain, gap, outcome.energy_kwh + gap["paid_kwh"], _doubt(gap))
        else:
            return []
        chain["gap"] = gaps.open_gap(meter_kwh, 0, time_ms)
        return bookings


def _note_power(chain: Chain, meter_kwh: float, power_kw: float) -> None:
    """A pause is taken to have lasted until the present power could have given the step's energy."""
    trusted, piece = chain["gap"]["trusted"], chain["gap"]["pieces"][-1]
    has_resumed = chain["last_kw"] == 0 < power_kw and trusted["steps"] == 1
    if has_resumed and (hours := (meter_kwh - trusted["from_kwh"]) / power_kw) >= 0:
        piece["start_ms"] = max(piece["start_ms"], piece["end_ms"] - round(min(hours, 1e6) * MS_PER_HOUR))
    if not math.isnan(power_kw):
        chain["last_kw"] = power_kw


def _take_stop(chain: Chain, meter_kwh: float, slack_kwh: float) -> list[Booking]:
    """Close the open gaps so that the whole is the stop less the start, unless that is contradicted."""
    whole, head, tail = chain["whole"], chain["head"], chain["gap"]
    both = [each for each in (head, tail) if each]
    total_kwh = meter_kwh - whole["from_kwh"]
    rest_kwh = total_kwh - chain["booked_kwh"] + sum(each["paid_kwh"] for each in both)
    least_kwh = STALLED_BELOW * whole["least_kwh"]
    most_kwh = sum(each["trusted"]["most_kwh"] for each in both)
    chain["last_kwh"] = meter_kwh
    if total_kwh >= least_kwh and -slack_kwh <= rest_kwh <= most_kwh + slack_kwh:
        bookings, head_kwh = [], 0.0
        if head:
            own_kwh = _own_kwh(head, chain["first_kwh"], slack_kwh)[0]
            head_kwh = max(min(max(own_kwh, rest_kwh - tail["trusted"]["most_kwh"]), rest_kwh), 0)
            bookings = _pay(chain, head, head_kwh, "")
        doubt, chain["stop_ms"] = _doubt(tail), tail["pieces"][-1]["end_ms"]
        if total_kwh < whole["least_kwh"] - slack_kwh:
            doubt = f"it counted {total_kwh:,.3f} kWh, but its power gives {whole['likely_kwh']:,.3f} kWh"
        if not whole["likely_kwh"] and 0.001 < total_kwh < whole["most_kwh"] / 1000:
            doubt = f"it counted only {total_kwh * 1000:.0f} Wh, so the charger may have sent kWh for Wh"
        is_unsampled = not whole["likely_kwh"] and math.isnan(chain["first_kwh"])
        tail_bookings = _pay(chain, tail, rest_kwh - head_kwh, doubt)
        return bookings + [each._replace(mean_is_peak=is_unsampled) for each in tail_bookings]
    if math.isnan(total_kwh):
        doubt = "its counter's first or last value is missing"
    else:
        doubt = (
            f"its stop less its start is {total_kwh:,.3f} kWh, which its samples, power or rating contradict"
        )
    if 0 <= total_kwh < least_kwh and chain["first_kwh"] - whole["from_kwh"] <= total_kwh:
        chain["first_kwh"] = chain["last_kwh"] = math.nan  # the counter has stalled throughout
    bookings = [each._replace(doubt=doubt) for each in _settle(chain, slack_kwh)]
    return bookings if chain["booked_kwh"] else [Booking((0, 0), math.nan, doubt)]


def _settle(chain: Chain, slack_kwh: float) -> list[Booking]:
    """Book each open gap by itself. They stay open, so that a later value adds only the rest."""
    if math.isnan(chain["last_kwh"]) and not chain["whole"]["likely_kwh"]:
        return [Booking((0, 0), math.nan, "")]
    ends = ((chain["head"], chain["first_kwh"]), (chain["gap"], chain["last_kwh"]))
    return [each for gap, kwh in ends if gap for each in _pay(chain, gap, *_own_kwh(gap, kwh, slack_kwh))]


def _own_kwh(gap: Gap, meter_kwh: float, slack_kwh: float) -> tuple[float, str]:
    """A gap's energy by the counter if this value fits, and else by the power, with the doubt."""
    if fits(gap["trusted"], meter_kwh, slack_kwh) or runs_slow(gap, meter_kwh):
        return meter_kwh - gap["trusted"]["from_kwh"], _doubt(gap)
    return gap["trusted"]["likely_kwh"], "part of its energy is booked from the power, for want of a counter"


def _doubt(gap: Gap) -> str:
    return "for a time its counter did not follow its power and rating" * was_doubted(gap)


def _pay(chain: Chain, gap: Gap, energy_kwh: float, doubt: str) -> list[Booking]:
    due_kwh = max(energy_kwh - gap["paid_kwh"], 0)
    gap["paid_kwh"] += due_kwh
    chain["booked_kwh"] += due_kwh
    shares = gaps.share_out(gap["pieces"], 0 if chain["is_booked"] else due_kwh)
    return [Booking((piece["start_ms"], piece["end_ms"]), kwh, doubt) for piece, kwh in shares]
