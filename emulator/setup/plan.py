"""Everything about a run that can be read and checked before anything is started or written."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from charger_drivers.interface import SafeCurrent
from emulator.core.randomness import stream
from emulator.setup.demand import Demand, generated_demand, listed_demand, read_log, recorded_demand
from emulator.setup.kept_meters import KeptMeters, read_kept_meters
from emulator.setup.layout import Layout, lay_out
from emulator.setup.meter_devices import MeterDevice, lay_out_meter_devices, unused_link_keys
from emulator.setup.ocpp_warnings import ocpp_warnings
from emulator.setup.options import Options
from emulator.setup.peak_level import peak_level_kw
from emulator.setup.premises import Premises, lay_out_premises
from emulator.setup.safe_currents import paused_port_warnings, safe_currents, writable_ports
from emulator.setup.sanity import (
    check_limits,
    check_purpose,
    late_curtailments,
    real_energy_warnings,
    site_warnings,
    slow_port_warnings,
    speed_warnings,
)
from emulator.setup.scaling import scaled_demand
from emulator.setup.timeline import Injection, PhaseSwitch, build_phase_switches, build_timeline
from emulator.setup.timing import Timing, make_timing
from emulator.setup.uncertainty import Forecasts, make_forecasts
from emulator.setup.unused_keys import unused_changes, unused_keys
from scenarios.arrivals import generate_arrivals
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario
from scenarios.readers.series import read_carbon, read_price
from scenarios.records import Flag, Rate, SessionLog
from scenarios.schema import Scenario
from stations.arrays import Bools, Floats
from stations.storage import peak_shaving


@dataclass(frozen=True)
class Plan:
    """A scenario with its files read and its ports laid out. Its arrays are read-only."""

    name: str
    label: str  # how messages refer to the scenario
    folder: Path  # where its plug-ins may lie
    scenario: Scenario
    options: Options
    timing: Timing
    zone: ZoneInfo
    layout: Layout
    premises: Premises
    meter_devices: tuple[MeterDevice, ...]  # of the meters that the scenario declares
    kept_meters: KeptMeters
    writable: Bools
    safe_currents: dict[int, SafeCurrent]  # of the real ports
    carbon: Rate
    price: Rate | None
    forecasts: Forecasts
    log: SessionLog | None
    demand: Demand | None
    timeline: tuple[Injection, ...]
    phase_switches: tuple[PhaseSwitch, ...]
    warnings: tuple[str, ...]

    @property
    def parks_cars(self) -> bool:
        """Whether each port starts with a car, because the scenario brings none."""
        serving = self.options.serving
        return bool(serving and serving.parked_cars and not self.scenario.has_demand)

    @cached_property
    def vehicle_names(self) -> tuple[str, ...]:
        """The name of each vehicle, from number 1 on."""
        if self.demand:
            return self.demand.vehicle_names
        count = self.scenario.fleet.count if self.scenario.fleet else len(self.layout) * self.parks_cars
        return tuple(map(str, range(1, count + 1)))

    @cached_property
    def amps_per_unit(self) -> Floats:
        """What turns a load on each limit into amps. One in kW is taken to be on three phases."""
        return np.where(self.layout.site.in_amps, 1, 1000 / 3 / self.premises.volts)

    @property
    def flags(self) -> list[Flag]:
        """What was doubtful in the input files."""
        return [flag for each in self.inputs.values() for flag in each.flags]

    @property
    def inputs(self) -> dict[str, SessionLog | Rate]:
        """The log and the series that the scenario has, by the names of their sections."""
        building, solar = (
            each.forecast if each else None for each in (self.premises.building, self.premises.solar)
        )
        inputs = {
            "sessions": self.log,
            "carbon": self.carbon,
            "price": self.price,
            "building": building,
            "solar": solar,
        }
        return {name: each for name, each in inputs.items() if each is not None}


def make_plan(loaded: LoadedScenario, options: Options, resumed_start_ms: int | None = None) -> Plan:
    """Read and check all input. Raises `InputError` for anything that would stop the run."""
    scenario = loaded.scenario
    log = read_log(scenario.sessions, scenario.timezone) if scenario.sessions else None
    timing = make_timing(scenario, options, log, resumed_start_ms)
    span_ms, zone = (timing.start_ms, timing.end_ms), ZoneInfo(scenario.timezone or "UTC")
    carbon = read_carbon(scenario.carbon, *span_ms, zone.key)
    price = read_price(scenario.price, *span_ms, zone.key) if scenario.price else None
    kept = read_kept_meters(options.serving.keep_meters if options.serving else None)

    with naming_scenario(loaded.label):
        check_purpose(scenario, options, timing)
        layout = replace(lay_out(scenario, loaded.folder, log), kept_kwh=kept.ports_kwh)
        if options.emulates_ocpp:
            # Some central systems take a meterStart of 0 for a counter that restarts with each session.
            layout = replace(layout, unstated_kwh=1000)
        premises = lay_out_premises(scenario, layout, span_ms, zone.key, own_controller=not options.serving)
        warnings = [
            *layout.warnings,
            *unused_keys(scenario),
            *unused_link_keys(scenario, loaded.folder),
            *unused_changes(scenario, options, loaded.changed_keys),
            *site_warnings(scenario, options, layout, premises),
            *speed_warnings(scenario, options, timing, layout),
            *real_energy_warnings(scenario, layout),
        ]
        writable = writable_ports(layout, options, warnings)
        safe = safe_currents(layout, premises, writes=options.allow_writes)
        warnings += paused_port_warnings(layout, premises, safe) if options.allow_writes else ()
        warnings += ocpp_warnings(scenario.ocpp, options, has_real_chargers=bool(layout.ocpp))
        demand = None
        if log is not None and scenario.sessions:
            demand = recorded_demand(log, scenario.sessions.efficiency, layout, *span_ms)
            warnings += slow_port_warnings(layout, demand)
            if demand.set_aside:
                warnings.append(f"{len(demand.set_aside):,} rows of {log.source.name} were set aside.")
            demand = scaled_demand(demand, scenario.sessions.scale or 1, span_ms, zone, scenario.seed)
        elif scenario.arrivals:
            made = generate_arrivals(scenario.arrivals, *span_ms, zone, stream(scenario.seed, "arrivals"))
            demand = generated_demand(made, scenario.arrivals.queue)
        elif scenario.cars:
            demand = listed_demand(scenario.cars, layout, *span_ms)
        if premises.emulates_storage and scenario.storage and scenario.storage.mode == "peak-shaving":
            order = peak_shaving(peak_level_kw(scenario, premises, layout, demand, span_ms))
            premises = replace(premises, storage_order=order)
        if writable.any() and not options.serving:
            warnings += check_limits(scenario, layout, premises, demand)
        warnings += late_curtailments(scenario, *span_ms)
        plan = Plan(
            name=loaded.name,
            label=loaded.label,
            folder=loaded.folder,
            scenario=scenario,
            options=options,
            timing=timing,
            zone=zone,
            layout=layout,
            premises=premises,
            meter_devices=lay_out_meter_devices(scenario, loaded.folder),
            kept_meters=kept,
            writable=writable,
            safe_currents=safe,
            carbon=carbon,
            price=price,
            forecasts=make_forecasts(scenario, carbon, price, premises, span_ms),
            log=log,
            demand=demand,
            timeline=build_timeline(scenario, layout, premises, options, *span_ms),
            phase_switches=build_phase_switches(scenario, layout, timing.start_ms),
            warnings=tuple(warnings),
        )
    _make_read_only(plan)
    return plan


@contextmanager
def naming_scenario(label: str) -> Iterator[None]:
    """Put the scenario's name in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _make_read_only(value: object) -> None:
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif is_dataclass(value):
        for member in vars(value).values():
            _make_read_only(member)
    elif isinstance(value, tuple) and value and isinstance(value[0], Injection | PhaseSwitch):
        for each in value:
            _make_read_only(each.ports)
