"""The in-process driver: array work on emulated chargers, with no sockets."""

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.interface import Notice, Readings, Reply
from stations.arrays import Bools, Floats, Ints, any_of


class DirectDriver:
    """Reads every make's lifetime counter at full resolution.

    With `truthful` it sees past meter and wire faults, which are then meant for someone else.
    """

    def __init__(self, chargers: EmulatedChargers, *, truthful: bool = False) -> None:
        self._chargers = chargers
        self._truthful = truthful

    async def start(self) -> None:
        pass

    async def close(self) -> list[int]:
        return []

    def parts(self) -> dict[str, object]:
        return {}

    def last_error(self, port: int) -> str:
        return ""

    async def read(self, ports: Ints) -> Readings:
        chargers, meters = self._chargers, self._chargers.meters
        now_ms = chargers.now_ms()
        # Ports come in order, so all of them can be had without gathering.
        at = slice(None) if len(ports) == len(chargers.station) else ports
        state, power_w, current_a, phases, energy_kwh = chargers.station.flow(at, now_ms)
        reply = np.zeros(len(ports), dtype=np.int64)
        if not self._truthful:
            reply[~self._reachable(at)] = Reply.FAILED.value
            energy_kwh = meters.shown_lifetime_kwh(ports, energy_kwh)
            if any_of(meters.words_swapped):
                energy_kwh = np.where(meters.words_swapped[ports], _swap_words(energy_kwh), energy_kwh)
            if any_of(meters.unavailable):
                energy_kwh[meters.unavailable[ports]] = current_a[meters.unavailable[ports]] = np.nan
        return Readings(
            reply=reply,
            time_ms=np.full(len(ports), now_ms),
            state=state,
            limit_a=chargers.station.offered_a[at].copy(),
            current_a=current_a,
            phases=phases * (current_a > 0),
            power_w=power_w,
            energy_kwh=energy_kwh,
        )

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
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

    def _reachable(self, ports: Ints | slice) -> Bools:
        return (self._chargers.powered & ~self._chargers.cut_off)[ports]


def _swap_words(energy_kwh: Floats) -> Floats:
    """What a 32-bit count of Wh reads as with its halves exchanged."""
    high, low = np.divmod(np.floor(energy_kwh * 1000), 65536)
    swapped_kwh: Floats = (low * 65536 + high) / 1000
    return swapped_kwh
