"""When each of a scenario's faults, outages and phase switches begins, and where."""

from typing import NamedTuple

import numpy as np

from emulator.core.randomness import stream
from emulator.setup.layout import Layout
from emulator.setup.options import Options
from emulator.setup.premises import Premises
from scenarios.errors import InputError
from scenarios.fault_kinds import FAULT_KINDS, OUT_OF_SERVICE
from scenarios.faults import Fault, is_site_meter_fault
from scenarios.schema import Scenario
from stations.arrays import DAY_MS, Ints

MOST_INJECTIONS = 1_000_000


class PhaseSwitch(NamedTuple):
    """Ports that are switched to one phase or three."""

    at_ms: int
    ports: Ints
    phases: int


class Injection(NamedTuple):
    """A fault or an outage that begins on some ports, or on some of the site's meters."""

    at_ms: int
    ports: Ints
    fault: Fault


def why_without_effect(kind: str, options: Options) -> str | None:
    """Why this kind of fault can do nothing under these options, if that is so."""
    if options.emulates_ocpp:
        return "OCPP has nothing like it" if FAULT_KINDS[kind].modbus_only else None
    return "the emulated ports do not speak OCPP" if FAULT_KINDS[kind].group == "ocpp" else None


def build_phase_switches(scenario: Scenario, layout: Layout, start_ms: int) -> tuple[PhaseSwitch, ...]:
    """The scenario's `[[phase_switches]]`, in order of time."""
    switches = [
        PhaseSwitch(
            start_ms + each.at, layout.select(each.ports, f"phase_switches.{number}.ports"), each.phases
        )
        for number, each in enumerate(scenario.phase_switches)
    ]
    return tuple(sorted(switches, key=lambda switch: switch.at_ms))


def build_timeline(
    scenario: Scenario, layout: Layout, premises: Premises, options: Options, start_ms: int, end_ms: int
) -> tuple[Injection, ...]:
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
        if is_site_meter_fault(fault.kind):
            meters = premises.emulated_meters(fault.meters, key)
            injections += _draw(scenario, number, meters, (start_ms, end_ms), len(injections))
            continue
        if why_without_effect(fault.kind, options):
            continue
        ports = layout.select(fault.ports, f"{key}.ports") if fault.ports else np.flatnonzero(~layout.real)
        if layout.real[ports].any() or not len(ports):
            raise InputError(f"{key}: faults can be injected into emulated ports only.")
        for name in fault.registers or ():
            if not any(profile.named(name) for profile in {layout.profiles[port] for port in ports.tolist()}):
                raise InputError(
                    f"{key}.registers: these ports have no register '{name}'. "
                    "`chargeloop profiles NAME` lists them."
                )
        injections += _draw(scenario, number, ports, (start_ms, end_ms), len(injections))
    return tuple(sorted(injections, key=lambda injection: injection.at_ms))


def _draw(
    scenario: Scenario, number: int, places: Ints, span_ms: tuple[int, int], so_far: int
) -> list[Injection]:
    fault, (start_ms, end_ms) = scenario.faults[number], span_ms
    if fault.per_day is None:
        return [Injection(start_ms + (fault.at or 0), places, fault)]
    expected = fault.per_day * len(places) * (end_ms - start_ms) / DAY_MS
    if so_far + expected > MOST_INJECTIONS:
        raise InputError(
            f"faults.{number}: this rate makes about {expected:,.0f} faults, and a run may have "
            f"{MOST_INJECTIONS:,}. Lower per_day, or the run's duration."
        )
    rng = stream(scenario.seed, f"fault {number}")
    count = rng.poisson(expected)
    times_ms, chosen = rng.integers(start_ms, end_ms, count), rng.choice(places, (count, 1))
    return list(map(Injection, times_ms.tolist(), chosen, [fault] * count))
