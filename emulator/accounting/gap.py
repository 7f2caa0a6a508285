"""A stretch of time in which one port's meter is in doubt.

One reading cannot tell a glitch from a lasting jump, so nothing is booked until later readings agree
with the old baseline or with each other. A gap is plain data, which a checkpoint can hold.
"""

import math
from typing import NamedTuple, TypedDict

from stations.arrays import MS_PER_HOUR


class Step(NamedTuple):
    """The energy between two readings, as the measured power has it."""

    least_kwh: float
    likely_kwh: float
    most_kwh: float
    # Where no power was read: what it would be had it stayed. That shares energy out, but never makes any.
    guessed_kwh: float = 0.0


class Piece(TypedDict):
    """The part of a gap that fell in one session, or between two (session 0)."""

    session: int
    vehicle: int
    start_ms: int
    end_ms: int
    likely_kwh: float
    guessed_kwh: float


class Stretch(TypedDict):
    """A meter value, and the steps since it was read."""

    from_kwh: float
    steps: int
    least_kwh: float
    likely_kwh: float
    most_kwh: float


class Gap(TypedDict):
    trusted: Stretch  # since the last accepted reading
    candidate: Stretch  # since the reading that may be the new baseline
    pieces: list[Piece]
    paid_kwh: float  # booked already, by estimate
    paid_ms: int
    drift_meter_kwh: float  # the meter's growth from step to step, beside
    drift_power_kwh: float  # what the power says, to tell a wrong scale
    scale_reported: bool


class Outcome(NamedTuple):
    energy_kwh: float
    new_baseline: bool


def stretch_from(meter_kwh: float, owed_kwh: float = 0.0) -> Stretch:
    return Stretch(from_kwh=meter_kwh, steps=0, least_kwh=owed_kwh, likely_kwh=owed_kwh, most_kwh=owed_kwh)


def open_gap(trusted_kwh: float, owed_kwh: float, start_ms: int) -> Gap:
    """`owed_kwh` is how far the meter had already fallen behind the power."""
    return Gap(
        trusted=stretch_from(trusted_kwh, owed_kwh),
        candidate=stretch_from(math.nan),
        pieces=[],
        paid_kwh=0.0,
        paid_ms=start_ms,
        drift_meter_kwh=0.0,
        drift_power_kwh=0.0,
        scale_reported=False,
    )


def piece_of(session: int, vehicle: int, start_ms: int, end_ms: int, step: Step) -> Piece:
    return Piece(
        session=session,
        vehicle=vehicle,
        start_ms=start_ms,
        end_ms=end_ms,
        likely_kwh=step.likely_kwh,
        guessed_kwh=step.guessed_kwh,
    )


def add_step(stretch: Stretch, step: Step) -> None:
    stretch["steps"] += 1
    stretch["least_kwh"] += step.least_kwh
    stretch["likely_kwh"] += step.likely_kwh
    stretch["most_kwh"] += step.most_kwh


def extend(gap: Gap, step: Step, piece: Piece) -> None:
    if gap["trusted"]["steps"] == 0:
        piece["likely_kwh"] += gap["trusted"]["likely_kwh"]
    add_step(gap["trusted"], step)
    add_step(gap["candidate"], step)
    pieces = gap["pieces"]
    # Time that was measured and time that was not stay apart, so that energy is booked to when it flowed.
    if pieces and _kind(pieces[-1]) == _kind(piece) and not _is_full(pieces[-1]):
        pieces[-1]["end_ms"] = piece["end_ms"]
        pieces[-1]["likely_kwh"] += piece["likely_kwh"]
        pieces[-1]["guessed_kwh"] += piece["guessed_kwh"]
    else:
        pieces.append(piece)


def share_out(pieces: list[Piece], energy_kwh: float) -> list[tuple[Piece, float]]:
    """Split energy among a gap's sessions and the standby between them, by measured power or by time."""
    pieces = [piece for piece in pieces if piece["session"] or piece["likely_kwh"]]
    if len(pieces) == 1:
        return [(pieces[0], energy_kwh)]
    weights = [piece["likely_kwh"] + piece["guessed_kwh"] * (piece["session"] > 0) for piece in pieces]
    if not any(weights):
        weights = [piece["end_ms"] - piece["start_ms"] + 1 for piece in pieces]
    return [
        (piece, energy_kwh * weight / sum(weights)) for piece, weight in zip(pieces, weights, strict=True)
    ]


def within_rating(
    shares: list[tuple[Piece, float]], pieces: list[Piece], rating_kw: float, slack_kwh: float
) -> list[tuple[Piece, float]]:
    """Move what a piece cannot have held to the gap's longest piece, in which it must have flowed unseen."""
    longest, placed = max(pieces, key=lambda piece: piece["end_ms"] - piece["start_ms"]), []
    for piece, energy_kwh in shares:
        most_kwh = rating_kw * (piece["end_ms"] - piece["start_ms"]) / MS_PER_HOUR
        if piece is not longest and piece["session"] and energy_kwh > most_kwh + slack_kwh:
            unseen: Piece = {**piece, "start_ms": longest["start_ms"], "end_ms": longest["end_ms"]}
            placed += [(piece, most_kwh), (unseen, energy_kwh - most_kwh)]
        else:
            placed.append((piece, energy_kwh))
    return placed


def _is_full(piece: Piece) -> bool:
    """Energy is spread evenly over a piece, so one with measured power is kept short."""
    return piece["likely_kwh"] > 0 and piece["end_ms"] - piece["start_ms"] >= MS_PER_HOUR // 4


def _kind(piece: Piece) -> tuple[int, bool]:
    return piece["session"], piece["guessed_kwh"] > 0
