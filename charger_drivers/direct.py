"""The in-process driver: array work on emulated chargers, with no sockets."""

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import MeterRows, Notice, Readings, Reply
from stations.arrays import Bools, Floats, Ints, all_of, any_of


class DirectDriver:
    """Reads every make's lifetime counter at full resolution.

    With `truthful` it sees past meter and wire faults, which are then meant for someone else.
    """

    def __init__(self, chargers: EmulatedChargers, *, truthful: bool = False) -> None:
        self._chargers = chargers
        self._truthful = truthful

    async def start(self) -> None:
        pass

    async def close(self) -> dict[int, str]:
        return {}

    def parts(self) -> dict[str, object]:
        return {}

    def last_error(self, port: int) -> str:
        return ""

    async def read(self, ports: Ints) -> Readings:
        chargers, meters = self._chargers, self._chargers.meters
        now_ms = chargers.now_ms()
        # Ports come in order, so all of them can be had without gathering.
        at = slice(None) if len(ports) == len(chargers.station) else ports
        reply = np.zeros(len(ports), dtype=np.int64)
        if self._truthful:
            state, power_w, current_a, phases, energy_kwh = chargers.station.flow(at, now_ms)
            if meters.distorted:
                meters.count_standby(at, now_ms)
                power_w, energy_kwh = power_w + meters.standby_w[at], energy_kwh + meters.standby_kwh[at]
        else:
            state, power_w, current_a, phases, energy_kwh = chargers.shown_flows(at, now_ms)
            if not self._all_reachable():
                reply[~self._reachable(at)] = Reply.FAILED.value
            energy_kwh = meters.shown_lifetime_kwh(ports, energy_kwh)
            if any_of(meters.words_swapped):
                energy_kwh = np.where(meters.words_swapped[ports], _swap_words(energy_kwh), energy_kwh)
            if any_of(meters.unavailable):
                energy_kwh[meters.unavailable[ports]] = current_a[meters.unavailable[ports]] = np.nan
        limit_a, phases_in_use = chargers.station.offered_a[at].copy(), phases * (current_a > 0)
        time_ms = np.full(len(ports), now_ms)
        switched = chargers.station.port_phases[at].copy()
        return Readings(
            reply, time_ms, state, limit_a, current_a, phases_in_use, power_w, energy_kwh, None, switched
        )

    def are_exact_since(self, since_ms: int) -> bool:
        return self._chargers.are_undisturbed_since(since_ms)

    def read_now(self) -> MeterRows:
        station, now_ms = self._chargers.station, self._chargers.now_ms()
        return self._as_shown([now_ms], *station.power_and_energy(now_ms))

    def read_past(self, times_ms: list[int]) -> MeterRows:
        return self._as_shown(times_ms, *self._chargers.station.past_power_and_energy(times_ms))

    def read_power_kw(self) -> Floats:
        return self._chargers.station.power_and_phases(self._chargers.now_ms())[0]

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        if self._all_reachable():
            self._chargers.write_setpoints(ports, limit_a)
            return self._chargers.station.offered_a[ports] <= limit_a
        reached = self._reachable(ports)
        self._chargers.write_setpoints(ports[reached], limit_a[reached])
        return reached & (self._chargers.station.offered_a[ports] <= limit_a)

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        reached = self._reachable(ports)
        self._chargers.write_phases(ports[reached], phases)
        return reached

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        reached = self._reachable(ports)
        self._chargers.write_available(ports[reached], available)
        return reached

    def take_notices(self) -> list[Notice]:
        return []

    def _as_shown(self, times_ms: list[int], power_kw: Floats, true_kwh: Floats) -> MeterRows:
        shown_kwh = self._chargers.meters.shown_lifetime_kwh(slice(None), true_kwh)
        return MeterRows(times_ms, power_kw, shown_kwh, self._chargers.station.phases)

    def _all_reachable(self) -> bool:
        return all_of(self._chargers.powered) and not any_of(self._chargers.cut_off)

    def _reachable(self, ports: Ints | slice) -> Bools:
        return (self._chargers.powered & ~self._chargers.cut_off)[ports]


def _swap_words(energy_kwh: Floats) -> Floats:
    """What a 32-bit count of Wh reads as with its halves exchanged."""
    high, low = np.divmod(np.floor(energy_kwh * 1000), 65536)
    swapped_kwh: Floats = (low * 65536 + high) / 1000
    return swapped_kwh
