"""What a planner believes a kWh from the battery to cost."""

import numpy as np

from emulator.allocation.schedulers.sources import Slots
from stations.arrays import Floats
from stations.storage import Storage

# Beside what it holds and is to take, this part of its capacity counts as filled at the grid's lowest rate.
_ASSUMED_SHARE = 0.1


class StoredMix:
    """Follows the rate of what the battery holds by the plans, since the books are made up later."""

    saved_state = "held_kwh held_amount filling_rate coming"

    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._held_kwh = self._held_amount = 0.0
        self._filling_rate: float | None = None  # of what it takes until the next plan
        self._coming = (0.0, 0.0)  # the kWh that it is to take in the last plan, and their amount

    def rate(self, slots: Slots, stored_kwh: float) -> float:
        """The mean rate of what it will give in these slots, losses included, given what it now holds."""
        storage, held_kwh = self._storage, stored_kwh / self._storage.one_way  # as it went in
        if held_kwh > self._held_kwh:
            filling_rate = slots.grid_rate.item(0) if self._filling_rate is None else self._filling_rate
            self._held_amount += (held_kwh - self._held_kwh) * filling_rate
        elif self._held_kwh > 0:
            self._held_amount *= held_kwh / self._held_kwh
        self._held_kwh, assumed_kwh = held_kwh, _ASSUMED_SHARE * storage.capacity_kwh
        amount = self._held_amount + self._coming[1] + assumed_kwh * float(slots.grid_rate.min())
        return amount / (held_kwh + self._coming[0] + assumed_kwh) / storage.efficiency

    def expect(self, slots: Slots, cars_kwh: Floats, storage_kwh: Floats) -> None:
        """Note a plan, by what the cars and the battery take in each slot."""
        in_kwh = np.maximum(storage_kwh, 0)
        grid_kwh = in_kwh - np.clip(slots.surplus_kw * slots.hours - cars_kwh, 0, in_kwh)
        amounts = grid_kwh * slots.grid_rate + (in_kwh - grid_kwh) * slots.solar_rate
        self._coming = float(in_kwh.sum()), float(amounts.sum())
        # What it takes unplanned is a surplus.
        self._filling_rate = float(amounts[0] / in_kwh[0]) if in_kwh[0] > 1e-6 else slots.solar_rate
