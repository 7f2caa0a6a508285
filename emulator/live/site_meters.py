"""The site's meters in a live station: finding them by name, and what they show."""

from collections import Counter
from pathlib import PurePath

from charger_drivers.addresses import Address
from emulator.engine.simulation import Simulation
from emulator.live.errors import NoSuchMeterError
from emulator.live.views import MeterView
from scenarios.errors import InputError, suggestion
from stations.arrays import finite


class MeterObserver:
    """Builds the views of the meters that the scenario declares. A `meter` is a number in the plan."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation = simulation
        meters = simulation.plan.premises.meters
        self._specs = {number: each.spec for number, each in enumerate(meters) if each.declared}
        self.numbers = {spec.name: number for number, spec in self._specs.items()}

    def find(self, name: str | int | None) -> int:
        """Return the number of the meter with this name. None stands for the only one."""
        if not self.numbers:
            raise NoSuchMeterError("The site has no meter. Add a [[meters]] section to the scenario.")
        if name is None:
            first, *others = self.numbers
            if others:
                raise InputError(f"The site has {len(self.numbers)} meters. Name one, as in meter='{first}'.")
            name = first
        if str(name) not in self.numbers:
            raise NoSuchMeterError(f"There is no meter '{name}'. {suggestion(str(name), self.numbers)}")
        return self.numbers[str(name)]

    def address(self, meter: int) -> Address | None:
        """Return where the meter is on Modbus, or None if it is read in process."""
        meters = self._simulation.connections.meters
        return meters.addresses.get(meter) if meters else None

    def all(self) -> list[MeterView]:
        """Return a view of each meter."""
        return [self.one(meter) for meter in self._specs]

    def one(self, meter: int) -> MeterView:
        """Return what the meter shows, beside the truth and its faults."""
        simulation, spec = self._simulation, self._specs[meter]
        connections, is_real = simulation.connections, spec.endpoint is not None
        metering = simulation.parts.site_metering
        shown = connections.meters.shown(meter) if connections.meters else "it has not been read"
        flow, silence = (None, shown) if isinstance(shown, str) else (shown, None)
        watch = metering.watches.get(meter) if metering else None
        in_force = simulation.parts.faults.in_force(at_meters=True)
        faults = Counter(each["settings"]["kind"] for each in in_force if meter in each["ports"])
        return MeterView(
            name=spec.name,
            measures=spec.measures,
            profile=PurePath(spec.profile).name,
            real=is_real,
            address=str(address) if (address := self.address(meter)) else None,
            power_w=flow and sum(flow.power_w),
            current_a=flow and list(flow.current_a),
            import_kwh=flow and finite(flow.import_kwh),
            export_kwh=flow and finite(flow.export_kwh),
            true_power_w=None
            if is_real
            else sum(connections.points[meter].flow(simulation.clock.now_ms()).power_w),
            faults=sorted(faults),
            fault_counts=faults,
            problem=silence or (watch and watch.doubt) or None,
        )
