"""The scheduler of a stepped run, which passes on the offers of whoever steps it."""

import numpy as np

from emulator.allocation.schedulers.filling import signalable
from emulator.allocation.schedulers.view import View
from stations.arrays import Floats


class Offered:
    """`offer_a` has an entry for every port, and holds for whichever car is there."""

    saved_state = "offer_a"
    ignores_forecasts = True  # so its view is made without `needed_h` and the site's fields

    def __init__(self) -> None:
        self.offer_a = np.zeros(0)

    def schedule(self, view: View) -> Floats:
        return signalable(view, self.offer_a[view.port])
