"""Refusing a run that cannot work, and warning of one that will not show what its user expects."""

from collections.abc import Iterator

import numpy as np

from emulator.setup.demand import Demand
from emulator.setup.layout import Layout
from emulator.setup.options import Options
from emulator.setup.premises import Premises
from emulator.setup.timing import Timing
from scenarios.errors import InputError
from scenarios.fields import format_duration
from scenarios.schema import Scenario
from stations.arrays import MS_PER_HOUR

MOST_INTERVALS = 20_000_000
_MOST_OUT_OF_REACH = 0.1


def check_purpose(scenario: Scenario, options: Options, timing: Timing) -> None:
    """Refuse a scenario that does not suit the command, or that would never end."""
    duration_ms = timing.end_ms - timing.start_ms
    if options.serving and scenario.has_endpoints:
        raise InputError(
            "`serve` emulates chargers and meters, and this scenario has real endpoints. Use `run`."
        )
    if not (options.serving or scenario.has_demand or scenario.has_endpoints):
        raise InputError("no cars come to this station. Add a [fleet], [sessions] or [arrivals] section.")
    steps = {"meter_interval": scenario.meter_interval, "control.interval": scenario.control.interval}
    if scenario.fleet:
        steps["control.period"] = scenario.control.period
    for key, step_ms in steps.items():
        if timing.speed is None and duration_ms // step_ms > MOST_INTERVALS:
            raise InputError(
                f"{key}: {format_duration(step_ms)} makes {duration_ms // step_ms:,} steps in this run, "
                f"and the limit is {MOST_INTERVALS:,}."
            )


def check_limits(
    scenario: Scenario, layout: Layout, premises: Premises, demand: Demand | None
) -> Iterator[str]:
    """Warn of ports whose least current never fits, and refuse a station that has no other."""
    if scenario.control.scheduler == "uncontrolled" or premises.stand_ins:
        return
    car_phases = (
        scenario.fleet.phases if scenario.fleet else demand.cars.phases.min(initial=3) if demand else 3
    )
    fewest_phases = 1 if scenario.phase_switches or scenario.control.scheduler == "solar" else car_phases
    site, ports = layout.site, np.arange(len(layout))
    least = site.weights(ports, np.minimum(layout.ratings.phases, fewest_phases)) * layout.ratings.min_a
    # A roof adds to what a limit leaves.
    roof = premises.phase_load(premises.solar.peak_kw if premises.solar else np.zeros(3))
    too_low = least > (site.limits - site.base_load(np.zeros((2, 3)), roof))[:, None] + 1e-9
    starved = too_low.any(axis=0)
    if starved.any():
        row = int(too_low.any(axis=1).argmax())
        unit = site.units[row]
        cause = (
            f"the {site.names[row]} limit of {site.limits[row]:g} {unit} is below the "
            f"{least[row][too_low[row]].min():.3g} {unit} that one port takes at its lowest current"
        )
        if starved.all():
            raise InputError(f"{cause}, so no car could charge.")
        yield f"{int(starved.sum())} ports may never charge: {cause}."


def speed_warnings(scenario: Scenario, options: Options, timing: Timing, layout: Layout) -> Iterator[str]:
    """What a run at this speed does differently from one in real time."""
    speed = timing.speed or 1
    if scenario.has_endpoints and speed != 1:
        yield "Real devices meter in real time: with --speed, their times in the ledger are scaled."
    by_ocpp = options.serving and options.serving.ocpp_url
    if by_ocpp and speed != 1 and scenario.ocpp.clock != "station":
        yield (
            f"At --speed {speed:g} the meters count {speed:g} times as fast as the OCPP timestamps, "
            "which follow the wall clock. Set ocpp.clock=station to make them agree."
        )
    if not (options.serving and scenario.verdict):
        return
    run_s = (timing.end_ms - timing.start_ms) / speed / 1000
    watchdog_s = max(profile.watchdog.timeout_s for profile in set(layout.profiles))
    if scenario.modbus.watchdogs == "auto" and not (timing.by_hand or by_ocpp) and run_s < watchdog_s:
        yield (
            f"The run is over in {run_s:.3g} s, before a watchdog of {watchdog_s:g} s can expire. "
            "To test that they are fed, lower the speed or set modbus.watchdogs=simulated."
        )


def real_energy_warnings(scenario: Scenario, layout: Layout) -> Iterator[str]:
    """What would make the books of real chargers differ from what their owner has to report."""
    if not layout.real.any():
        return
    if scenario.carbon.is_stand_in:
        yield (
            f"The scenario gives no [carbon], so CO₂ is booked at a constant {scenario.carbon.g_per_kwh:g} "
            "g/kWh. That is a default, not your grid's figure."
        )
    if scenario.start or scenario.sessions:
        yield (
            f"The run's clock begins at {'`start`' if scenario.start else 'the first session'}, so real "
            "energy is booked at the scenario's times and intensities, not at those of today."
        )


def slow_port_warnings(layout: Layout, demand: Demand) -> Iterator[str]:
    """One warning if the ports could not give a replayed log's energy even with no limit and no queue."""
    max_kw = layout.ratings.max_kw
    hours = (demand.departure_ms - demand.arrival_ms) / MS_PER_HOUR
    wanted_kwh = demand.cars.wanted_kwh
    short_kwh = np.maximum(
        wanted_kwh - np.where(demand.port < 0, max_kw.max(), max_kw[demand.port]) * hours, 0
    )
    if short_kwh.sum() > _MOST_OUT_OF_REACH * wanted_kwh.sum():
        yield (
            f"The ports are too slow for the log: at up to {max_kw.max():.3g} kW they cannot give "
            f"{short_kwh.sum():,.0f} of its {wanted_kwh.sum():,.0f} kWh within the stays. Set volts, amps "
            "and phases in [[ports]], or book the log as it was recorded with `chargeloop account`."
        )


def late_curtailments(scenario: Scenario, start_ms: int, end_ms: int) -> Iterator[str]:
    """One warning for the curtailments that the run does not reach."""
    if late := [each.at for each in scenario.site.curtailments if start_ms + each.at >= end_ms]:
        yield (
            f"site.curtailments: the run lasts {format_duration(end_ms - start_ms)}, so those from "
            f"{format_duration(min(late))} on have no effect."
        )


def site_warnings(scenario: Scenario, options: Options, layout: Layout, premises: Premises) -> Iterator[str]:
    """What will not go as its user may expect, at a site with a building or a roof."""
    site, building, solar = layout.site, premises.building, premises.solar
    if scenario.control.scheduler == "solar" and not (options.serving or premises.has_roof):
        yield "The scheduler 'solar' has no surplus to follow, because there is no [solar] section."
    is_planned = scenario.control.scheduler == "optimal" and not options.serving
    stores_sun = (
        premises.emulates_storage and scenario.storage and scenario.storage.mode == "self-consumption"
    )
    if stores_sun and not (premises.has_roof or is_planned):
        yield 'The battery has no surplus to store. Add [solar], or set storage.mode = "peak-shaving".'
    if options.serving and premises.has_flows and not premises.meters:
        yield "Your controller cannot see the building or the roof. Add a [[meters]] section."
    if (
        not options.serving
        and premises.has_building
        and not building
        and len(site)
        and not (scenario.building and scenario.building.peak_kw is not None)
    ):
        yield (
            "If the real meter is lost, the building is taken to draw the most that it has been seen to. "
            "For a safer budget, set building.peak_kw."
        )
    if site.feeders and site.limit_kw is None:
        for name, section in (("building", scenario.building), ("solar", scenario.solar)):
            if section and section.feeder is None:
                yield f"No limit applies to [{name}]: the site has none, and {name}.feeder is not set."
    if solar:
        export = -site.base_load(np.zeros((2, 3)), premises.phase_load(solar.peak_kw))
        for row in np.flatnonzero((export > site.limits) & site.in_amps)[:1].tolist():
            yield (
                f"The roof can send {export[row]:.0f} A through {site.names[row]}, whose limit is "
                f"{site.limits[row]:g} A. That is an overload whenever too little is drawn below it."
            )
