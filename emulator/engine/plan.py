"""Everything about a run that can be read and checked before anything is started or written."""

import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from emulator.allocation.schedulers import Scheduler, make_scheduler
from emulator.allocation.scheme import Scheme
from emulator.checks.allowances import Allowances
from emulator.engine.demand import Demand, generated_demand, recorded_demand, refuse_reversed_rows
from emulator.engine.layout import Layout, lay_out
from emulator.engine.options import Options
from emulator.engine.timeline import Injection, build_timeline
from emulator.engine.unused_keys import unused_keys
from emulator.randomness import stream
from scenarios.arrivals import generate_arrivals
from scenarios.errors import InputError
from scenarios.fields import format_duration
from scenarios.loader import LoadedScenario
from scenarios.readers.series import read_carbon, read_price
from scenarios.records import Flag, Rate, SessionLog
from scenarios.schema import Scenario
from stations.arrays import MS_PER_HOUR, Bools, Ints
from stations.pilot import MIN_CURRENT_A

DEFAULT_START_MS = 1_767_571_200_000  # 2026-01-05, a Monday
DEFAULT_DURATION_MS = 30 * 24 * MS_PER_HOUR
# What "until it is stopped" stands for.
OPEN_ENDED_MS = 3650 * 24 * MS_PER_HOUR
MOST_INTERVALS = 20_000_000
FASTEST = 1e7


@dataclass(frozen=True)
class Plan:
    name: str
    scenario: Scenario
    options: Options
    speed: float | None
    start_ms: int
    end_ms: int
    zone: ZoneInfo
    layout: Layout
    writable: Bools
    carbon: Rate
    price: Rate | None
    log: SessionLog | None
    demand: Demand | None
    scheme: Scheme | None
    scheduler: Scheduler | None  # None: uncontrolled
    timeline: tuple[Injection, ...]
    phase_switches: tuple[tuple[int, Ints, int], ...]  # time, ports, phases
    warnings: tuple[str, ...]

    @property
    def open_ended(self) -> bool:
        return self.end_ms - self.start_ms == OPEN_ENDED_MS

    @property
    def parks_cars(self) -> bool:
        """Whether each port starts with a car, for want of any from the scenario."""
        serving = self.options.serving
        return bool(serving and serving.parked_cars and not self.scenario.has_demand)

    @cached_property
    def vehicle_names(self) -> tuple[str, ...]:
        if self.demand:
            return self.demand.vehicle_names
        count = self.scenario.fleet.count if self.scenario.fleet else len(self.layout) * self.parks_cars
        return tuple(map(str, range(1, count + 1)))

    @property
    def flags(self) -> list[Flag]:
        """What was doubtful in the input files."""
        return [
            flag for each in (self.log, self.carbon, self.price) if each is not None for flag in each.flags
        ]

    @property
    def reaction_ms(self) -> int:
        if self.scenario.car_reaction is not None:
            return self.scenario.car_reaction
        return 2000 if self.options.serving else 0

    @property
    def settle_ms(self) -> int:
        """How long a car may take to come down to a lower limit."""
        if self.scenario.control.settle is not None:
            return self.scenario.control.settle
        # The standards give a car 5 s.
        return max(self.reaction_ms, 6000 if self.layout.real.any() else 0)


def make_plan(loaded: LoadedScenario, options: Options, resumed_start_ms: int | None = None) -> Plan:
    scenario, warnings = loaded.scenario, list[str]()
    speed = _speed(scenario, options, warnings)
    log = _read_log(scenario)
    start_ms, end_ms = _span(scenario, options, log, resumed_start_ms)
    zone = ZoneInfo(scenario.timezone or "UTC")
    carbon = read_carbon(scenario.carbon, start_ms, end_ms, zone.key)
    price = read_price(scenario.price, start_ms, end_ms, zone.key) if scenario.price else None

    with _blaming(loaded.label):
        _check_purpose(scenario, options, speed, end_ms - start_ms)
        layout = lay_out(scenario, loaded.folder, log)
        warnings += layout.warnings
        warnings += unused_keys(scenario, loaded.folder)
        if options.serving and speed and scenario.verdict:
            warnings += _too_fast_to_judge(
                scenario, layout, speed, end_ms - start_ms, options.serving.by_hand
            )
        writable = ~layout.real | options.allow_writes
        if not writable.all():
            warnings.append("Real chargers are only watched. Pass --allow-writes to control them.")
        demand = scheme = scheduler = None
        if log is not None and scenario.sessions:
            demand = recorded_demand(log, scenario.sessions.efficiency, layout, start_ms, end_ms)
            if demand.set_aside:
                warnings.append(f"{len(demand.set_aside):,} rows of {log.source.name} were set aside.")
        elif scenario.arrivals:
            rng = stream(scenario.seed, "arrivals")
            made = generate_arrivals(scenario.arrivals, start_ms, end_ms, zone, rng)
            demand = generated_demand(made, scenario.arrivals.queue)
        elif scenario.fleet and writable.any():
            scheme = Scheme(
                scenario.fleet,
                scenario.control,
                Counter(layout.ratings.level[writable].tolist()),
                seed=scenario.seed,
                start_ms=start_ms,
                end_ms=end_ms,
                zone=zone,
                folder=loaded.folder,
            )
        switches = [
            (start_ms + switch.at, layout.select(switch.ports, f"phase_switches.{n}.ports"), switch.phases)
            for n, switch in enumerate(scenario.phase_switches)
        ]
        if scenario.control.scheduler != "uncontrolled":
            scheduler = make_scheduler(scenario.control.scheduler, loaded.folder)
            car_phases = (
                scenario.fleet.phases
                if scenario.fleet
                else demand.cars.phases.min(initial=3)
                if demand
                else 3
            )
            _check_limits(layout, 1 if switches else int(car_phases), warnings)
        timeline = build_timeline(scenario, layout, start_ms, end_ms)

    return Plan(
        name=loaded.name,
        scenario=scenario,
        options=options,
        speed=speed,
        start_ms=start_ms,
        end_ms=end_ms,
        zone=zone,
        layout=layout,
        writable=writable,
        carbon=carbon,
        price=price,
        log=log,
        demand=demand,
        scheme=scheme,
        scheduler=scheduler,
        timeline=timeline,
        phase_switches=tuple(sorted(switches, key=lambda switch: switch[0])),
        warnings=tuple(warnings),
    )


@contextmanager
def _blaming(label: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _speed(scenario: Scenario, options: Options, warnings: list[str]) -> float | None:
    if options.speed is None:
        return 1.0 if options.serving or scenario.has_endpoints else None
    if not 0 < options.speed <= FASTEST:
        raise InputError(f"--speed {options.speed:g}: it must be above 0 and at most {FASTEST:,.0f}.")
    if scenario.has_endpoints and options.speed != 1:
        warnings.append(
            "Real chargers meter in real time: with --speed, their times in the ledger are scaled."
        )
    return options.speed


def _read_log(scenario: Scenario) -> SessionLog | None:
    if scenario.sessions is None:
        return None
    from scenarios.readers.sessions import read_sessions

    log = read_sessions(scenario.sessions, scenario.timezone, for_replay=True)
    refuse_reversed_rows(log, scenario.sessions)
    if not len(log):
        first = "".join(f" Row {row}: {reason}." for row, reason, _ in log.set_aside[:1])
        raise InputError(f"{scenario.sessions.file}: there is no session to replay.{first}")
    return log


def _span(
    scenario: Scenario, options: Options, log: SessionLog | None, resumed_start_ms: int | None
) -> tuple[int, int]:
    live = scenario.has_endpoints or options.serving is not None
    if scenario.start is not None:
        start = scenario.start
        start = start if start.tzinfo else start.replace(tzinfo=ZoneInfo(scenario.timezone or "UTC"))
        start_ms = round(start.timestamp() * 1000)
    elif log is not None:
        start_ms = int(log.start_ms.min())
    elif live:
        start_ms = resumed_start_ms or int(time.time()) * 1000
    else:
        start_ms = DEFAULT_START_MS

    if scenario.duration is not None:
        return start_ms, start_ms + scenario.duration
    if log is not None:
        return start_ms, max(int(log.end_ms.max()), start_ms + 1000)
    return start_ms, start_ms + (OPEN_ENDED_MS if live and not scenario.has_demand else DEFAULT_DURATION_MS)


def _check_purpose(scenario: Scenario, options: Options, speed: float | None, duration_ms: int) -> None:
    if options.serving and scenario.has_endpoints:
        raise InputError("`serve` emulates chargers, and this scenario has real endpoints. Use `run`.")
    if not (options.serving or scenario.has_demand or scenario.has_endpoints):
        raise InputError("no cars come to this station. Add a [fleet], [sessions] or [arrivals] section.")
    steps = {"meter_interval": scenario.meter_interval, "control.interval": scenario.control.interval}
    if scenario.fleet:
        steps["control.period"] = scenario.control.period
    for key, step_ms in steps.items():
        if speed is None and duration_ms // step_ms > MOST_INTERVALS:
            raise InputError(
                f"{key}: {format_duration(step_ms)} makes {duration_ms // step_ms:,} steps in this run, "
                f"and the limit is {MOST_INTERVALS:,}."
            )


def _too_fast_to_judge(
    scenario: Scenario, layout: Layout, speed: float, duration_ms: int, by_hand: bool
) -> Iterator[str]:
    """What a verdict at this speed judges differently from one in real time."""
    reaction_ms = scenario.verdict.reaction if scenario.verdict else 0
    wall_ms = Allowances(reaction_ms, speed, 0, duration_ms).reaction_ms / speed
    if wall_ms < reaction_ms - 1e-6:
        yield (
            f"At --speed {speed:g} the controller has {wall_ms / 1000:.3g} s on the wall clock to react, not "
            f"verdict.reaction's {format_duration(reaction_ms)}. If it is slower than that, lower the speed."
        )
    watchdog_s = max(profile.watchdog.timeout_s for profile in set(layout.profiles))
    if scenario.modbus.watchdogs == "auto" and not by_hand and duration_ms / speed < watchdog_s * 1000:
        yield (
            f"The run is over in {duration_ms / speed / 1000:.3g} s, before a watchdog of {watchdog_s:g} s "
            "can expire. To test that they are fed, lower the speed or set modbus.watchdogs=simulated."
        )


def _check_limits(layout: Layout, fewest_phases: int, warnings: list[str]) -> None:
    site, ports = layout.site, np.arange(len(layout))
    least_a = np.ceil(MIN_CURRENT_A / layout.step_a - 1e-9) * layout.step_a
    least = site.weights(ports, np.minimum(layout.ratings.phases, fewest_phases)) * least_a
    too_low = least > site.limits[:, None] + 1e-9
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
        warnings.append(f"{int(starved.sum())} ports may never charge: {cause}.")
