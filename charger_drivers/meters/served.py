"""An emulated meter as a Modbus device."""

import math
from collections.abc import Callable
from typing import NamedTuple

from pymodbus.constants import ExcCodes

from charger_drivers.addresses import Framing
from charger_drivers.meters.emulated import Display, EmulatedMeter
from charger_drivers.meters.storage_registers import StorageDevice, StorageRegisters
from charger_drivers.modbus.request import Request
from charger_drivers.modbus.server.register_bank import RefusedError, RegisterBank
from charger_drivers.modbus.server.wire_faults import NOT_A_PORT
from charger_drivers.profiles.meters.profile import MeterProfile
from charger_drivers.profiles.meters.schema import MEASUREMENTS, BehaviourSpec
from charger_drivers.registers.register import Register

_ASLEEP, _PRODUCING = 2, 4  # SunSpec's states of an inverter


def values_of(
    display: Display, behaviour: BehaviourSpec, limit_w: float = math.inf
) -> dict[str, list[float]]:
    """Each quantity for the whole, and then for each phase if it has phases, with the make's signs."""
    volts, amps = display.volts, display.current_a
    power_w = [each if behaviour.positive == "import" else -each for each in display.power_w]
    apparent_va = [max(v * a, abs(w)) for v, a, w in zip(volts, amps, power_w, strict=True)]
    reactive_var = [round(math.sqrt(va**2 - w**2), 3) for va, w in zip(apparent_va, power_w, strict=True)]
    current_a = [math.copysign(a, w) for a, w in zip(amps, power_w, strict=True)]
    # The three currents are 120° apart.
    neutral_a = math.sqrt(sum((current_a[n] - current_a[n - 1]) ** 2 for n in range(3)) / 2)
    sums = {
        "current_a": current_a if behaviour.signed_current else amps,
        "power_w": power_w,
        "apparent_power_va": apparent_va,
        "reactive_power_var": reactive_var,
    }
    values = {quantity: [sum(phases), *phases] for quantity, phases in sums.items()}
    voltage_v = [sum(volts) / 3, *volts]
    imports = [display.import_kwh, *display.phase_import_kwh]
    exports = [display.export_kwh, *display.phase_export_kwh]
    powers = zip(values["power_w"], values["apparent_power_va"], strict=True)
    return values | {
        "voltage_v": voltage_v,
        "line_voltage_v": [each * math.sqrt(3) for each in voltage_v],
        "power_factor": [w / va if va else 1.0 for w, va in powers],
        "import_kwh": imports,
        "export_kwh": exports,
        "total_kwh": [sum(both) for both in zip(imports, exports, strict=True)],
        "mean_current_a": [sum(amps) / 3],
        "neutral_current_a": [neutral_a],
        "limit_w": [limit_w if limit_w < math.inf else math.nan],
        "frequency_hz": [60 if round(volts[0]) in (120, 208, 240, 277) else 50],
        "inverter_state": [_PRODUCING if sum(display.power_w) else _ASLEEP],
    }


class MeterToServe(NamedTuple):
    """An emulated meter, its make, and the most that it is expected to measure."""

    meter: EmulatedMeter
    profile: MeterProfile
    peak_w: float
    volts: float
    limit_w: Callable[[], float] = lambda: math.inf  # the site's limit in force
    storage: Callable[[], StorageDevice | None] = lambda: None


class ServedMeter:
    """The device behind a meter's registers. `number` makes its serial number differ from the others'."""

    def __init__(
        self, served: MeterToServe, framing: Framing, now_ms: Callable[[], int], unit: int, number: int
    ) -> None:
        self._meter, self._map = served.meter, served.profile.served_with(framing)
        self._now_ms, self._unit, self._number = now_ms, unit, number
        self._limit_w = served.limit_w
        self._storage = StorageRegisters(served.storage) if self._map.is_battery else None
        self._written: dict[Register, bytes] = {}
        self._exponents = {each: int(each.initial) for each in self._map.scale_factors.values()}
        # Many clients read the scale factors only once, so they are set for the peak from the start.
        volts, third_w, none = served.volts, served.peak_w / 3, (0.0, 0.0, 0.0)
        peak = Display((volts,) * 3, (third_w / volts,) * 3, (third_w,) * 3, 0, 0, none, none)
        self._fit_scale_factors(values_of(peak, self._map.spec.meter))
        self.bank = _MeterBank(self, NOT_A_PORT, self._map)

    def is_powered(self) -> bool:
        """Whether it answers."""
        return not self._meter.is_lost

    def note_request(self) -> None:
        """Do nothing, since a meter has no watchdog to feed."""

    def read(self, registers: tuple[Register, ...]) -> list[bytes]:
        """The bytes of these registers, all from one look at the site."""
        values = values_of(self._meter.display(self._now_ms()), self._map.spec.meter, self._limit_w())
        if self._storage:
            values |= self._storage.values(values["power_w"][0], self._now_ms())
        self._fit_scale_factors(values)
        is_asleep = self._meter.sleeps and not values["power_w"][0]
        if self._meter.has_no_total:
            values["power_w"][0] = 0.0
        return [(is_asleep and _at_night(each)) or self._encode(each, values) for each in registers]

    def write(self, register: Register, data: bytes) -> None:
        """Store a setting. Only those of a battery change anything else."""
        if self._storage and register.quantity:
            factor = self._map.scale_factors.get(register)
            value = register.number(data) * 10.0 ** (self._exponents[factor] if factor else 0)
            self._storage.write(register.quantity, value, self._now_ms())
        self._written[register] = data

    def _encode(self, register: Register, values: dict[str, list[float]]) -> bytes:
        match register.quantity:
            case None:
                return self._written.get(register) or register.pack(register.initial)
            case "scale_factor":
                return register.pack(self._exponents.get(register, register.initial))
            case "unit_id":
                return register.encode(self._unit)
            case "serial":
                return register.pack(register.serial(self._number))
        factor, value = self._map.scale_factors.get(register), values[register.quantity][register.phase]
        return register.encode(value / 10.0 ** (self._exponents[factor] if factor else 0) + 0.0)

    def _fit_scale_factors(self, values: dict[str, list[float]]) -> None:
        """A scale factor grows when a value would not fit, and never shrinks."""
        for register, factor in self._map.scale_factors.items():
            if register.quantity in values and not register.is_counter:
                value = abs(values[register.quantity][register.phase])
                while value > 0 and math.isnan(
                    register.number(register.encode(value / 10.0 ** self._exponents[factor]))
                ):
                    self._exponents[factor] += 1


def _at_night(register: Register) -> bytes | None:
    """What an inverter that sleeps shows in place of a measurement: a counter of 0, or "not available"."""
    if register.is_counter:
        return bytes(2 * register.words)
    if register.quantity not in MEASUREMENTS:
        return None
    return register.pack(-(1 << 16 * register.words - 1)) if register.spec.type[0] == "i" else register.blank


class _MeterBank(RegisterBank):
    profile: MeterProfile

    def answer(self, request: Request, *, lacks_optional: bool = False) -> bytes:
        spec = self.profile.spec
        if request.function in (3, 4) and request.function in spec.link.functions and request.well_formed:
            if (code := spec.model_code) and request.size == 1 and code.address in (None, request.address):
                return code.value.to_bytes(2)
            if spec.meter.even_reads and (request.address % 2 or request.size % 2):
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        return super().answer(request)
