"""What the ports' meters show, which is the truth until one is made to misbehave."""

from typing import Any

import numpy as np

from stations.arrays import MS_PER_HOUR, Floats, Ints
from stations.station import Station


class Meters:
    """A lifetime counter and a per-charge counter for each port of a station.

    The `shown_*` methods take one port or an array of them, with the true lifetime energy.
    """

    saved_state = (
        "distorted offset_kwh spike_kwh scale wrap_kwh frozen frozen_kwh cleared_at_kwh stale_charge_kwh "
        "stale unavailable words_swapped absent standby_w standby_kwh standby_since_ms standby_since_kwh"
    )

    def __init__(self, station: Station) -> None:
        count = len(station)
        self._station = station
        self.distorted = False  # whether any meter has been made to misbehave
        self._offset_kwh = np.zeros(count)
        self._spike_kwh = np.zeros(count)
        self._scale = np.ones(count)
        self._wrap_kwh = np.full(count, np.inf)
        self._frozen = np.zeros(count, dtype=np.bool_)
        self._frozen_kwh = np.zeros(count)
        self._cleared_at_kwh = np.zeros(count)
        self._stale_charge_kwh = np.zeros(count)
        self._stale = np.zeros(count, dtype=np.bool_)
        self.absent = np.zeros(count, dtype=np.bool_)  # there is no meter, and all measurements read 0
        # What the charger itself draws through its meter, and has drawn as of the last `count_standby`.
        self.standby_w = np.zeros(count)
        self.standby_kwh = np.zeros(count)
        self._standby_since_ms = np.zeros(count, dtype=np.int64)
        self._standby_since_kwh = np.zeros(count)
        # These two depend on how a value is encoded, so whoever encodes it applies them.
        self.unavailable = np.zeros(count, dtype=np.bool_)  # energy and currents read as "no value"
        self.words_swapped = np.zeros(count, dtype=np.bool_)  # the energy's words are in the other order

    def shown_lifetime_kwh(self, ports: int | Ints | slice, true_kwh: Any) -> Any:
        if not self.distorted:
            return true_kwh
        counted_kwh = self._counted_kwh(ports, true_kwh) + self._offset_kwh[ports] + self.standby_kwh[ports]
        wrapped_kwh = np.maximum(counted_kwh, 0) % self._wrap_kwh[ports]
        return (wrapped_kwh * ~self.absent[ports] + self._spike_kwh[ports]) * self._scale[ports]

    def shown_charge_kwh(self, ports: int | Ints | slice, true_kwh: Any) -> Any:
        """The energy of this charge. It clears at plug-in and keeps its value after the car has left."""
        plugged_kwh = self._station.plugged_kwh[ports]
        if not self.distorted:
            return true_kwh - plugged_kwh
        start_kwh = np.maximum(plugged_kwh, self._cleared_at_kwh[ports])
        charge_kwh = np.maximum(self._counted_kwh(ports, true_kwh) - start_kwh, 0)
        stale = self._stale[ports] & (true_kwh == plugged_kwh)
        return (
            np.where(stale, self._stale_charge_kwh[ports], charge_kwh)
            * self._scale[ports]
            * ~self.absent[ports]
        )

    def count_kwh(self, ports: Ints, now_ms: int) -> Floats:
        """What the lifetime counters hold, without the faults that only change what they show."""
        self.count_standby(ports, now_ms)
        true_kwh = self._true_kwh(ports, now_ms) + self.standby_kwh[ports]
        count_kwh: Floats = np.maximum(true_kwh + self._offset_kwh[ports], 0) % self._wrap_kwh[ports]
        return count_kwh

    def will_wrap(self) -> bool:
        """Whether any lifetime counter can run out of digits."""
        return self.distorted and bool(np.isfinite(self._wrap_kwh).any())

    def before_plug(self, ports: Ints, now_ms: int) -> None:
        """Remember the last car's charge, which a stale counter goes on showing."""
        if self.distorted:
            self._stale_charge_kwh[ports] = self._true_kwh(ports, now_ms) - self._station.plugged_kwh[ports]

    def roll_back(self, ports: Ints, by_kwh: float | None, now_ms: int) -> None:
        """Lower the lifetime counter for good, though not below zero. By default it loses half."""
        count_kwh = self._forget_wraps(ports, now_ms)
        self._offset_kwh[ports] -= count_kwh / 2 if by_kwh is None else np.minimum(by_kwh, count_kwh)

    def set_spike(self, ports: Ints, spike_kwh: float) -> None:
        """Make the lifetime counter read this much too high."""
        self.distorted = True
        self._spike_kwh[ports] = spike_kwh

    def wrap_after(self, ports: Ints, more_kwh: float, now_ms: int) -> None:
        """Make the lifetime counter run out of digits after this much more energy."""
        self._wrap_kwh[ports] = self._forget_wraps(ports, now_ms) + more_kwh

    def set_scale(self, ports: Ints, scale: float) -> None:
        self.distorted = True
        self._scale[ports] = scale

    def set_frozen(self, ports: Ints, frozen: bool, now_ms: int) -> None:
        """Hold both counters at their present values. They catch up when released."""
        self.distorted = True
        self._frozen_kwh[ports] = self._counted_kwh(ports, self._true_kwh(ports, now_ms))
        self._frozen[ports] = frozen

    def set_absent(self, ports: Ints, absent: bool) -> None:
        """Make every measurement read zero, as on a charger that was built without a meter."""
        self.distorted = True
        self.absent[ports] = absent

    def set_standby(self, ports: Ints, power_w: float, now_ms: int) -> None:
        """Make the chargers draw this much through their meters, with or without a car."""
        self.distorted = True
        self.count_standby(ports, now_ms)
        self._standby_since_kwh[ports], self._standby_since_ms[ports] = self.standby_kwh[ports], now_ms
        self.standby_w[ports] = power_w

    def count_standby(self, ports: int | Ints | slice, now_ms: int) -> None:
        """Bring `standby_kwh`, which the lifetime counters include, up to this instant."""
        hours = (now_ms - self._standby_since_ms[ports]) / MS_PER_HOUR
        self.standby_kwh[ports] = self._standby_since_kwh[ports] + self.standby_w[ports] / 1000 * hours

    def set_stale(self, ports: Ints, stale: bool) -> None:
        """Make the per-charge counter show the last car's energy until current flows."""
        self.distorted = True
        self._stale[ports] = stale

    def clear_charge(self, ports: Ints, now_ms: int) -> None:
        self.distorted = True
        self._cleared_at_kwh[ports] = self._true_kwh(ports, now_ms)

    def _forget_wraps(self, ports: Ints, now_ms: int) -> Floats:
        """Take past wraps into the offset, so that a change starts from the count. Returns the count."""
        self.distorted = True
        count_kwh = self.count_kwh(ports, now_ms)
        self._offset_kwh[ports] = count_kwh - (self._true_kwh(ports, now_ms) + self.standby_kwh[ports])
        return count_kwh

    def _true_kwh(self, ports: Ints, now_ms: int) -> Floats:
        return self._station.flow(ports, now_ms).energy_kwh

    def _counted_kwh(self, ports: int | Ints | slice, true_kwh: Any) -> Any:
        return np.where(self._frozen[ports], self._frozen_kwh[ports], true_kwh)
