"""The meter guard's work at times when no meter can have a fault."""

import numpy as np

from charger_drivers.interface import PastReadings
from emulator.accounting.meter_guard import HEADROOM, MeterGuard
from stations.arrays import KILO, MS_PER_HOUR, ZERO, Floats, all_of, any_nonzero, any_of, identical, sum_of

_ROUNDING_KWH = 1e-7


class QuickGuard(MeterGuard):
    """Books plainly sound readings with fewer steps than `take`. Use these methods while `trusts_all` holds.

    Their bounds are those of `take` without any of its allowances. Each returns False, and books nothing, for
    a reading that is outside them.
    """

    def trusts_all(self) -> bool:
        """Whether every meter has been read, at one instant, and is in no doubt."""
        doubts = self._behind_kwh + self._probation_kwh + self._lag_ms + np.isnan(self._meter_kwh)
        return not (self._gaps or any_nonzero(doubts) or any_of(self.read_ms != self.read_ms[0]))

    def delivered_kwh(self, energy_kwh: Floats) -> Floats:
        """What each port's session has had by this reading of the meters, which is not booked."""
        delivered_kwh: Floats = self._books.energy_kwh + (energy_kwh - self._meter_kwh)
        return delivered_kwh

    def note_power(self, power_w: Floats) -> None:
        """Limits have changed, so the next step is held to the least power since the last."""
        np.minimum(self._power_kw, power_w / KILO, out=self._power_kw)

    def take_one(self, port: int, power_w: float, energy_kwh: float, now_ms: int) -> bool:
        """`take_if_sound` for one port, whose car is about to leave."""
        step_kwh = energy_kwh - self._meter_kwh.item(port)
        hours = (now_ms - self.read_ms.item(port)) / MS_PER_HOUR
        least_kw = min(power_w / 1000.0, self._power_kw.item(port)) * self._terms.agreement.item(port)
        most_kw = self._terms.rating_kw.item(port) * HEADROOM if self._books.session.item(port) else 0.0
        if not least_kw * hours - _ROUNDING_KWH <= step_kwh <= most_kw * hours:
            return False
        if step_kwh:
            self._books.book_one(port, step_kwh)
            self._meter_kwh[port] = energy_kwh
        return True

    def take_if_sound(self, power_w: Floats, energy_kwh: Floats, now_ms: int) -> bool:
        """`take` for a reading of all ports."""
        power_kw, hours = power_w / KILO, (now_ms - self.read_ms.item(0)) / MS_PER_HOUR
        if not identical(energy_kwh, self._meter_kwh):
            step_kwh = energy_kwh - self._meter_kwh
            if not self._plainly_sound(step_kwh, np.minimum(power_kw, self._power_kw), hours):
                return False
            self._books.book(slice(None), step_kwh)
        self._meter_kwh, self._power_kw = energy_kwh, power_kw
        self.read_ms.fill(now_ms)
        return True

    def take_rows(self, readings: PastReadings) -> bool:
        """`take_if_sound` for readings at the ends of load rows within one day, which it closes."""
        ends_ms = readings.times_ms.tolist()
        if len(ends_ms) == 1:
            return self._take_row(readings.power_w[0], readings.energy_kwh[0], ends_ms[0])
        hours = np.subtract(readings.times_ms, [self.read_ms.item(0), *ends_ms[:-1]])[:, None] / MS_PER_HOUR
        power_kw = np.concatenate((self._power_kw[None], readings.power_w / KILO))
        meter_kwh = np.concatenate((self._meter_kwh[None], readings.energy_kwh))
        step_kwh = meter_kwh[1:] - meter_kwh[:-1]
        if not self._plainly_sound(step_kwh, np.minimum(power_kw[1:], power_kw[:-1]), hours):
            return False
        self._books.book_rows(ends_ms, step_kwh, (np.add.reduce(readings.power_w, 1) / 1000.0).tolist())
        self._meter_kwh, self._power_kw = meter_kwh[-1], power_kw[-1]
        self.read_ms.fill(ends_ms[-1])
        return True

    def _take_row(self, power_w: Floats, energy_kwh: Floats, end_ms: int) -> bool:
        """At a busy station most batches have one row, which takes half as long in flat arrays."""
        if sound := self.take_if_sound(power_w, energy_kwh, end_ms):
            self._books.load.note_power(sum_of(power_w) / 1000.0, end_ms)
            self._books.load.close_row(end_ms)
        return sound

    def _plainly_sound(self, step_kwh: Floats, least_kw: Floats, hours: Floats | float) -> bool:
        least_kwh = least_kw * self._terms.agreement * hours - _ROUNDING_KWH
        most_kw = self._terms.rating_kw.copy()
        most_kw[np.logical_not(self._books.session)] = ZERO
        return all_of(least_kwh <= step_kwh) and all_of(step_kwh <= most_kw * (hours * HEADROOM))
