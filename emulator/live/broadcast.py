"""The rounds between a live station's control unit and its fleet."""

from emulator.engine.simulation import Simulation
from emulator.live.views import BroadcastView, RecentBroadcasts
from stations.arrays import finite


def broadcast_views(simulation: Simulation) -> list[BroadcastView]:
    """Return a view of each level of port, or none if there is no fleet or has been no round."""
    unit, fleet = simulation.parts.control_unit, simulation.parts.fleet
    if not (unit and fleet and unit.recent):
        return []
    latest = unit.recent[-1]
    return [
        BroadcastView(
            period=latest.period,
            level=level,
            signal=finite(latest.signal.item(row)),
            capacity=latest.capacity.item(row),
            requests=latest.requests.item(row),
            grants=latest.grants.item(row),
        )
        for row, level in enumerate(fleet.levels)
    ]


def recent_broadcasts(simulation: Simulation) -> list[RecentBroadcasts]:
    """Return the recent periods of each level that `broadcast_views` has."""
    rounds = unit.recent if (unit := simulation.parts.control_unit) else ()
    return [
        RecentBroadcasts(
            signal=[finite(each.signal.item(row)) for each in rounds],
            capacity=[each.capacity.item(row) for each in rounds],
            requests=[each.requests.item(row) for each in rounds],
        )
        for row in range(len(rounds[0].signal) if rounds else 0)
    ]
