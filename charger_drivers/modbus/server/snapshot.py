"""One port at one instant, and the quantities that are worked out anew at each read."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from charger_drivers.modbus.server.condition import CONDITION_VALUES, PilotCondition
from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.registers.schema import Raw
from stations.arrays import NEVER_MS, Floats, Ints
from stations.pilot import Pilot
from stations.station import Flow


class Snapshot:
    """A port's state as of the last read. A `phase` is 1 to 3, or 0 for the whole port."""

    # Every port has one, and a request finds it outside the processor's cache, so its size matters.
    __slots__ = (
        *("firmware", "memory", "chargers", "station", "meters"),
        *("port", "sockets", "profile", "wiring", "wired_phases", "unwired_is_zero"),
        *("_own_rating_a", "_watchdog_shows_error"),
        *("now_ms", "state", "total_w", "phases", "true_kwh", "unavailable"),
    )
    now_ms: int
    state: int
    total_w: float
    phases: int
    true_kwh: float
    unavailable: bool  # the energy and the currents have no value

    def __init__(self, firmware: Firmware, port: int, sockets: tuple[int, ...]) -> None:
        self.firmware = firmware
        self.memory = firmware.memory
        self.chargers = firmware.chargers
        self.station = station = firmware.chargers.station
        self.meters = firmware.chargers.meters
        self.port = port
        self.sockets = sockets  # every port of the same charger
        self.profile = firmware.profiles[port]
        self.wired_phases: int = station.ratings.phases.item(port)
        self.unwired_is_zero = self.profile.control.absent_phases == "zero"
        self.wiring = station.ratings.volts.item(port), self.wired_phases, self.unwired_is_zero
        self._own_rating_a: float = min(station.ratings.amps.item(port), self.profile.control.max_a)
        self._watchdog_shows_error = self.profile.watchdog.shows_error

    def condition(self) -> tuple[Any, ...]:
        """The fields of the port's `PilotCondition`."""
        port, chargers, station = self.port, self.chargers, self.station
        return (
            self.state,
            station.offered_a.item(port),
            station.plugged[port],
            chargers.available[port],
            chargers.faulted[port],
            station.port_phases.item(port),
            chargers.setpoint_a.item(port),
            self.memory.packed_settings.item(port),
            self._own_rating_a,
            self._watchdog_shows_error,
        )

    def raw(self, register: ChargerRegister) -> Raw:
        """The raw value of a register that shows the serial number or no quantity."""
        if register.quantity == "serial":
            return register.serial(self.port + 1)
        mirrored = self.profile.by_name[register.spec.mirrors or register.name]
        return self.firmware.stored(self.port, mirrored)

    def setting(self, register: ChargerRegister) -> Raw:
        """The raw value of a setting with several codes for one value: the one written, while it holds."""
        if register.quantity in CONDITION_VALUES:
            value = CONDITION_VALUES[register.quantity](PilotCondition._make(self.condition()), 0)
        else:
            value = VALUES[register.quantity](self, 0)
        written = self.firmware.stored(self.port, register)
        was_written = register.name in self.memory.stored.get(str(self.port), ())
        return (
            written
            if was_written and register.number(register.pack(written)) == value
            else register.to_raw(value)
        )

    def counter_kwh(self, shown_kwh: float, phase: int) -> float:
        """An energy counter, divided equally among the wired phases."""
        if self.unavailable:
            return math.nan
        if phase > self.wired_phases:
            return 0.0 if self.unwired_is_zero else math.nan
        return float(shown_kwh) / self.wired_phases if phase else float(shown_kwh)

    def clock(self, pattern: str, at_ms: int | None = None) -> int:
        """The digits of a UTC time in a `strftime` pattern, as a number."""
        return int(
            datetime.fromtimestamp((self.now_ms if at_ms is None else at_ms) / 1000, UTC).strftime(pattern)
        )

    def all_sockets(self) -> Flow[Floats, Ints]:
        """The state and flow of every socket of the same charger."""
        return self.station.flow(np.array(self.sockets), self.now_ms)

    def count_in(self, *states: Pilot) -> int:
        """How many of the charger's sockets are in one of these states."""
        return sum(state in states for state in self.all_sockets().state.tolist())

    def station_current_a(self, phase: int) -> float:
        """The current of all the charger's sockets together."""
        flow = self.all_sockets()
        return float(flow.current_a @ (flow.phases >= phase if phase else flow.phases))

    def alive(self) -> bool:
        """Whether the watchdog runs and has more than half of its time left."""
        started = self.memory.deadline_ms[self.port] != NEVER_MS
        return bool(
            started and self.firmware.watchdog_left_s(self.port) > self.memory.watchdog_s[self.port] / 2
        )


# Each takes the snapshot and a phase, which is 0 for the whole port.
VALUES: dict[str | None, Callable[[Snapshot, int], float]] = {
    "alive": lambda at, _: int(at.alive()),
    "energy_kwh": lambda at, phase: at.counter_kwh(at.meters.shown_lifetime_kwh(at.port, at.true_kwh), phase),
    "charge_energy_kwh": lambda at, phase: at.counter_kwh(
        at.meters.shown_charge_kwh(at.port, at.true_kwh), phase
    ),
    "boot_energy_kwh": lambda at, phase: at.counter_kwh(
        at.true_kwh - at.memory.booted_kwh.item(at.port), phase
    ),
    "closed_phases": lambda at, _: at.station.port_phases.item(at.port) * (at.total_w > 0),
    "car_phases": lambda at, _: (
        at.phases * (at.true_kwh > at.station.plugged_kwh.item(at.port) or at.total_w > 0)
    ),
    "watchdog_left_s": lambda at, _: at.firmware.watchdog_left_s(at.port),
    "plugged_s": lambda at, _: (
        at.station.plugged.item(at.port) * (at.now_ms - at.station.plugged_ms.item(at.port)) // 1000
    ),
    "rating_w": lambda at, _: at.station.ratings.max_kw.item(at.port) * 1000,
    "rated_phases": lambda at, _: at.wired_phases,
    "uptime_s": lambda at, _: (at.now_ms - at.memory.booted_ms.item(at.port)) / 1000,
    "year": lambda at, _: at.clock("%Y"),
    "month": lambda at, _: at.clock("%m"),
    "day": lambda at, _: at.clock("%d"),
    "hour": lambda at, _: at.clock("%H"),
    "minute": lambda at, _: at.clock("%M"),
    "second": lambda at, _: at.clock("%S"),
    "yymmdd": lambda at, _: at.clock("%y%m%d"),
    "hhmmss": lambda at, _: at.clock("%H%M%S"),
    "plugged_hhmmss": lambda at, _: at.clock("%H%M%S", at.station.plugged_ms.item(at.port)),
    "sockets": lambda at, _: len(at.sockets),
    "sockets_free": lambda at, _: at.count_in(Pilot.A),
    "sockets_occupied": lambda at, _: at.count_in(Pilot.B, Pilot.C, Pilot.D),
    "sockets_charging": lambda at, _: at.count_in(Pilot.C, Pilot.D),
    "sockets_faulted": lambda at, _: at.count_in(Pilot.E, Pilot.F),
    "station_power_w": lambda at, _: float(at.all_sockets().power_w.sum()),
    "station_current_a": Snapshot.station_current_a,
    "station_rating_a": lambda at, _: float(at.station.ratings.amps[list(at.sockets)].sum()),
}
