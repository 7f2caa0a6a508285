"""How much time an outside controller is given, on the station's clock."""

from typing import NamedTuple

import numpy as np

from stations.arrays import Floats, Ints

# Without these bounds any controller would pass at a high enough speed.
LONGEST_REACTION_MS = 600_000
REACTION_SHARE_OF_RUN = 0.25
STARTUP_SHARE_OF_RUN = 0.5
DELAY_SHARE_OF_STAY = 0.1
# On the wall clock. The order of writes within one round does not matter to a supply.
ROUND_OF_WRITES_MS = 500


class Allowances(NamedTuple):
    """A controller lives on the wall clock, so the times that it is given are stretched by the speed."""

    wall_reaction_ms: int  # the scenario's `verdict.reaction`
    speed: float
    start_ms: int
    end_ms: int

    @property
    def reaction_ms(self) -> float:
        """The time to end an excess that a car or a fault began, or to feed a charger that is back."""
        return self._stretched(min(LONGEST_REACTION_MS, self.unended_ms))

    @property
    def unended_ms(self) -> float:
        """The longest that an excess may have lasted if it is still going when the run ends."""
        return REACTION_SHARE_OF_RUN * (self.end_ms - self.start_ms)

    @property
    def round_ms(self) -> float:
        """The time to lower one port after raising another."""
        return min(ROUND_OF_WRITES_MS * self.speed, self.reaction_ms)

    @property
    def first_write_by_ms(self) -> float:
        """The instant until which a controller may still be starting."""
        return self.start_ms + self._stretched(STARTUP_SHARE_OF_RUN * (self.end_ms - self.start_ms))

    def charging_by_ms(self, arrival_ms: int, departure_ms: Ints) -> Floats:
        """The instant from which each car is owed its share."""
        share_ms = DELAY_SHARE_OF_STAY * (np.minimum(departure_ms, self.end_ms) - arrival_ms)
        delay_ms: Floats = np.clip(share_ms, self.wall_reaction_ms, self.reaction_ms)
        return arrival_ms + delay_ms

    def _stretched(self, most_ms: float) -> float:
        return min(self.wall_reaction_ms * self.speed, max(self.wall_reaction_ms, most_ms))
