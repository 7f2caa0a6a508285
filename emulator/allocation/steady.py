"""A policy that a real station can run."""

import numpy as np

from emulator.allocation.policy import CarSide, ControlSide, Policy
from stations.arrays import Bools, Floats, Ints


class SteadyCars(CarSide):
    def start(self) -> None:
        self.credit = self.rng.random(self.costs.shape)

    def request(self, broadcast: Floats, ready: Bools, member: Bools) -> Bools:
        self.credit = np.minimum(self.credit + self.costs.best_shares(broadcast) * member, 3)
        return (self.credit >= 1) & (np.arange(len(broadcast))[:, None] == self.credit.argmax(axis=0))

    def receive(self, grants: Bools) -> None:
        self.credit -= grants


class SteadyControl(ControlSide):
    def start(self) -> None:
        self.price = self.settings.omega.copy()

    def broadcast(self, working: Ints) -> Floats:
        return self.price

    def update(self, requests: Bools, grants: Bools, working: Ints) -> None:
        self.price *= np.exp(0.3 * np.clip(1.05 - requests.sum(axis=1) / np.maximum(working, 1), -1, 1))


class Steady(Policy):
    car_side = SteadyCars
    control_side = SteadyControl
