"""The month's highest quarter-hour mean of the import so far, on which a demand charge is paid."""

import numpy as np

from emulator.allocation.schedulers.charging_plan import DemandCharge
from emulator.allocation.schedulers.sources import Slots
from emulator.allocation.schedulers.view import View
from scenarios.series import StepSeries
from stations.arrays import DAY_MS, MS_PER_HOUR, QUARTER_MS, Floats


class ImportPeak:
    """`charges` has a step for each month: what a kW of its peak costs. The run ends at `end_ms`.

    A battery may be able to take `shaved_kw` off the peak that the building would cause.
    """

    saved_state = "month_ms peak_kw noted_ms quarter_kwh other_kw cars"

    def __init__(self, charges: StepSeries, end_ms: int, shaved_kw: float = 0.0) -> None:
        self._charges, self._end_ms, self._shaved_kw = charges, end_ms, shaved_kw
        self._month_ms, self._peak_kw = -1, 0.0
        self._noted_ms, self._quarter_kwh, self._other_kw = 0, 0.0, 0.0
        self._cars: Floats = np.zeros((5, 0))  # rows: port, arrival, kWh delivered, kWh needed, kW offered

    def advance(self, view: View, other_kw: float, stored_kwh: float = 0.0) -> None:
        """Add what has flowed since `note_offers`.

        `other_kw` is the building less the roof now. `stored_kwh` is what a battery has taken since, net.
        """
        now_ms, quarter_ms = view.now_ms, view.now_ms - view.now_ms % QUARTER_MS
        hours = (now_ms - self._noted_ms) / MS_PER_HOUR
        if self._noted_ms >= quarter_ms or self._noted_ms + QUARTER_MS >= now_ms == quarter_ms:
            self._quarter_kwh += self._cars_kwh(view, hours) + self._other_kw * hours + stored_kwh
        if self._noted_ms < quarter_ms:
            self._peak_kw = max(self._peak_kw, self._quarter_kwh * 4)
            self._quarter_kwh = other_kw * (now_ms - quarter_ms) / MS_PER_HOUR
        self._noted_ms, self._other_kw = now_ms, other_kw
        from_ms, until_ms = self._month_of(now_ms)
        if from_ms != self._month_ms:
            self._month_ms, self._peak_kw = from_ms, self._unavoidable_kw(view, from_ms, until_ms)

    def note_offers(self, view: View, amps: Floats) -> None:
        """Note what the cars are offered from now on."""
        offered_kw = amps * view.kw_per_a
        self._cars = np.array([view.port, view.arrival_ms, view.delivered_kwh, view.needed_kwh, offered_kw])

    def charge(self, view: View, slots: Slots) -> DemandCharge:
        """The charge for a plan of these slots, none of which may cross the end of this quarter-hour."""
        demand = DemandCharge.monthly(slots, self._charges)
        demand.other_kwh[0] += self._quarter_kwh
        for month in np.unique(demand.period).tolist():
            from_ms, until_ms = self._month_of(int(self._charges.starts_ms[month]))
            # A higher peak serves the month's other days too, so a plan bears only its own day's part.
            demand.per_kw[month] /= max((until_ms - max(from_ms, view.now_ms)) / DAY_MS, 1)
            is_current = from_ms == self._month_ms
            demand.paid_kw[month] = (
                self._peak_kw if is_current else self._unavoidable_kw(view, from_ms, until_ms)
            )
        return demand

    def _unavoidable_kw(self, view: View, from_ms: int, until_ms: int) -> float:
        return max(_peak_without_cars_kw(view, from_ms, until_ms) - self._shaved_kw, 0.0)

    def _month_of(self, time_ms: int) -> tuple[int, int]:
        edges_ms = [*self._charges.starts_ms.tolist(), self._end_ms]
        month = max(int(self._charges.starts_ms.searchsorted(time_ms, "right")) - 1, 0)
        return edges_ms[month], edges_ms[month + 1]

    def _cars_kwh(self, view: View, hours: float) -> float:
        """By their meters, or by their offers for cars that are no longer in the view."""
        ports, arrival_ms, delivered_kwh, needed_kwh, offered_kw = self._cars
        kwh = np.minimum(offered_kw * hours, needed_kwh)
        _, before, now = np.intersect1d(ports, view.port, return_indices=True)
        same = arrival_ms[before] == view.arrival_ms[now]
        kwh[before[same]] = view.delivered_kwh[now[same]] - delivered_kwh[before[same]]
        return float(kwh.sum())


def _peak_without_cars_kw(view: View, from_ms: int, until_ms: int) -> float:
    if view.building_kw is None:
        return 0.0
    starts_ms = np.arange(from_ms - from_ms % QUARTER_MS, min(until_ms, from_ms + 31 * DAY_MS), QUARTER_MS)
    net_kw = view.building_kw.mean(starts_ms, starts_ms + QUARTER_MS)
    if view.solar_kw is not None:
        net_kw = net_kw - view.solar_kw.mean(starts_ms, starts_ms + QUARTER_MS)
    return float(net_kw.max(initial=0))
