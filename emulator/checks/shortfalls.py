"""Which cars are being kept from the share that they could have now, and for how long."""

from emulator.checks.equal_share import EqualShare
from emulator.checks.spans import IDLE_A
from scenarios.faults import VerdictSpec
from stations.arrays import Bools, Floats, indices_of
from stations.station import Station


class Shortfalls:
    """The clock waits for these, and the longest that was ended is part of the controller's reaction time."""

    def __init__(self, station: Station, reference: EqualShare, spec: VerdictSpec, allowed_ms: int) -> None:
        self._station, self._reference, self._share = station, reference, spec.charged_share
        ramp_ms = spec.ramp.every * station.ratings.amps.max() / spec.ramp.amps if spec.ramp else 0
        self._ramps, self.allowed_ms = bool(spec.ramp), allowed_ms + ramp_ms
        self._since_ms: dict[int, int] = {}
        self.longest_ms = 0

    def follow(self, wanting: Bools, current_a: Floats, now_ms: int) -> list[int]:
        """Take the present currents, and return the ports that are worth waiting for."""
        earlier, share_a = self._since_ms, self._reference.shares_a(wanting)
        offered_a, is_idle = self._station.offered_a, current_a < IDLE_A
        # A car that is waiting for its turn has none. One that refuses its offer has to be found out.
        has_share = (share_a >= self._reference.least_a) | ((share_a > 0) & (offered_a > 0))
        is_short = has_share & (is_idle | (offered_a < self._share * share_a))
        if self._ramps:
            # A ramp may go on where a car is owed nothing, such as behind a faulty meter.
            is_short |= ~is_idle & (share_a == 0) & (offered_a < self._station.ratings.amps)
        ports: list[int] = indices_of(is_short).tolist()
        self._since_ms = {port: earlier.get(port, now_ms) for port in ports}
        ended = [now_ms - earlier[port] for port in earlier.keys() - self._since_ms.keys() if has_share[port]]
        self.longest_ms = max([self.longest_ms, *ended])
        # A controller that has given one car nothing for all its time is not waited for at the next.
        starves = any(
            is_idle[port] and now_ms - at_ms > self.allowed_ms for port, at_ms in self._since_ms.items()
        )
        return [] if starves else ports
