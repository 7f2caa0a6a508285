"""When each of a scenario's faults, outages and phase switches begins, and where."""

from typing import NamedTuple

import numpy as np

from emulator.randomness import stream
from emulator.setup.layout import Layout
from scenarios.errors import InputError
from scenarios.faults import Fault
from scenarios.schema import Scenario
from stations.arrays import MS_PER_HOUR, Ints

MOST_INJECTIONS = 1_000_000
OUT_OF_SERVICE = "out-of-service"


class PhaseSwitch(NamedTuple):
    """Ports that are switched to one phase or three."""

    at_ms: int
    ports: Ints
    phases: int


class Injection(NamedTuple):
    """A fault or an outage that begins on some ports."""

    at_ms: int
    ports: Ints
    fault: Fault


def build_phase_switches(scenario: Scenario, layout: Layout, start_ms: int) -> tuple[PhaseSwitch, ...]:
    """The scenario's `[[phase_switches]]`, in order of time."""
    switches = [
        PhaseSwitch(
            start_ms + each.at, layout.select(each.ports, f"phase_switches.{number}.ports"), each.phases
        )
        for number, each in enumerate(scenario.phase_switches)
    ]
    return tuple(sorted(switches, key=lambda switch: switch.at_ms))


def build_timeline(scenario: Scenario, layout: Layout, start_ms: int, end_ms: int) -> tuple[Injection, ...]:
    """The scenario's outages and faults, in order of time. Those that come at a rate are drawn here."""
    injections = [
        Injection(
            start_ms + outage.at,
            layout.select(outage.ports, f"outages.{number}.ports"),
            Fault.model_construct(kind=OUT_OF_SERVICE, duration=outage.duration),
        )
        for number, outage in enumerate(scenario.outages)
    ]
    for number, fault in enumerate(scenario.faults):
        key = f"faults.{number}"
        ports = layout.select(fault.ports, f"{key}.ports") if fault.ports else np.flatnonzero(~layout.real)
        if layout.real[ports].any() or not len(ports):
            raise InputError(f"{key}: faults can be injected into emulated ports only.")
        if fault.per_day is None:
            injections.append(Injection(start_ms + (fault.at or 0), ports, fault))
            continue
        expected = fault.per_day * len(ports) * (end_ms - start_ms) / (24 * MS_PER_HOUR)
        if len(injections) + expected > MOST_INJECTIONS:
            raise InputError(
                f"{key}: this rate makes about {expected:,.0f} faults, and a run may have "
                f"{MOST_INJECTIONS:,}. Lower per_day, or the run's duration."
            )
        rng = stream(scenario.seed, f"fault {number}")
        count = rng.poisson(expected)
        times_ms, places = rng.integers(start_ms, end_ms, count), rng.choice(ports, (count, 1))
        injections += map(Injection, times_ms.tolist(), places, [fault] * count)
    return tuple(sorted(injections, key=lambda injection: injection.at_ms))
