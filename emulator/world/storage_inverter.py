"""The process that sets the power of an emulated stationary battery."""

import math
from typing import Protocol

import numpy as np

from emulator.control.context import ControlContext
from emulator.core.clock import next_on_grid
from emulator.core.process import Priority, Process
from emulator.setup.premises import Premises
from emulator.world.site_changes import SiteChanges
from stations.arrays import MS_PER_HOUR, NEVER_MS, sum_of
from stations.storage import SELF_CONSUMPTION, Storage, StorageOrder
from stations.supply import Supply

# While a car's power tapers, the battery follows it in steps of this length.
TAPER_STEP_MS = 300_000
# It backs up the site's limit from when it could give its full power for this much longer than it has to.
_BACKUP_MARGIN_MS = 300_000
_ROUNDING_KW = 1e-9
_ANY_POWER = -math.inf, math.inf, NEVER_MS


class StorageListener(Protocol):
    """The rest of a run."""

    def after_storage_change(self) -> None:
        """The battery's power has changed."""

    def after_limit_change(self) -> None:
        """`backup_kw` has changed."""


class StorageInverter(Process):
    """Has a sensor of its own at the grid connection, and follows every change in the same instant.

    `order` is its mode's, or a scheduler's. An outside controller may narrow its range with `allow`.
    `backup_kw` is how far the load may pass the site's limit, because the battery would make up for it.
    """

    saved_state = "order_kw allowed backup_kw load_kw"
    priority = Priority.STORAGE

    def __init__(
        self,
        context: ControlContext,
        premises: Premises,
        supply: Supply,
        site_changes: SiteChanges,
        listener: StorageListener,
    ) -> None:
        assert premises.storage is not None
        self.storage: Storage = premises.storage
        self._clock, self._supply, self._site_changes = context.clock, supply, site_changes
        self._listener = listener
        self._order_kw = tuple(premises.storage_order)
        self._allowed, self.backup_kw = _ANY_POWER, 0.0
        self._load_kw = (0, math.nan, math.nan)  # until when the cars draw at least and at most this much
        # The controller needs this long to take back what it has given the cars on the strength of it.
        self._reaction_ms = context.timing.reaction_ms + 1000
        self._per_kw = supply.site.storage_load(premises.phase_load(np.full(3, 1 / 3)))
        self._feeder_rows = np.flatnonzero(supply.site.has_storage & supply.site.in_amps)
        self._is_alert = True  # whether a change of the ports' power can matter to it
        self.due_ms = context.timing.start_ms

    @property
    def order(self) -> StorageOrder:
        return StorageOrder(*self._order_kw)

    def stored_kwh(self, now_ms: int) -> float:
        """What it holds."""
        return self.storage.stored_kwh(*self._supply.storage_kwh(now_ms))

    def state(self, now_ms: int) -> tuple[float, float, float]:
        """What it holds, what it has taken less what it has given, and `backup_kw`."""
        in_kwh, out_kwh = self._supply.storage_kwh(now_ms)
        return self.storage.stored_kwh(in_kwh, out_kwh), in_kwh - out_kwh, self.backup_kw

    def give_order(self, order: StorageOrder) -> None:
        """Follow this order from now on."""
        if order != self._order_kw:
            self._order_kw = tuple(order)
            self._clock.wake(self)

    def allow(self, least_kw: float, most_kw: float, until_ms: int) -> None:
        """Keep to this range until then, whatever the order."""
        self._allowed = least_kw, most_kw, until_ms
        self._clock.wake(self)

    def note_ports(self) -> None:
        """The ports' power may be about to change."""
        if self._is_alert:
            self._clock.wake(self)

    def note_site(self) -> None:
        """The building, the roof or the limit has changed."""
        if self._is_alert or self._supply.solar_kw > self._supply.building_kw:
            self._clock.wake(self)

    async def act(self, due_ms: int) -> None:
        storage, supply, now_ms = self.storage, self._supply, self._clock.now_ms()
        self._is_alert = False
        stored_kwh, order = self.stored_kwh(now_ms), self.order
        if backs_up := order != SELF_CONSUMPTION and supply.site.limit_kw is not None:
            order = order._replace(peak_kw=min(order.peak_kw, supply.limits.item(0)))
        until_ms, least_kw, most_kw = self._cars_kw(now_ms)
        others_kw = supply.building_kw - supply.solar_kw + supply.real_ports_kw
        wanted_kw = order.power_kw(others_kw + least_kw, others_kw + most_kw)
        lowest_kw, highest_kw, allowed_ms = self._allowed if now_ms < self._allowed[2] else _ANY_POWER
        wanted_kw = min(max(self._within_feeders(wanted_kw, now_ms), lowest_kw), highest_kw)
        power_kw = storage.possible_kw(wanted_kw, stored_kwh)
        if abs(power_kw - supply.storage_kw) > _ROUNDING_KW or (supply.storage_kw and not power_kw):
            await self._site_changes.set_storage_kw(power_kw * (abs(power_kw) > _ROUNDING_KW), due_ms)
            self._listener.after_storage_change()
        power_kw = supply.storage_kw
        lasts_ms = storage.time_until_ms(storage.capacity_kwh * (power_kw > 0), stored_kwh, power_kw)
        if backs_up or self.backup_kw:
            lasts_ms = min(lasts_ms, self._update_backup(order.peak_kw, stored_kwh))
        # An empty battery that only the roof would charge has nothing to do until there is a surplus.
        waits_for_sun = others_kw >= 0 and max(order.least_kw, lowest_kw) <= 0 and not backs_up
        self._is_alert = bool(storage.possible_kw(-math.inf, stored_kwh) or not waits_for_sun)
        next_ms = min(now_ms + max(lasts_ms, 1), until_ms, allowed_ms) if self._is_alert else NEVER_MS
        self._clock.reschedule(self, min(next_ms, self.due_ms))

    def _cars_kw(self, now_ms: int) -> tuple[int, float, float]:
        """The emulated cars' least and most power from now on, and until when, unless a port is changed."""
        station = self._supply.station
        station.catch_up(now_ms)
        most_kw = least_kw = sum_of(station.power_and_phases(now_ms)[0])
        taper_ms, until_ms = station.next_falls_ms(now_ms) if most_kw else (NEVER_MS, NEVER_MS)
        step_ends_ms = next_on_grid(max(taper_ms, now_ms), 0, TAPER_STEP_MS)
        if step_ends_ms - TAPER_STEP_MS > now_ms:
            until_ms = min(until_ms, step_ends_ms - TAPER_STEP_MS)
        else:
            until_ms = min(until_ms, step_ends_ms)
            least_kw = sum_of(station.past_power_and_energy([until_ms - 1])[0][0])
            # Bounds that still hold are kept, so that its power does not depend on how often it is woken.
            if self._load_kw[0] == until_ms and abs(self._load_kw[1] - least_kw) <= _ROUNDING_KW:
                most_kw = max(most_kw, self._load_kw[2])
        self._load_kw = until_ms, least_kw, most_kw
        return min(until_ms, station.next_follow_ms), least_kw, most_kw

    def _within_feeders(self, wanted_kw: float, now_ms: int) -> float:
        """It overloads no feeder that it hangs on, in either direction."""
        if not (len(rows := self._feeder_rows) and wanted_kw):
            return wanted_kw
        supply, per_kw = self._supply, self._per_kw[rows]
        load = supply.base_load[rows] - per_kw * supply.storage_kw
        if wanted_kw < 0:
            return max(wanted_kw, min(((-supply.limits[rows] - load) / per_kw).max(), 0.0))
        power_kw, phases = supply.station.power_and_phases(now_ms)
        weights = supply.site.weights(np.arange(len(phases)), phases)[rows]
        load += weights @ supply.station.current_a(power_kw)
        room_kw = max(((supply.limits[rows] - load) / per_kw).min(), 0.0)
        # The cars' power only falls within a step, and the battery does not follow it there.
        return min(wanted_kw, room_kw)

    def _update_backup(self, peak_kw: float, stored_kwh: float) -> int:
        """Tell the controller what it may count on. Returns how long that will stay as it is."""
        storage, supply = self.storage, self._supply
        kwh_per_ms = storage.max_kw / storage.one_way / MS_PER_HOUR
        least_kwh = kwh_per_ms * (self._reaction_ms + _BACKUP_MARGIN_MS * (not self.backup_kw))
        backup_kw = 0.0
        if stored_kwh > least_kwh + kwh_per_ms * (1 if self.backup_kw else -1) and peak_kw < math.inf:
            backup_kw = max(peak_kw + storage.max_kw - supply.limits.item(0), 0.0)
        if backup_kw != self.backup_kw:
            self.backup_kw = backup_kw
            self._listener.after_limit_change()
            return self._update_backup(peak_kw, stored_kwh)
        return storage.time_until_ms(least_kwh, stored_kwh, supply.storage_kw) or NEVER_MS
