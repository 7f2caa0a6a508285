"""What an emulated battery shows in SunSpec's model 124, and what a controller's writes to it do."""

import math
from collections.abc import Callable
from typing import Protocol

from stations.arrays import NEVER_MS
from stations.storage import Storage

_LIMITS_CHARGE, _LIMITS_DISCHARGE = 1, 2
_EMPTY, _DISCHARGING, _CHARGING, _FULL, _HOLDING = 2, 3, 4, 5, 6


class StorageDevice(Protocol):
    """An emulated battery."""

    storage: Storage

    def stored_kwh(self, now_ms: int) -> float:
        """What it holds."""

    def allow(self, least_kw: float, most_kw: float, until_ms: int) -> None:
        """Keep its charging power in this range until then."""


class StorageRegisters:
    """Holds a controller's settings, by their quantities. `device` gives None until the run has begun."""

    def __init__(self, device: Callable[[], StorageDevice | None]) -> None:
        self._device, self._until_ms = device, NEVER_MS
        self._settings = {
            "rates_in_force": 0.0,
            "charge_percent": 100.0,
            "discharge_percent": 100.0,
            "rates_last_s": 0.0,
        }

    def values(self, given_w: float, now_ms: int) -> dict[str, list[float]]:
        """Each quantity, while the battery gives this power."""
        self._lapse(now_ms)
        soc, max_w = 0.0, 0.0
        if device := self._device():
            soc, max_w = device.stored_kwh(now_ms) / device.storage.capacity_kwh, 1000 * device.storage.max_kw
        at_rest = _EMPTY if soc < 1e-4 else _FULL if soc > 1 - 1e-4 else _HOLDING
        state = _DISCHARGING if given_w > 0 else _CHARGING if given_w < 0 else at_rest
        values = {"soc_percent": 100 * max(soc, 0), "storage_max_w": max_w, "storage_state": state}
        return {quantity: [value] for quantity, value in (values | self._settings).items()}

    def write(self, quantity: str, value: float, now_ms: int) -> None:
        """Take a setting. A negative rate forces the opposite flow, and each write restarts the timer."""
        self._lapse(now_ms)
        settings = self._settings
        settings[quantity] = value
        self._until_ms = (
            now_ms + round(1000 * settings["rates_last_s"]) if settings["rates_last_s"] else NEVER_MS
        )
        if device := self._device():
            in_force, per_percent = int(settings["rates_in_force"]), device.storage.max_kw / 100
            least_kw = (
                -settings["discharge_percent"] * per_percent if in_force & _LIMITS_DISCHARGE else -math.inf
            )
            most_kw = settings["charge_percent"] * per_percent if in_force & _LIMITS_CHARGE else math.inf
            device.allow(least_kw, most_kw, self._until_ms)

    def _lapse(self, now_ms: int) -> None:
        if now_ms >= self._until_ms:
            self._settings["rates_in_force"], self._until_ms = 0.0, NEVER_MS
