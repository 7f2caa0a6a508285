"""Whose energy it is, when a counter has gained some that no open session plainly took."""

import numpy as np

from emulator.accounting import gap as gaps
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.gap import Piece, Step
from emulator.accounting.meter_judge import HEADROOM, UNCOUNTED_KW, MeterJudge
from emulator.core.vehicles import UNKNOWN_VEHICLE
from stations.arrays import MS_PER_HOUR
from stations.pilot import Pilot


def book_pieces(
    books: Bookkeeper, judge: MeterJudge, port: int, pieces: list[Piece], kwh: float, end_ms: int
) -> None:
    """Share a gap's energy among its sessions and its standby."""
    rating_kw, step_kwh = judge.rating_kw.item(port), judge.traits.resolution_kwh.item(port)
    if kwh > 0 and not any(piece["session"] for piece in pieces):
        start_ms, measured_kwh = pieces[0]["start_ms"], sum(piece["likely_kwh"] for piece in pieces)
        if kwh <= _most_standby_kwh(measured_kwh, end_ms - start_ms) + step_kwh:
            books.book_standby(port, (start_ms, end_ms), kwh)
            return
        # A car came and went unseen.
        books.open(np.array([port]), UNKNOWN_VEHICLE, start_ms)
        pieces = [gaps.piece_of(books.session.item(port), UNKNOWN_VEHICLE, start_ms, end_ms, Step(0, 0, 0))]
    shares = gaps.share_out(pieces, kwh)
    for piece, share_kwh in shares and gaps.within_rating(shares, pieces, rating_kw, 2 * step_kwh):
        span_ms = (piece["start_ms"], piece["end_ms"])
        if piece["session"]:
            books.book_late(port, piece["session"], piece["vehicle"], span_ms, share_kwh)
        elif share_kwh:
            books.book_standby(port, span_ms, share_kwh)


def book_without_session(
    books: Bookkeeper,
    port: int,
    span_ms: tuple[int, int],
    kwh: float,
    state: int,
    kw: float,
    has_just_left: bool,
) -> None:
    """Book a step at a port that has no session, and that shows this state and power."""
    now_ms, lasted_ms = span_ms[1], span_ms[1] - span_ms[0]
    if has_just_left and kwh > _most_standby_kwh(kw * lasted_ms / MS_PER_HOUR, lasted_ms):
        # The meter is catching up with the session that has just ended.
        session, vehicle = books.last_session.item(port), books.vehicle.item(port)
        books.book_late(port, session, vehicle, (now_ms, now_ms), kwh, estimated=False)
    elif Pilot.C <= state < Pilot.E:
        books.open(np.array([port]), UNKNOWN_VEHICLE, now_ms)
        books.book(port, kwh)
    else:
        books.book_standby(port, span_ms, kwh)


def _most_standby_kwh(measured_kwh: float, lasted_ms: int) -> float:
    """The most that an empty port's counter can gain, whose power added up to `measured_kwh`."""
    return measured_kwh * HEADROOM + UNCOUNTED_KW * lasted_ms / MS_PER_HOUR + 0.002
