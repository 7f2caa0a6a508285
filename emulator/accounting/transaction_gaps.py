"""A transaction's readings as a chain of gaps, each of which a later value of the counter closes.

Some chargers count their samples from another zero than their starts and stops. The gap from the start to
the first sample is then kept open, and is closed together with the last one, from the stop less the start.
"""

import math
from typing import NamedTuple, TypedDict

from emulator.accounting import gap as gaps
from emulator.accounting.gap import HEADROOM, Gap, Piece, Step, Stretch
from stations.arrays import MS_PER_HOUR

# A counter has stalled if it counts less than this share of what the power says, in however short a time.
_STALLED_BELOW = 0.2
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
        head=None,
        gap=gap,
    )


def follow(
    last: Chain | None, meter_kwh: float, time_ms: int, bridged_kwh: tuple[float, float] | None
) -> tuple[Chain, str]:
    """`begin` after the `last` chain, with any doubt. `bridged_kwh` is a range that is booked already."""
    if meter_kwh == 0 and last and last["last_kwh"] > MOST_SESSION_KWH:
        return begin(last["last_kwh"], time_ms), "its start was at 0 kWh, so the last stop stands in for it"
    chain, doubt = begin(meter_kwh, time_ms), ""
    if bridged_kwh and bridged_kwh[0] <= meter_kwh < bridged_kwh[1] - 0.001:
        chain["is_booked"], doubt = True, "it came so late that its energy is booked to the unknown vehicle"
    return chain, doubt


def backdate(chain: Chain, meter_kwh: float, step: Step, piece: Piece) -> None:
    """Take a start that came after the first samples."""
    chain["whole"]["from_kwh"] = meter_kwh
    chain["head"] = head = gaps.open_gap(meter_kwh, 0, piece["start_ms"])
    gaps.extend(head, step, piece)


def extend(chain: Chain, step: Step, piece: Piece) -> None:
    """Add the time since the last reading."""
    gaps.add_step(chain["whole"], step)
    gaps.extend(chain["gap"], step, piece)


def note_resumption(chain: Chain, meter_kwh: float, power_kw: float) -> None:
    """A pause is taken to have lasted until the present power could have given the step's energy."""
    trusted, piece = chain["gap"]["trusted"], chain["gap"]["pieces"][-1]
    if trusted["steps"] == 1 and (hours := (meter_kwh - trusted["from_kwh"]) / power_kw) >= 0:
        piece["start_ms"] = max(piece["start_ms"], piece["end_ms"] - round(min(hours, 1e6) * MS_PER_HOUR))


def against_rating(
    chain: Chain, bookings: list[Booking], rating_kw: float, slack_kwh: float
) -> list[Booking]:
    """Doubt the bookings that exceed the rating, unless a measured power has vouched for that."""
    for index, ((from_ms, to_ms), energy_kwh, *_) in enumerate(
        () if chain["whole"]["likely_kwh"] else bookings
    ):
        if energy_kwh > rating_kw * (to_ms - from_ms) / MS_PER_HOUR * HEADROOM + slack_kwh:
            doubt = f"it counted more than {rating_kw:.3g} kW allow; check the port's amps"
            bookings[index] = bookings[index]._replace(doubt=doubt)
    return bookings


def take_sample(chain: Chain, meter_kwh: float, slack_kwh: float, time_ms: int) -> list[Booking]:
    """Close the open gap, if this value of the counter does so."""
    gap, trusted, is_first = chain["gap"], chain["gap"]["trusted"], math.isnan(chain["first_kwh"])
    if math.isnan(meter_kwh) or (is_first and meter_kwh == 0 < trusted["from_kwh"]):
        return []
    chain["last_kwh"], bookings = meter_kwh, []
    if is_first:
        chain["first_kwh"] = meter_kwh
    follows_start = 0 < trusted["from_kwh"] <= meter_kwh - _STALLED_BELOW * trusted["likely_kwh"]
    if is_first and not (follows_start and gaps.fits(trusted, meter_kwh, slack_kwh)):
        chain["head"] = gap
    else:
        outcome = gaps.judge(gap, meter_kwh, slack_kwh)
        if trusted["steps"] > gaps.CONFIRMATIONS and _doubt(gap) and _runs_slow(gap, meter_kwh):
            outcome = gaps.Outcome(meter_kwh - trusted["from_kwh"] - gap["paid_kwh"], new_baseline=True)
        # A counter that lags or counts in large steps is waited for, so that the power places its energy.
        if not outcome or (
            not outcome.new_baseline and meter_kwh - trusted["from_kwh"] < trusted["least_kwh"]
        ):
            return []
        bookings = _pay(chain, gap, outcome.energy_kwh + gap["paid_kwh"], _doubt(gap))
    chain["gap"] = gaps.open_gap(meter_kwh, 0, time_ms)
    return bookings


def take_stop(chain: Chain, meter_kwh: float, slack_kwh: float) -> list[Booking]:
    """Close the open gaps so that the whole is the stop less the start, unless that is contradicted."""
    whole, head, tail = chain["whole"], chain["head"], chain["gap"]
    both = [each for each in (head, tail) if each]
    total_kwh = meter_kwh - whole["from_kwh"]
    rest_kwh = total_kwh - chain["booked_kwh"] + sum(each["paid_kwh"] for each in both)
    least_kwh = _STALLED_BELOW * whole["least_kwh"]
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
    bookings = [each._replace(doubt=doubt) for each in settle(chain, slack_kwh)]
    return bookings if chain["booked_kwh"] else [Booking((0, 0), math.nan, doubt)]


def settle(chain: Chain, slack_kwh: float) -> list[Booking]:
    """Book each open gap by itself. They stay open, so that a later value adds only the rest."""
    if math.isnan(chain["last_kwh"]) and not chain["whole"]["likely_kwh"]:
        return [Booking((0, 0), math.nan, "")]
    ends = ((chain["head"], chain["first_kwh"]), (chain["gap"], chain["last_kwh"]))
    return [each for gap, kwh in ends if gap for each in _pay(chain, gap, *_own_kwh(gap, kwh, slack_kwh))]


def _own_kwh(gap: Gap, meter_kwh: float, slack_kwh: float) -> tuple[float, str]:
    """A gap's energy by the counter if this value fits, and else by the power, with the doubt."""
    if gaps.fits(gap["trusted"], meter_kwh, slack_kwh) or _runs_slow(gap, meter_kwh):
        return meter_kwh - gap["trusted"]["from_kwh"], _doubt(gap)
    return gap["trusted"]["likely_kwh"], "part of its energy is booked from the power, for want of a counter"


def _runs_slow(gap: Gap, meter_kwh: float) -> bool:
    """Whether the counter moves, but by less than the power says. Sampled power is the weaker witness."""
    trusted = gap["trusted"]
    return 0 < _STALLED_BELOW * trusted["least_kwh"] <= meter_kwh - trusted["from_kwh"] <= trusted["most_kwh"]


def _doubt(gap: Gap) -> str:
    was_doubted = not math.isnan(gap["candidate"]["from_kwh"])
    return "for a time its counter did not follow its power and rating" if was_doubted else ""


def _pay(chain: Chain, gap: Gap, energy_kwh: float, doubt: str) -> list[Booking]:
    due_kwh = max(energy_kwh - gap["paid_kwh"], 0)
    gap["paid_kwh"] += due_kwh
    chain["booked_kwh"] += due_kwh
    shares = gaps.share_out(gap["pieces"], 0 if chain["is_booked"] else due_kwh)
    return [Booking((piece["start_ms"], piece["end_ms"]), kwh, doubt) for piece, kwh in shares]
