"""The algorithm of Alam, Shorten, Wirth and Yu, as published, for any number of resources.

Period k holds the requests ξ(k) and the broadcast Ω(k). The cars answer Ω(k) with ξ(k+1), a period later.
"""

import numpy as np

from emulator.allocation.policy import CarSide, ControlSide, Policy
from stations.arrays import Bools, Floats, Ints

# τ × cars on the paper's station, for levels 1 and 2. The sum that bounds τ grows in step with the fleet.
FLEET_GAIN = (0.0002275 * 1200, 0.0002125 * 1200)


class PaperCars(CarSide):
    """Each car asks with the paper's probability."""

    saved_state = "heard asked periods"

    def start(self) -> None:
        levels, cars = self.costs.shape
        self.heard = np.zeros(levels)
        self.asked = np.zeros((levels, cars))
        self.periods = np.zeros(cars)

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        demand = self.asked / np.maximum(self.periods, 1)
        # draw < Ω·y / ∂g, multiplied out so that y = 0 and a negative Ω need no special case.
        draws = self.rng.random(self.costs.shape)
        requests: Bools = draws * self.costs.marginal(demand) < self.heard[:, None] * demand
        # ξ(0) = 1, in the first period in which a car can ask.
        begun = self.periods > 0
        requests = (requests | ~begun) & ready
        self.asked += requests
        self.periods += ready | (begun & member)
        self.heard = broadcast
        return requests


class PaperControl(ControlSide):
    """Moves Ω by the gap between requests and ports."""

    saved_state = "omega"

    def start(self) -> None:
        self.omega = self.settings.omega.copy()

    def broadcast(self, working: Ints) -> Floats:
        return self.omega

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        self.omega = self.omega - self.settings.tau * (requests.sum(axis=1) - self.settings.gamma * working)


class Paper(Policy):
    """The published algorithm, in which cars ask at random with a probability that follows the signal Ω."""

    car_side = PaperCars
    control_side = PaperControl
