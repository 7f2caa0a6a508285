"""How long each car can go without the grid, and still have what it declared by its departure."""

import numpy as np

from emulator.allocation.schedulers.expected_arrivals import ExpectedArrivals
from emulator.allocation.schedulers.forecasts import room_ahead, slot_edges
from emulator.allocation.schedulers.stays import can_be_planned, stays_of
from emulator.allocation.schedulers.view import View
from stations.arrays import MS_PER_HOUR, NEVER_MS, Floats, Ints, any_of, indices_of

HORIZON_MS = 72 * MS_PER_HOUR
# The rest of a limit is kept for more cars than are expected, and for what the least current leaves unused.
_USABLE_SHARE = 0.8
# Top-ups that share a limit begin at whole minutes. Their moments keep receding, and each calls for a plan.
_SHARED_GRID_MS = 60_000


def time_before_top_up_ms(view: View, expected: ExpectedArrivals) -> Floats:
    """For each car, the time until it must charge if no more sun comes; inf if it has declared too little.

    Under a limit, all that is due by some time must fit into the room until then.
    """
    declared = np.isfinite(view.fastest_h) & (view.departure_ms < NEVER_MS)
    wait_ms = np.where(declared, view.departure_ms - view.now_ms - view.fastest_h * MS_PER_HOUR, np.inf)
    planned = can_be_planned(view) & (view.departure_ms < view.now_ms + HORIZON_MS)
    if not (len(view.room) and any_of(planned)):
        return wait_ms

    present = stays_of(view, view.now_ms + HORIZON_MS)
    fastest_kw = present.max_kw * np.divide(
        view.needed_h, view.fastest_h, out=np.ones(len(view)), where=planned
    )
    present = present._replace(max_kw=fastest_kw).only(planned)
    last_ms = int(present.departure_ms.max())
    stays = present.joined(expected.before(view, last_ms))
    deadlines_ms = np.unique(np.minimum(stays.departure_ms, last_ms))
    after_h = np.maximum(stays.departure_ms[:, None] - deadlines_ms, 0) / MS_PER_HOUR
    due_kwh = np.maximum(stays.needed_kwh[:, None] - stays.max_kw[:, None] * after_h, 0)  # cars × deadlines

    edges_ms = slot_edges(view, last_ms, present.departure_ms, view.carbon)
    is_there = (stays.arrival_ms[:, None] < edges_ms[1:]) & (stays.departure_ms[:, None] > edges_ms[:-1])
    cars = indices_of(planned)
    first_due = (due_kwh[: len(cars)] == 0).sum(axis=1)
    for weights, room in zip(stays.weights, room_ahead(view, edges_ms), strict=True):
        most = weights * stays.max_kw
        if most.sum() <= room.min():
            continue
        # Room beyond what the cars can take does not make up for a shortage at another time.
        usable = np.minimum(room * _USABLE_SHARE, most @ is_there)
        start_ms = _latest_start_ms(edges_ms, usable, deadlines_ms, weights @ due_kwh)
        start_ms = (view.now_ms + start_ms) // _SHARED_GRID_MS * _SHARED_GRID_MS - view.now_ms
        # A car has to start for every deadline from the first at which it has something due.
        start_ms = np.minimum.accumulate(np.append(start_ms, np.inf)[::-1])[::-1][first_due]
        wait_ms[cars] = np.minimum(wait_ms[cars], np.where(weights[: len(cars)] > 0, start_ms, np.inf))
        # Nor can one car use the others' part of it.
        for car in indices_of(most[: len(cars)] > room.min()).tolist():
            own = (stays.departure_ms[[car]], weights[car] * stays.needed_kwh[[car]])
            own_start_ms = _latest_start_ms(edges_ms, np.minimum(room, most[car]), *own)
            wait_ms[cars[car]] = min(wait_ms[cars[car]], own_start_ms[0])
    return wait_ms


def _latest_start_ms(edges_ms: Ints, room: Floats, deadlines_ms: Ints, due: Floats) -> Floats:
    """For each deadline, how long the room can go unused and still hold what is due; negative if it cannot.

    `due` is in the limit's unit times hours.
    """
    # The room from now to each edge must rise, to be inverted.
    total = np.append(0, np.cumsum((room + 1e-9) * np.diff(edges_ms) / MS_PER_HOUR))
    unneeded = np.interp(deadlines_ms, edges_ms, total) - due
    start_ms: Floats = np.interp(unneeded, total, edges_ms - edges_ms[0]) - (unneeded < 0)
    return start_ms
