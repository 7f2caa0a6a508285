"""The CO₂, the cost and the sun that a stationary battery holds, and hands on with its energy.

It takes the sun that the building and the cars leave over, and the rest from the grid. All that it holds is
one mix. What it gives replaces grid energy, and is shared by the same rule as the roof's.
"""

from typing import NamedTuple

import numpy as np

from emulator.accounting.intervals import EXACT, Batch
from emulator.accounting.solar_claims import SolarClaims
from emulator.accounting.solar_share import Roof, divide_solar
from stations.arrays import Floats, indices_of
from stations.storage import Storage

# The columns of a load row: the amounts that went in, those that came out, and the cars' part of these.
INTO, OUT_OF, TO_CARS = slice(0, 4), slice(4, 8), slice(8, 12)
STORAGE_COLUMNS = tuple(
    f"{flow}_{amount}"
    for flow in ("storage_in", "storage_out", "from_storage")
    for amount in ("kwh", "co2_kg", "cost", "solar_kwh")
)


class StorageFlows(NamedTuple):
    """What the battery did in a batch. The last axis of all but `cars_kwh` is the interval."""

    cars_kwh: Floats  # intervals × ports: the part of their energy that it gave
    per_kwh: Floats  # the amounts of one such kWh
    columns: Floats  # STORAGE_COLUMNS
    soc: Floats  # at the end
    surplus_kwh: Floats  # the export that is left


class StorageBook:
    """`held` are the amounts that would come out if it were emptied, so the losses' CO₂ and cost stay in."""

    saved_state = "held last_per_kwh claims"

    def __init__(self, storage: Storage, roof: Roof, grid_per_kwh: Floats, ports: int, start_ms: int) -> None:
        """What it holds at the start was bought from the grid, at `grid_per_kwh`."""
        self.storage, self._roof = storage, roof
        self._most_kwh = storage.capacity_kwh * storage.one_way
        self.held = [0.0] * 4
        self._last_per_kwh: list[float] = grid_per_kwh.tolist()
        self.charge((grid_per_kwh * storage.initial_kwh / storage.one_way).tolist())
        # Of the roof and the battery together. Less the roof's own claims, they give the battery's.
        self.claims = SolarClaims(ports, start_ms)

    @property
    def soc(self) -> float:
        """How full it is, from 0 to 1. It is NaN if the capacity is not known."""
        return self.held[0] / self._most_kwh if self._most_kwh < np.inf else np.nan

    def amounts_in(self, charged_kwh: Floats, surplus_kwh: Floats, grid_per_kwh: Floats) -> Floats:
        """The amounts of what it takes while the roof has this much left over."""
        solar_kwh = np.minimum(charged_kwh, surplus_kwh)
        amounts: Floats = grid_per_kwh * (charged_kwh - solar_kwh) + self._roof.amounts * solar_kwh
        return amounts

    def charge(self, amounts: list[float]) -> None:
        """Take in these amounts."""
        (kwh, co2_kg, cost, solar_kwh), held, efficiency = amounts, self.held, self.storage.efficiency
        held_kwh = held[0] + kwh * efficiency
        # A real battery that takes more than it has room for has lost more than its efficiency says.
        kept = self._most_kwh / held_kwh if held_kwh > self._most_kwh else 1.0
        self.held = [
            held_kwh * kept,
            held[1] + co2_kg,
            held[2] + cost,
            (held[3] + solar_kwh * efficiency) * kept,
        ]

    def discharge(self, kwh: float, grid_per_kwh: list[float]) -> list[float]:
        """The amounts of one of these kWh. What a real battery gives beyond `held` counts as the grid's."""
        known_kwh = min(kwh, self.held[0])
        share = known_kwh / self.held[0] if known_kwh else 0.0
        self._last_per_kwh = [
            (each * share + grid * (kwh - known_kwh)) / kwh
            for each, grid in zip(self.held, grid_per_kwh, strict=True)
        ]
        self.held = [each * (1 - share) for each in self.held]
        return self._last_per_kwh

    def book(
        self, batch: Batch, solar_kwh: Floats, surplus_kwh: Floats, grid_per_kwh: Floats, slack_kwh: Floats
    ) -> StorageFlows:
        """Take a batch, with what `divide_solar` made of it and the grid's amounts in each interval."""
        in_kwh, out_kw = np.maximum(batch.storage_kw, 0) * batch.hours, np.maximum(-batch.storage_kw, 0)
        out_kwh, concerned = out_kw * batch.hours, (out_kw > 0) | (batch.quality != EXACT)
        both = batch._replace(solar_kw=(batch.solar_kw + out_kw) * concerned)
        local_kwh, export_kwh = divide_solar(both, self._roof, slack_kwh, self.claims)
        cars_kwh, into = (
            np.maximum(local_kwh - solar_kwh, 0),
            self.amounts_in(in_kwh, surplus_kwh, grid_per_kwh),
        )

        active = indices_of(in_kwh + out_kwh > 0)
        states = [(*self._last_per_kwh, self.soc)]
        for amounts, kwh, grid in zip(
            into.T[active].tolist(), out_kwh[active].tolist(), grid_per_kwh.T[active].tolist(), strict=True
        ):
            if kwh:
                self.discharge(kwh, grid)
            else:
                self.charge(amounts)
            states.append((*self._last_per_kwh, self.soc))
        *per_kwh, soc = np.array(states)[active.searchsorted(np.arange(len(in_kwh)), "right")].T
        columns = np.vstack((into, per_kwh * out_kwh, per_kwh * cars_kwh.sum(axis=1)))
        surplus_kwh = np.where(out_kwh > 0, export_kwh, surplus_kwh - into[3])
        return StorageFlows(cars_kwh, np.array(per_kwh), columns, soc, surplus_kwh)
