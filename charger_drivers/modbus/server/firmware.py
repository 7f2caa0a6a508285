"""What a vendor's firmware adds to an emulated charger: settings, a watchdog and a boot state."""

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice
from charger_drivers.modbus.server.memory import FirmwareMemory, is_overridden
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.registers.schema import Raw
from stations.arrays import NEVER_MS, Ints


class Firmware:
    """The firmware of every served port. Watchdogs run on `clock_ms`, and not at all without it."""

    def __init__(
        self, chargers: EmulatedChargers, profiles: Mapping[int, Profile], clock_ms: Callable[[], int] | None
    ) -> None:
        self.chargers = chargers
        self.profiles = profiles
        self.memory = FirmwareMemory(len(chargers.station))
        self.on_trip: Callable[[int], None] = lambda port: None
        self.on_write: Callable[[int, float], None] | None = None
        self._clock_ms = clock_ms
        # Array work costs much the same for one port as for many, so a batch's writes are applied together.
        self.unapplied_a: dict[int, float] = {}
        self._unwired: dict[int, list[str]] = {}  # the registers of phases that a port lacks
        for port, profile in profiles.items():
            self._reset_settings(port)
            control = profile.control
            chargers.release_ms[port] = round(control.release_s * 1000)
            chargers.switch_pause_ms[port] = round(control.switch_pause_s * 1000)
            chargers.switch_gap_ms[port] = round(control.switch_gap_s * 1000)
            if control.absent_phases == "missing":
                wired = chargers.station.ratings.phases[port]
                self._unwired[port] = [each.name for each in profile.by_name.values() if each.phase > wired]
            chargers.boot_a[port] = profile.boot_a(self._rating_a(port), profile.watchdog.fallback_a)
        self.memory.booted_ms[:] = chargers.now_ms()
        self.memory.booted_kwh[:] = chargers.station.plugged_kwh

    def stored(self, port: int, register: ChargerRegister) -> Raw:
        """The raw value of a register that shows no quantity."""
        return self.memory.stored.get(str(port), {}).get(register.name, register.initial)

    def missing(self, port: int) -> Collection[str]:
        """The names of the registers that the port lacks at present."""
        unwired = self._unwired.get(port, ())
        return [*unwired, *self.memory.missing.get(str(port), ())] if self.memory.missing else unwired

    def set_missing(self, ports: Ints, names: Collection[str]) -> None:
        """Make these ports lack the registers named, and no others. A name can stand for three phases."""
        for port in ports.tolist():
            self.memory.missing.pop(str(port), None)
            if names and (profile := self.profiles.get(port)):
                self.memory.missing[str(port)] = [each.name for name in names for each in profile.named(name)]
                for name in names:
                    if not profile.named(name):
                        detail = f"profile {profile.name} has no register '{name}' that could go missing"
                        self.chargers.notify(Notice(port, EventKind.FAULT_WITHOUT_EFFECT, detail))

    def watchdog_left_s(self, port: int) -> float:
        """The time until the watchdog expires: all of it before it starts, and 0 afterwards."""
        deadline_ms = self.memory.deadline_ms.item(port)
        if self._clock_ms is None or deadline_ms == NEVER_MS:
            return 0.0 if self.memory.tripped[port] else self.memory.watchdog_s.item(port)
        return max(deadline_ms - self._clock_ms(), 0) / 1000

    def write(self, port: int, register: ChargerRegister, data: bytes) -> None:
        """Take a client's write. Call `apply` before the port is next looked at."""
        self._store(port, register, data)
        if self.on_write:
            self.on_write(port, self.unapplied_a.get(port, self.chargers.station.offered_a.item(port)))

    def _store(self, port: int, register: ChargerRegister, data: bytes) -> None:
        quantity, memory, watchdog = register.quantity, self.memory, self.profiles[port].watchdog
        if quantity is None or register.spec.codes:
            memory.stored.setdefault(str(port), {})[register.name] = register.unpack(data)
        if quantity is None:
            return
        value = register.number(data)
        self._trip_if_due(port)
        if quantity == "setpoint_a":
            self._take_setpoint(port, value)
        elif quantity in ("enabled", "paused", "rating_a"):
            self._update_limit(port, **{quantity: value})
        elif quantity == "available":
            self.chargers.write_available(np.array([port]), bool(value))
        elif quantity == "phase_switch":
            self.chargers.write_phases(np.array([port]), int(value))
        elif quantity == "watchdog_s":
            memory.watchdog_s[port] = value
        elif quantity == "fallback_a":
            memory.fallback_a[port] = value
            if memory.tripped[port]:
                self._update_limit(port)
        if quantity == "alive" and not value:
            return
        if quantity in watchdog.fed_by:
            self._take_feed(port)
        elif quantity == "watchdog_s" or (quantity == "setpoint_a" and not self._watchdog_has_started(port)):
            # The first limit starts the watchdog, so that it expires for a controller that never feeds it.
            self._restart_watchdog(port)
        if memory.tripped[port] and quantity in watchdog.recovery_writes:
            self._note_recovery_write(port, watchdog.recovery_writes, quantity)

    def _note_recovery_write(self, port: int, needed: tuple[str, ...], quantity: str) -> None:
        """End the fallback once the first of the needed writes has been followed by all the others."""
        made = self.memory.recovery_writes
        if made[port] or quantity == needed[0]:
            made[port] |= 1 << needed.index(quantity)
        if made[port] == (1 << len(needed)) - 1:
            self._update_limit(port, tripped=False, recovery_writes=0)

    def _take_setpoint(self, port: int, setpoint_a: float) -> None:
        control = self.profiles[port].control
        unlimited = setpoint_a == 0 and control.zero_means == "no-limit"
        if unlimited and not self.memory.unlimited[port]:
            detail = "0 A was written, which on this make lifts the limit and does not pause"
            self.chargers.notify(Notice(port, EventKind.LIMIT_LIFTED, detail))
        self.memory.unlimited[port] = unlimited
        self._update_limit(port, control.max_a if unlimited else setpoint_a)

    def feed(self, port: int) -> None:
        """Restart the watchdog, and end its fallback on a make where a feed does that."""
        self._trip_if_due(port)
        self._take_feed(port)

    def _take_feed(self, port: int) -> None:
        self._restart_watchdog(port)
        if self.memory.tripped[port] and self.profiles[port].watchdog.recovers_on == "feed":
            self._update_limit(port, tripped=False)

    def apply(self) -> None:
        """Pass the limits that have changed on to the chargers."""
        if self.unapplied_a:
            limits_a, self.unapplied_a = self.unapplied_a, {}
            self.chargers.write_setpoints(np.array([*limits_a]), np.array([*limits_a.values()]))

    def apply_before_reading(self, ports: tuple[int, ...]) -> None:
        """Apply the limits if one is for these ports. A read of others does not split a batch of writes."""
        if not self.unapplied_a.keys().isdisjoint(ports):
            self.apply()

    def offer_ratings(self) -> None:
        """Enable every port at the highest limit that it takes."""
        for port, profile in self.profiles.items():
            limit_a = profile.limit_for(np.inf, self._rating_a(port))
            self._start_afresh(port, limit_a, tripped=False)
        self.apply()

    def next_expiry_ms(self) -> int:
        """The earliest deadline of any watchdog, or NEVER_MS."""
        return int(self.memory.deadline_ms.min(initial=NEVER_MS))

    def expire(self) -> None:
        """Put each port whose watchdog is due at its fallback current."""
        if self._clock_ms is not None:
            for port in np.flatnonzero(self.memory.deadline_ms <= self._clock_ms()).tolist():
                self._trip(port)
            self.apply()

    def change_power(self, ports: Ints, powered: bool) -> None:
        """Stop these ports' watchdogs, and when power returns, boot them as their make does."""
        memory = self.memory
        memory.deadline_ms[ports] = NEVER_MS
        if not powered:
            return
        memory.booted_ms[ports] = now_ms = self.chargers.now_ms()
        memory.booted_kwh[ports] = self.chargers.station.flow(ports, now_ms).energy_kwh
        for port in ports.tolist():
            if profile := self.profiles.get(port):
                keeps = profile.control.keeps_settings
                if not (self.stored(port, profile.by_name[keeps]) if isinstance(keeps, str) else keeps):
                    self._reset_settings(port)
                setpoint_a = profile.boot_a(self._rating_a(port), 0.0)
                self._start_afresh(port, setpoint_a, tripped=profile.control.boot == "fallback")
        self.apply()

    def _setpoint_a(self, port: int) -> float:
        """The limit last written, even if it is overridden."""
        memory = self.memory
        held_a: float = memory.held_a.item(port)
        rating_a = memory.rating_a.item(port)
        if is_overridden(held_a, rating_a, memory.enabled[port], memory.paused[port], memory.tripped[port]):
            return held_a
        return self.unapplied_a[port] if port in self.unapplied_a else self.chargers.setpoint_a.item(port)

    def _rating_a(self, port: int) -> float:
        return float(self.chargers.station.ratings.amps[port])

    def _reset_settings(self, port: int) -> None:
        watchdog = self.profiles[port].watchdog
        self.memory.watchdog_s[port], self.memory.fallback_a[port] = watchdog.timeout_s, watchdog.fallback_a
        self.memory.rating_a[port] = math.inf
        self.memory.stored.pop(str(port), None)

    def _start_afresh(self, port: int, setpoint_a: float, *, tripped: bool) -> None:
        cleared = dict.fromkeys(("unlimited", "paused", "recovery_writes"), 0)
        self._update_limit(port, setpoint_a, enabled=True, tripped=tripped, **cleared)

    def _update_limit(self, port: int, held_a: float | None = None, **changes: float) -> None:
        """Change the setpoint and these other entries of the memory, and work out the limit that follows."""
        memory = self.memory
        memory.held_a[port] = limit_a = self._setpoint_a(port) if held_a is None else held_a
        for name, value in changes.items():
            getattr(memory, name)[port] = value
        if memory.tripped[port] and memory.fallback_a[port] < math.inf:
            limit_a = memory.fallback_a.item(port)
        is_stopped = memory.paused[port] or not memory.enabled[port]
        self.unapplied_a[port] = 0.0 if is_stopped else min(limit_a, memory.rating_a.item(port))

    def _watchdog_has_started(self, port: int) -> bool:
        return bool(self.memory.deadline_ms[port] != NEVER_MS or self.memory.tripped[port])

    def _restart_watchdog(self, port: int) -> None:
        if self._clock_ms is not None:
            timeout_ms = round(self.memory.watchdog_s.item(port) * 1000)
            self.memory.deadline_ms[port] = (
                min(self._clock_ms() + timeout_ms, NEVER_MS) if timeout_ms else NEVER_MS
            )

    def _trip_if_due(self, port: int) -> None:
        if self._clock_ms is not None and self.memory.deadline_ms.item(port) <= self._clock_ms():
            self._trip(port)

    def _trip(self, port: int) -> None:
        memory = self.memory
        memory.deadline_ms[port] = NEVER_MS
        self._update_limit(port, tripped=True, recovery_writes=0)
        limit_a = min(self.unapplied_a[port], self._rating_a(port))
        detail = f"not fed for {memory.watchdog_s[port]:g} s, so the limit is {limit_a:g} A"
        self.chargers.notify(Notice(port, EventKind.WATCHDOG_EXPIRED, detail))
        self.on_trip(port)
