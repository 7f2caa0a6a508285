"""The value of every quantity at one port and instant."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.profiles.register import Register, reverse_words
from charger_drivers.profiles.schema import Raw
from charger_drivers.profiles.vocabulary import COUNTERS
from stations.arrays import NEVER_MS, Floats, Ints
from stations.pilot import Pilot, duty_cycle_percent
from stations.station import Flow


class Snapshot:
    """A port's state when this is made. A `phase` is 1 to 3, or 0 for the whole port."""

    def __init__(self, firmware: Firmware, port: int, sockets: tuple[int, ...]) -> None:
        self.firmware = firmware
        self.memory = firmware.memory
        self.chargers = firmware.chargers
        self.station = firmware.chargers.station
        self.port = port
        self.sockets = sockets  # every port of the same charger
        self.now_ms = firmware.chargers.now_ms()
        state, power_w, current_a, phases, energy_kwh = self.station.flow(port, self.now_ms)
        self.flow = Flow(int(state), float(power_w), float(current_a), int(phases), float(energy_kwh))
        self.limit_a: float = self.station.offered_a.item(port)
        self._unavailable = self.chargers.meters.unavailable.item(port)
        self._words_swapped = self.chargers.meters.words_swapped.item(port)

    def encode(self, register: Register) -> bytes:
        """The bytes that a client would read from a register."""
        quantity = register.quantity
        if value_of := VALUES.get(quantity):
            data = register.encode(value_of(self, register.phase))
            return reverse_words(data) if self._words_swapped and quantity in COUNTERS else data
        if quantity is None:
            mirrored = self.firmware.profiles[self.port].by_name[register.spec.mirrors or register.name]
            return register.pack(self.firmware.stored(self.port, mirrored))
        if quantity == "serial":
            return register.pack(self._serial(register))
        if register.spec.limited_bit and 0 < self.limit_a < self.firmware.setpoint_a(self.port):
            return register.pack(int(register.to_raw(self.status())) | register.spec.limited_bit)
        return register.encode(self.status())

    def status(self) -> str:
        """The pilot status, as a key of STATUS_KEYS."""
        state = self.flow.state
        if state < Pilot.E:
            return "ABCD"[state] + ("2" if self.limit_a or state >= Pilot.C else "1")
        return "E" if state == Pilot.E else "F" if self.chargers.faulted[self.port] else "unavailable"

    def on_phase(self, value: float, phase: int, phases: int) -> float:
        """`value` on the first `phases` phases; on the others zero, or NaN where the make says so."""
        if phase <= phases:
            return value
        wired = phase <= self.station.ratings.phases[self.port]
        return 0.0 if wired or self.firmware.profiles[self.port].control.absent_phases == "zero" else math.nan

    def voltage_v(self, phase: int) -> float:
        """A phase's voltage to neutral."""
        ratings = self.station.ratings
        return self.on_phase(float(ratings.volts[self.port]), phase, int(ratings.phases[self.port]))

    def current_a(self, phase: int) -> float:
        """A phase's current, or the sum of all."""
        if self._unavailable:
            return math.nan
        flow = self.flow
        return self.on_phase(flow.current_a, phase, flow.phases) if phase else flow.current_a * flow.phases

    def power_w(self, phase: int) -> float:
        """A phase's power, or the total."""
        flow = self.flow
        return self.on_phase(flow.power_w / flow.phases, phase, flow.phases) if phase else flow.power_w

    def counter_kwh(self, shown_kwh: float, phase: int) -> float:
        """An energy counter, divided equally among the wired phases."""
        if self._unavailable:
            return math.nan
        if not phase:
            return float(shown_kwh)
        phases = int(self.station.ratings.phases[self.port])
        return self.on_phase(float(shown_kwh) / phases, phase, phases)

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

    def _serial(self, register: Register) -> Raw:
        first = register.initial
        if isinstance(first, str):
            number = str(self.port + 1)
            return first[: -len(number)] + number
        return first + self.port + 1 if register.fits(first + self.port + 1) else first


# Each takes the snapshot and a phase, which is 0 for the whole port.
VALUES: dict[str | None, Callable[[Snapshot, int], float]] = {
    "setpoint_a": lambda at, _: at.firmware.setpoint_a(at.port),
    "enabled": lambda at, _: int(at.memory.enabled[at.port]),
    "available": lambda at, _: int(at.chargers.available[at.port]),
    "phase_switch": lambda at, _: int(at.station.port_phases[at.port]),
    "watchdog_s": lambda at, _: float(at.memory.watchdog_s[at.port]),
    "fallback_a": lambda at, _: float(at.memory.fallback_a[at.port]),
    "alive": lambda at, _: int(at.alive()),
    "voltage_v": Snapshot.voltage_v,
    "line_voltage_v": lambda at, _: at.voltage_v(3) * math.sqrt(3),
    "current_a": Snapshot.current_a,
    "neutral_current_a": lambda at, _: at.current_a(1) * (at.flow.phases < 3),
    "power_w": Snapshot.power_w,
    "energy_kwh": lambda at, phase: at.counter_kwh(
        at.chargers.meters.shown_lifetime_kwh(at.port, at.flow.energy_kwh), phase
    ),
    "charge_energy_kwh": lambda at, phase: at.counter_kwh(
        at.chargers.meters.shown_charge_kwh(at.port, at.flow.energy_kwh), phase
    ),
    "boot_energy_kwh": lambda at, phase: at.counter_kwh(
        at.flow.energy_kwh - at.memory.booted_kwh[at.port], phase
    ),
    "plugged": lambda at, _: int(at.station.plugged[at.port]),
    "faulted": lambda at, _: int(at.chargers.faulted[at.port]),
    "limit_a": lambda at, _: at.limit_a,
    "duty_percent": lambda at, _: duty_cycle_percent(at.limit_a),
    "closed_phases": lambda at, _: int(at.station.port_phases[at.port]) * (at.flow.power_w > 0),
    "setpoint_in_use": lambda at, _: int(not at.memory.tripped[at.port]),
    "watchdog_left_s": lambda at, _: at.firmware.watchdog_left_s(at.port),
    "plugged_s": lambda at, _: (
        int(at.station.plugged[at.port] * (at.now_ms - at.station.plugged_ms[at.port])) // 1000
    ),
    "rating_a": lambda at, _: min(
        float(at.station.ratings.amps[at.port]), at.firmware.profiles[at.port].control.max_a
    ),
    "rating_w": lambda at, _: float(at.station.ratings.max_kw[at.port]) * 1000,
    "rated_phases": lambda at, _: int(at.station.ratings.phases[at.port]),
    "uptime_s": lambda at, _: (at.now_ms - int(at.memory.booted_ms[at.port])) / 1000,
    "year": lambda at, _: at.clock("%Y"),
    "month": lambda at, _: at.clock("%m"),
    "day": lambda at, _: at.clock("%d"),
    "hour": lambda at, _: at.clock("%H"),
    "minute": lambda at, _: at.clock("%M"),
    "second": lambda at, _: at.clock("%S"),
    "yymmdd": lambda at, _: at.clock("%y%m%d"),
    "hhmmss": lambda at, _: at.clock("%H%M%S"),
    "plugged_hhmmss": lambda at, _: at.clock("%H%M%S", int(at.station.plugged_ms[at.port])),
    "sockets": lambda at, _: len(at.sockets),
    "sockets_free": lambda at, _: at.count_in(Pilot.A),
    "sockets_occupied": lambda at, _: at.count_in(Pilot.B, Pilot.C, Pilot.D),
    "sockets_charging": lambda at, _: at.count_in(Pilot.C, Pilot.D),
    "sockets_faulted": lambda at, _: at.count_in(Pilot.E, Pilot.F),
    "station_power_w": lambda at, _: float(at.all_sockets().power_w.sum()),
    "station_current_a": Snapshot.station_current_a,
    "station_rating_a": lambda at, _: float(at.station.ratings.amps[list(at.sockets)].sum()),
}
