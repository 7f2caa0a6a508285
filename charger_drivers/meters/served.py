"""An emulated meter as a Modbus device."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pymodbus.constants import ExcCodes

from charger_drivers.meters.emulated import Display, EmulatedMeter
from charger_drivers.meters.register_maps import MeterMap, counts_of, encode, most_counts
from charger_drivers.meters.schema import COUNTERS, BehaviourSpec, MeterSpec
from charger_drivers.modbus.server.register_bank import RefusedError, RegisterBank, Request
from charger_drivers.modbus.server.wire_faults import NOT_A_PORT
from charger_drivers.profiles.register import Register

_ASLEEP, _PRODUCING = 2, 4  # SunSpec's states of an inverter


def values_of(display: Display, behaviour: BehaviourSpec) -> dict[str, list[float]]:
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
        "frequency_hz": [60 if round(volts[0]) in (120, 208, 240, 277) else 50],
        "inverter_state": [_PRODUCING if sum(display.power_w) > 0 else _ASLEEP],
    }


class ServedMeter:
    """The device behind a meter's registers. `number` makes its serial number differ from the others'."""

    def __init__(
        self, meter: EmulatedMeter, registers: MeterMap, now_ms: Callable[[], int], unit: int, number: int
    ) -> None:
        self._meter, self._map, self._now_ms, self._unit, self._number = (
            meter,
            registers,
            now_ms,
            unit,
            number,
        )
        self._written: dict[Register, bytes] = {}
        self._exponents = {
            each: int(each.initial) for each in registers.registers if each.quantity == "scale_factor"
        }

    def make_room(self, peak_w: float, volts: float) -> None:
        """Set the scale factors for this power, since many clients read them only once."""
        third_w, none = peak_w / 3, (0.0, 0.0, 0.0)
        amps = third_w / volts
        peak = Display(
            (volts, volts, volts), (amps, amps, amps), (third_w, third_w, third_w), 0, 0, none, none
        )
        self._fit_scale_factors(values_of(peak, self._map.meter_spec.meter))

    def bank(self) -> RegisterBank:
        """Its registers, for an endpoint to serve."""
        return _MeterBank(self, NOT_A_PORT, self._map, self._map.socket_map, spec=self._map.meter_spec)

    def is_powered(self) -> bool:
        """Whether it answers."""
        return not self._meter.is_lost

    def note_request(self) -> None:
        """A meter has no watchdog."""

    def read(self, registers: tuple[Register, ...]) -> list[bytes]:
        """The bytes of these registers, all from one look at the site."""
        values = values_of(self._meter.display(self._now_ms()), self._map.meter_spec.meter)
        self._fit_scale_factors(values)
        return [self._encode(register, values) for register in registers]

    def write(self, register: Register, data: bytes) -> None:
        """Store a setting. It changes nothing else."""
        self._written[register] = data

    def _encode(self, register: Register, values: dict[str, list[float]]) -> bytes:
        match register.quantity:
            case None:
                return self._written.get(register) or register.pack(register.initial)
            case "scale_factor":
                return register.pack(self._exponents[register])
            case "unit_id":
                return encode(register, self._unit)
            case "serial":
                text, digits = str(register.initial), str(self._number)
                return register.pack(text[: -len(digits)] + digits)
        factor = self._map.scale_factors.get(register)
        return encode(
            register, values[register.quantity][register.phase], self._exponents[factor] if factor else 0
        )

    def _fit_scale_factors(self, values: dict[str, list[float]]) -> None:
        """A scale factor grows when a value would not fit, and never shrinks."""
        for register, factor in self._map.scale_factors.items():
            if register.quantity in values and register.quantity not in COUNTERS:
                value, most = abs(values[register.quantity][register.phase]), most_counts(register) - 1
                while counts_of(register, value, self._exponents[factor]) > most:
                    self._exponents[factor] += 1


@dataclass(frozen=True, slots=True, kw_only=True)
class _MeterBank(RegisterBank):
    spec: MeterSpec

    def answer(self, request: Request, *, lacks_optional: bool = False) -> bytes:
        if (
            request.function in (3, 4)
            and request.function in self.spec.link.functions
            and request.well_formed
        ):
            code = self.spec.model_code
            if code and request.size == 1 and code.address in (None, request.address):
                return code.value.to_bytes(2)
            if self.spec.meter.even_reads and (request.address % 2 or request.size % 2):
                raise RefusedError(ExcCodes.ILLEGAL_ADDRESS)
        return RegisterBank.answer(self, request)
