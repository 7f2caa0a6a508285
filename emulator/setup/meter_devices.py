"""The scenario's `[[meters]]` as devices: each one's profile, and the address of a real one."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from charger_drivers.addresses import Address, address_at, serial_device
from charger_drivers.profiles.loading import load_meter
from charger_drivers.profiles.meters.profile import MeterProfile
from scenarios.errors import InputError
from scenarios.ports import ModbusDevice
from scenarios.schema import Scenario
from scenarios.site import MeterSpec

_SERIAL_KEYS = ("baud", "parity", "stop_bits")


class MeterDevice(NamedTuple):
    """One of `[[meters]]`. Only a real one has an address before the run."""

    profile: MeterProfile
    address: Address | None


def lay_out_meter_devices(scenario: Scenario, folder: Path) -> tuple[MeterDevice, ...]:
    """Load and check each meter's profile. Paths start from `folder`."""
    devices = []
    for number, spec in enumerate(scenario.meters):
        try:
            devices.append(_device(spec, folder))
        except InputError as error:
            raise InputError(f"meters.{number}: {error}") from None
    return tuple(devices)


def unused_link_keys(scenario: Scenario, folder: Path) -> Iterator[str]:
    """Warnings for serial settings at an endpoint that is no serial device, and the reverse."""
    sections: dict[str, tuple[ModbusDevice, ...]] = {"ports": scenario.ports, "meters": scenario.meters}
    for section, devices in sections.items():
        for number, device in enumerate(devices):
            if device.endpoint is None:
                continue
            keys: tuple[str, ...] = _SERIAL_KEYS
            cause = "the endpoint is not a serial device"
            if serial_device(device.endpoint, folder):
                keys, cause = ("framing",) * (device.framing == "tcp"), "a serial line always has RTU framing"
            for key in keys:
                if key in device.model_fields_set:
                    yield f"{section}.{number}.{key} has no effect: {cause}."


def _device(spec: MeterSpec, folder: Path) -> MeterDevice:
    profile = load_meter(spec.profile, folder)
    if profile.is_battery and spec.measures != "storage":
        raise InputError(f'{profile.name} is a battery, so it needs measures = "storage".')
    if profile.spec.meter.kind == "inverter" and spec.measures not in ("solar", "storage"):
        raise InputError(f'{profile.name} is an inverter, so it needs measures = "solar" or "storage".')
    if spec.endpoint is None:
        return MeterDevice(profile, None)
    unit = profile.unit if spec.unit is None else spec.unit
    line = profile.link.line(spec.baud, spec.parity, spec.stop_bits)
    profile.locate(address := address_at(spec.endpoint, unit, 1, spec.framing, line, folder))
    return MeterDevice(profile, address)
