"""The devices that a fault's effect acts on."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from charger_drivers.emulated import EmulatedChargers
from charger_drivers.meters.emulated import EmulatedMeter
from scenarios.fault_kinds import FAULT_KINDS
from stations.arrays import Ints
from stations.supply import Supply


class Wires(Protocol):
    """A server whose connections can be made to misbehave."""

    def set_wire_fault(
        self, ports: Ints, kind: str, active: bool, *, delay_s: float, jitter_s: float
    ) -> None: ...


class EmulatedDevices(NamedTuple):
    """All that can be given a fault."""

    chargers: EmulatedChargers
    site_meters: Mapping[int, EmulatedMeter]
    supply: Supply
    wires: Wires | None  # None where the ports are driven in process
    timeout_ms: int  # the client's, which sets the default delays


class FaultTarget:
    """Some ports, or one site meter, on which the same faults of one kind are in force."""

    def __init__(self, devices: EmulatedDevices, kind: str, ports: Ints) -> None:
        self._devices, self._kind, self.ports = devices, kind, ports
        self.chargers, self.meters = devices.chargers, devices.chargers.meters
        self.now_ms, self.active = devices.chargers.now_ms(), False

    @property
    def site_meter(self) -> EmulatedMeter:
        return self._devices.site_meters[self.ports.item()]

    def apply(self, faults: Sequence[Mapping[str, Any]]) -> None:
        """Give the devices the joint effect of the faults with these settings. With none, the kind ends."""
        self.active, kind, values = bool(faults), FAULT_KINDS[self._kind], []
        for name, (default, join) in kind.settings.items():
            usual = default(self._devices.timeout_ms) if callable(default) else default
            values.append(join([usual if each.get(name) is None else each[name] for each in faults]))
        kind.effect(self, *values)

    def set_quirks(self, **quirks: float) -> None:
        self.chargers.station.set_quirks(self.ports, self.now_ms, **quirks)

    def draw_standby(self, power_w: float) -> None:
        ports = self.ports
        self.meters.set_standby(ports, power_w, self.now_ms)
        line_a = np.zeros((len(ports), 3))
        self._devices.supply.note_real_ports(ports, self.meters.standby_w[ports], line_a, self.now_ms)

    def disturb_wire(self, delay_ms: float = 0, jitter_ms: float = 0, *, costs_readings: bool) -> None:
        if wires := self._devices.wires:
            timing = {"delay_s": delay_ms / 1000, "jitter_s": jitter_ms / 1000}
            wires.set_wire_fault(self.ports, self._kind, self.active, **timing)
        elif costs_readings:
            self.chargers.cut_off[self.ports] = self.active

    def remove_registers(self, names: list[str]) -> None:
        if remove := getattr(self._devices.wires, "set_missing_registers", None):
            remove(self.ports, names)
