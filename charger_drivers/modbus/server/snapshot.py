"""The value of every quantity at one port and instant."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np

from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import Register, reverse_words
from charger_drivers.profiles.schema import Raw
from charger_drivers.profiles.vocabulary import COUNTERS, MEASUREMENTS
from stations.arrays import NEVER_MS, Floats, Ints
from stations.pilot import Pilot, duty_cycle_percent
from stations.station import Flow

# By pilot state, the status while the port offers nothing and while it offers current.
_STATUSES = (("A1", "A2"), ("B1", "B2"), ("C1", "C2"), ("D1", "D2"), ("E", "E"))
_SUMS = COUNTERS | {"power_w"}


class Snapshot:
    """A port's state as of the last `encode`. A `phase` is 1 to 3, or 0 for the whole port."""

    # Every port has one, and a request finds it outside the processor's cache, so its size matters.
    __slots__ = (
        *("firmware", "memory", "chargers", "station", "meters"),
        *("port", "sockets", "profile", "wired_phases", "_volts", "_highest_a"),
        *("now_ms", "state", "total_w", "phase_a", "phases", "true_kwh", "limit_a", "_unavailable"),
    )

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
        self._volts: float = station.ratings.volts.item(port)
        self._highest_a: float = min(station.ratings.amps.item(port), self.profile.control.max_a)

    def encode(self, registers: tuple[Register, ...]) -> list[bytes]:
        """The bytes that a client would read from each register now."""
        port, chargers, meters = self.port, self.chargers, self.meters
        self.now_ms = now_ms = chargers.now_ms()
        self.state, self.total_w, self.phase_a, self.phases, self.true_kwh = chargers.shown_flow(port, now_ms)
        self.limit_a: float = self.station.offered_a.item(port)
        self._unavailable = meters.unavailable[port]
        encoded = []
        for value_of, argument, encode in _steps(registers, self.profile):
            encoded.append(encode(value_of(self, argument)))
        if meters.absent[port]:
            return list(map(self._without_meter, registers, encoded))
        if meters.words_swapped[port]:
            return list(map(_with_counter_swapped, registers, encoded))
        return encoded

    def raw(self, register: Register) -> Raw:
        """The raw value of a register that shows the status, the serial number or no quantity."""
        if register.quantity == "status":
            raw = register.to_raw(self.status(register))
            if register.spec.limited_bit and 0 < self.limit_a < self.firmware.setpoint_a(self.port):
                return int(raw) | register.spec.limited_bit
            return raw
        if register.quantity == "serial":
            return self._serial(register)
        mirrored = self.profile.by_name[register.spec.mirrors or register.name]
        return self.firmware.stored(self.port, mirrored)

    def status(self, register: Register) -> str:
        """The status that this register shows, as a key of STATUS_KEYS."""
        if self.is_faulted():
            status = "F"
        else:
            status = _STATUSES[self.state][self.limit_a > 0] if self.state < len(_STATUSES) else "unavailable"
        if register.has_code_for(status):
            return status
        return "B1" if self.station.plugged[self.port] else "A1"  # The register shows only the pilot.

    def is_faulted(self) -> bool:
        """Whether the charger reports an error, of its own or for want of a feed."""
        return self.chargers.faulted.item(self.port) or self.firmware.shows_watchdog_error(self.port)

    def setting(self, register: Register) -> Raw:
        """The raw value of a setting with several codes for one value: the one written, while it holds."""
        value, written = VALUES[register.quantity](self, 0), self.firmware.stored(self.port, register)
        was_written = register.name in self.memory.stored.get(str(self.port), ())
        return (
            written
            if was_written and register.number(register.pack(written)) == value
            else register.to_raw(value)
        )

    def on_unused(self, phase: int) -> float:
        """What a phase that is not in use shows: zero, or NaN if it is not wired and the make says so."""
        wired = phase <= self.wired_phases
        return 0.0 if wired or self.profile.control.absent_phases == "zero" else math.nan

    def voltage_v(self, phase: int) -> float:
        """A phase's voltage to neutral."""
        return self.on_unused(phase) if phase > self.wired_phases else self._volts

    def rating_a(self, _: int) -> float:
        """The most that the port can offer: its wiring's, its make's or a client's limit."""
        set_a: float = self.memory.rating_a.item(self.port)
        return set_a if set_a < self._highest_a else self._highest_a

    def current_a(self, phase: int) -> float:
        """A phase's current, or the sum of all."""
        if self._unavailable:
            return math.nan
        if phase > self.phases:
            return self.on_unused(phase)
        return self.phase_a if phase else self.phase_a * self.phases

    def power_w(self, phase: int) -> float:
        """A phase's power, or the total."""
        if phase > self.phases:
            return self.on_unused(phase)
        return self.total_w / self.phases if phase else self.total_w

    def apparent_va(self, phase: int) -> float:
        """A phase's volts times amps, or the total."""
        if phase > self.phases:
            return self.on_unused(phase)
        return max(self.voltage_v(1) * self.phase_a * (1 if phase else self.phases), self.power_w(phase))

    def power_factor(self, phase: int) -> float:
        """The share of the apparent power that is real; 1 while nothing flows."""
        return self.power_w(phase) / apparent_va if (apparent_va := self.apparent_va(phase)) else 1.0

    def counter_kwh(self, shown_kwh: float, phase: int) -> float:
        """An energy counter, divided equally among the wired phases."""
        if self._unavailable:
            return math.nan
        if phase > self.wired_phases:
            return self.on_unused(phase)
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

    def _without_meter(self, register: Register, data: bytes) -> bytes:
        if digit := register.spec.no_meter_digit:
            digits = str(int(register.unpack(data)))
            return register.pack(
                int(f"{digits[: digit - 1]}0{digits[digit:]}") if digit <= len(digits) else int(digits)
            )
        if register.spec.no_meter_if_zero:
            return bytes(len(data))
        if register.quantity in MEASUREMENTS:
            is_zero = self.profile.control.absent_meter == "zero"
            return bytes(len(data)) if is_zero else register.blank
        return data

    def _serial(self, register: Register) -> Raw:
        first = register.initial
        if isinstance(first, str):
            number = str(self.port + 1)
            return first[: -len(number)] + number
        return first + self.port + 1 if register.fits(first + self.port + 1) else first


def _with_counter_swapped(register: Register, data: bytes) -> bytes:
    return reverse_words(data) if register.quantity in COUNTERS else data


# Each takes the snapshot and a phase, which is 0 for the whole port.
VALUES: dict[str | None, Callable[[Snapshot, int], float]] = {
    "setpoint_a": lambda at, _: 0 if at.memory.unlimited[at.port] else at.firmware.setpoint_a(at.port),
    "paused": lambda at, _: at.memory.paused.item(at.port),
    "enabled": lambda at, _: at.memory.enabled.item(at.port),
    "available": lambda at, _: at.chargers.available.item(at.port),
    "phase_switch": lambda at, _: at.station.port_phases.item(at.port),
    "watchdog_s": lambda at, _: at.memory.watchdog_s.item(at.port),
    "fallback_a": lambda at, _: at.memory.fallback_a.item(at.port),
    "alive": lambda at, _: int(at.alive()),
    "voltage_v": Snapshot.voltage_v,
    "line_voltage_v": lambda at, _: at.voltage_v(3) * math.sqrt(3),
    "current_a": Snapshot.current_a,
    "neutral_current_a": lambda at, _: at.current_a(1) * (at.phases < 3),
    "power_w": Snapshot.power_w,
    "power_factor": Snapshot.power_factor,
    "energy_kwh": lambda at, phase: at.counter_kwh(at.meters.shown_lifetime_kwh(at.port, at.true_kwh), phase),
    "charge_energy_kwh": lambda at, phase: at.counter_kwh(
        at.meters.shown_charge_kwh(at.port, at.true_kwh), phase
    ),
    "boot_energy_kwh": lambda at, phase: at.counter_kwh(
        at.true_kwh - at.memory.booted_kwh.item(at.port), phase
    ),
    "plugged": lambda at, _: at.station.plugged.item(at.port),
    "faulted": lambda at, _: at.is_faulted(),
    "limit_a": lambda at, _: at.limit_a,
    "duty_percent": lambda at, _: duty_cycle_percent(at.limit_a),
    "closed_phases": lambda at, _: at.station.port_phases.item(at.port) * (at.total_w > 0),
    "car_phases": lambda at, _: (
        at.phases * (at.true_kwh > at.station.plugged_kwh.item(at.port) or at.total_w > 0)
    ),
    "setpoint_in_use": lambda at, _: int(not at.memory.tripped[at.port]),
    "watchdog_left_s": lambda at, _: at.firmware.watchdog_left_s(at.port),
    "plugged_s": lambda at, _: (
        at.station.plugged.item(at.port) * (at.now_ms - at.station.plugged_ms.item(at.port)) // 1000
    ),
    "rating_a": Snapshot.rating_a,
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

# How to get a register's value from a snapshot, the phase or register to ask for, and how to encode it.
_Step: TypeAlias = tuple[Callable[[Snapshot, Any], Raw], int | Register, Callable[[Any], bytes]]


@lru_cache(maxsize=4096)
def _steps(registers: tuple[Register, ...], profile: Profile) -> list[_Step]:
    return [_step(register, profile) for register in registers]


def _step(register: Register, profile: Profile) -> _Step:
    quantity, phase = register.quantity, register.phase
    if quantity == "status" and not register.spec.limited_bit:
        return Snapshot.status, register, register.encode
    if quantity not in VALUES or register.has_own_value:
        return Snapshot.raw, register, register.pack
    if register.writable and len(register.all_codes) > len(register.spec.codes):
        return Snapshot.setting, register, register.pack
    if phase == 1 and quantity in _SUMS and _has_only_l1(profile, str(quantity)):
        phase = 0
    is_apparent = quantity == "power_w" and register.unit == "VA"
    return Snapshot.apparent_va if is_apparent else VALUES[quantity], phase, register.encode


def _has_only_l1(profile: Profile, quantity: str) -> bool:
    """Whether L2 and L3 never have a value, as on a meter that puts the total where L1 belongs."""
    others = [each for each in profile.registers if each.quantity == quantity and each.phase > 1]
    return all(each.has_own_value and each.pack(each.initial) == each.blank for each in others)
