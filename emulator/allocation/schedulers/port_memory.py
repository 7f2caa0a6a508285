"""What a scheduler remembers of each port's car from one run to the next."""

import numpy as np
from numpy.typing import ArrayLike

from emulator.allocation.schedulers.view import View
from stations.arrays import NEVER_MS, Bools, Floats, Ints


class PortMemory:
    """A few named numbers for each car. They begin anew when another car is at the port."""

    saved_state = "arrival_ms values ports"

    def __init__(self, **initial: float) -> None:
        self._rows = {name: row for row, name in enumerate(initial)}
        self._initial: Floats = np.array(list(initial.values()), dtype=np.float64)[:, None]
        self._arrival_ms: Ints = np.zeros(0, dtype=np.int64)
        self._values: Floats = np.zeros((len(initial), 0))
        self._ports: Ints = np.zeros(0, dtype=np.int64)

    def turn_to(self, view: View) -> Bools:
        """Make the view's cars those that are read and written, and return which of them are new."""
        if (more := int(view.port.max(initial=-1)) + 1 - len(self._arrival_ms)) > 0:
            self._arrival_ms = np.pad(self._arrival_ms, (0, more), constant_values=NEVER_MS)
            self._values = np.pad(self._values, ((0, 0), (0, more)))
        new: Bools = self._arrival_ms[view.port] != view.arrival_ms
        self._ports, self._arrival_ms[view.port] = view.port, view.arrival_ms
        self._values[:, view.port[new]] = self._initial
        return new

    def __getitem__(self, name: str) -> Floats:
        values: Floats = self._values[self._rows[name], self._ports]
        return values

    def __setitem__(self, name: str, values: ArrayLike) -> None:
        self._values[self._rows[name], self._ports] = values
