"""One port's firmware and physics, as the device behind a register bank."""

from collections.abc import Sequence

from charger_drivers.modbus.server.encoding import Encoded, encode_condition, encode_electrical, plan_encoding
from charger_drivers.modbus.server.firmware import Firmware
from charger_drivers.modbus.server.snapshot import Snapshot
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.profiles.vocabulary import MEASUREMENTS
from charger_drivers.registers.register import reverse_words


class EmulatedSocket(Snapshot):
    """A `Device` that renews its snapshot at each read."""

    __slots__ = ("_is_fed_by_requests",)

    def __init__(self, firmware: Firmware, port: int, sockets: tuple[int, ...]) -> None:
        super().__init__(firmware, port, sockets)
        self._is_fed_by_requests = "any-request" in self.profile.watchdog.fed_by

    def is_powered(self) -> bool:
        """Whether the port is not rebooting."""
        return bool(self.chargers.powered[self.port])

    def note_request(self) -> None:
        """Feed the watchdog, on a make where any request does."""
        if self._is_fed_by_requests:
            self.firmware.feed(self.port)

    def read(self, registers: tuple[ChargerRegister, ...]) -> Sequence[bytes]:
        """Encode registers from the port's state now, with the writes so far applied."""
        port, chargers, meters = self.port, self.chargers, self.meters
        if self.firmware.unapplied_a:
            self.firmware.apply_before_reading(self.sockets)
        self.now_ms = now_ms = chargers.now_ms()
        self.state, self.total_w, phase_a, self.phases, self.true_kwh = chargers.shown_flow(port, now_ms)
        self.unavailable = meters.unavailable[port]

        encoding = plan_encoding(registers, self.profile)
        encoded: Encoded = encode_condition(encoding, self.condition()) if encoding.of_condition else ()
        if encoding.of_electrical:
            encoded += encode_electrical(
                encoding, self.total_w, phase_a, self.phases, self.unavailable, self.wiring
            )
        for value_of, argument, encoders in encoding.of_snapshot:
            value = value_of(self, argument)
            for encode in encoders:
                encoded += (encode(value),)
        if encoding.reorder:
            encoded = encoding.reorder(encoded)

        if meters.absent[port]:
            return list(map(self._without_meter, registers, encoded))
        if meters.words_swapped[port]:
            return list(map(_with_counter_swapped, registers, encoded))
        return encoded

    def write(self, register: ChargerRegister, data: bytes) -> None:
        """Pass a write to the firmware."""
        self.firmware.write(self.port, register, data)

    def _without_meter(self, register: ChargerRegister, data: bytes) -> bytes:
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


def _with_counter_swapped(register: ChargerRegister, data: bytes) -> bytes:
    return reverse_words(data) if register.is_counter else data
