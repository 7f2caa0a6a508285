"""A scenario's groups of ports, laid out port by port."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from charger_drivers.addresses import Address, address_at
from charger_drivers.profiles import Profile, load_profile
from scenarios.errors import InputError
from scenarios.ports import MOST_PORTS, PortGroup
from scenarios.records import SessionLog
from scenarios.schema import Scenario
from stations.arrays import Bools, Floats, Ints
from stations.pilot import MIN_CURRENT_A
from stations.ratings import Ratings
from stations.site import Feeder, Site


@dataclass(frozen=True)
class Layout:
    """The station's ports. Tuples and arrays have one entry for each."""

    names: tuple[str, ...]
    groups: tuple[PortGroup, ...]  # each port's own
    ratings: Ratings
    profiles: tuple[Profile, ...]
    endpoints: dict[int, Address]
    ocpp: dict[int, tuple[str, int]]  # the identity and the connector of each real OCPP port
    step_a: Floats
    site: Site
    warnings: tuple[str, ...]
    kept_kwh: dict[str, float] = field(default_factory=dict)  # counters from an earlier `serve`, by name
    unstated_kwh: float = 0  # where the meters of ports without a `meter_kwh` start

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def index(self) -> dict[str, int]:
        """Each port's number, by its name."""
        return {name: port for port, name in enumerate(self.names)}

    @cached_property
    def real(self) -> Bools:
        """Which ports are real chargers."""
        return np.array([group.is_real for group in self.groups])

    @cached_property
    def over_ocpp(self) -> Bools:
        """Which ports are real chargers that connect to us."""
        return np.array([group.ocpp_id is not None for group in self.groups])

    @cached_property
    def has_meter(self) -> Bools:
        """Which ports have a meter, as far as the scenario says."""
        return np.array([group.meter for group in self.groups])

    @cached_property
    def meter_kwh(self) -> Floats:
        """What each port's lifetime meter shows at the start."""
        return np.array(
            [
                self.kept_kwh.get(
                    name, group.meter_kwh if "meter_kwh" in group.model_fields_set else self.unstated_kwh
                )
                for name, group in zip(self.names, self.groups, strict=True)
            ],
            dtype=np.float64,
        )

    def select(self, names: Sequence[str], key: str) -> Ints:
        """The ports with these names, where `3-7` is a range of numbered ones."""
        wanted: list[str] = []
        for name in names:
            span = None if name in self.index else re.fullmatch(r"(\d{1,6})-(\d{1,6})", name)
            numbers = range(int(span[1]), int(span[2]) + 1) if span else ()
            wanted += map(str, numbers) if numbers else [name]
        for name in wanted:
            if name not in self.index:
                known = f"'{self.names[0]}' to '{self.names[-1]}'"
                raise InputError(f"{key}: there is no port '{name}'. The ports are {known}.")
        return np.unique([self.index[name] for name in wanted])


def lay_out(scenario: Scenario, folder: Path, log: SessionLog | None) -> Layout:
    """Name, rate and address every port. Profiles are looked for in `folder`, and names in `log`."""
    declared = scenario.ports or (PortGroup(),)
    names: list[str] = []
    groups: list[PortGroup] = []
    profiles: list[Profile] = []
    endpoints: dict[int, Address] = {}
    ocpp: dict[int, tuple[str, int]] = {}
    currents: list[tuple[float, float, float]] = []
    warnings: list[str] = []
    for number, group in enumerate(declared):
        own_names = _names(group, f"ports.{number}", len(names), declared, log)
        if len(names) + len(own_names) > MOST_PORTS:
            raise InputError(f"ports: a station may have at most {MOST_PORTS:,} ports.")
        try:
            profile = load_profile(group.profile, folder)
            if group.endpoint is not None:
                endpoints |= {
                    len(names) + n: _address(group, profile, n, folder) for n in range(len(own_names))
                }
        except InputError as error:
            raise InputError(f"ports.{number}: {error}") from None
        if group.ocpp_id:
            ocpp |= {len(names) + n: (group.ocpp_id, (group.socket or 1) + n) for n in range(len(own_names))}
        warnings += [each for each in profile.warnings if each not in warnings]
        rating_a, step_a = _rating_and_step_a(group, profile, f"ports.{number}")
        if group.amps not in (None, rating_a):
            warnings.append(
                f"ports.{number}: the most that these can signal is {rating_a:g} A, not {group.amps:g} A."
            )
        min_a = min(round(math.ceil(group.min_a / step_a - 1e-9) * step_a, 6), rating_a)
        currents += [(rating_a, step_a, min_a)] * len(own_names)
        names += own_names
        groups += [group] * len(own_names)
        profiles += [profile] * len(own_names)
    if not names:
        raise InputError("ports: the station has no ports.")
    _refuse_repeats(names, "two ports are named")
    places = [f"{at.endpoint} unit {at.unit} socket {at.socket}" for at in endpoints.values()]
    _refuse_repeats(places, "two ports have the endpoint")
    _refuse_repeats(
        [f"{name} socket {socket}" for name, socket in ocpp.values()], "two ports have the ocpp_id"
    )

    volts, _, phases = np.array([group.rating for group in groups], dtype=np.float64).T.copy()
    amps, steps_a, least_a = np.array(currents, dtype=np.float64).T.copy()
    first_phase = [
        port % 3 if group.first_phase == "rotate" else group.first_phase - 1
        for port, group in enumerate(groups)
    ]
    levels = np.array([group.level for group in groups])
    ratings = Ratings(levels, volts, amps, phases.astype(np.int64), np.array(first_phase), min_a=least_a)
    site = Site(ratings, scenario.site.nominal_kw, _feeders(scenario, groups))
    return Layout(
        tuple(names), tuple(groups), ratings, tuple(profiles), endpoints, ocpp, steps_a, site, tuple(warnings)
    )


def _rating_and_step_a(group: PortGroup, profile: Profile, key: str) -> tuple[float, float]:
    """The highest current and the step that the make allows, so that both links see the same port."""
    make_step_a = profile.control.step_a
    step_a = round(math.ceil((group.step_a or make_step_a) / make_step_a - 1e-9) * make_step_a, 6)
    rating_a = round(min(group.rating[1], profile.control.max_a) // (step_a - 1e-12) * step_a, 6)
    if rating_a < MIN_CURRENT_A:
        raise InputError(f"{key}: steps of {step_a:g} A leave no current from 6 A up to the rating.")
    return rating_a, step_a


def _names(
    group: PortGroup, key: str, before: int, declared: Sequence[PortGroup], log: SessionLog | None
) -> list[str]:
    if group.names:
        return list(group.names)
    count = 1 if group.count is None and group.is_real else group.count
    if count is None:
        if log is None:
            raise InputError(f"{key}: give a count. It may be left out only beside [sessions].")
        if sum(not (each.names or each.is_real) and each.count is None for each in declared) > 1:
            raise InputError(f"{key}: only one group of ports can take its names from the session file.")
        if log.port.names:
            taken = {name for each in declared for name in each.names or ()}
            named = [name for name in log.port.names if name not in taken]
            # Cars for which the log names no port had one too.
            lacking = _most_at_once(log) - len(log.port.names) if (log.port.codes < 0).any() else 0
            return named + [f"unnamed {n}" for n in range(1, lacking + 1)]
        count = _most_at_once(log)
    return [str(before + n) for n in range(1, count + 1)]


def _most_at_once(log: SessionLog) -> int:
    starts_ms, ends_ms = np.sort(log.start_ms), np.sort(np.maximum(log.end_ms, log.start_ms + 1))
    present = np.arange(1, len(log) + 1) - np.searchsorted(ends_ms, starts_ms, side="right")
    return int(present.max(initial=1))


def _address(group: PortGroup, profile: Profile, nth: int, folder: Path) -> Address:
    """Further ports at one endpoint take the next sockets if `socket` is given, else the next unit ids."""
    unit = profile.unit if group.unit is None else group.unit
    unit, socket = (unit, group.socket + nth) if group.socket else (unit + nth, 1)
    if unit > 255:
        raise InputError("the unit ids of these ports run past 255. Give a lower `unit`.")
    line = profile.link.line(group.baud, group.parity, group.stop_bits)
    return address_at(group.endpoint or "", unit, socket, group.framing, line, folder)


def _feeders(scenario: Scenario, groups: Sequence[PortGroup]) -> list[Feeder]:
    parents = {spec.name: spec.parent for spec in scenario.feeders}

    def upwards(name: str | None) -> Iterator[str]:
        while name is not None:
            yield name
            name = parents[name]

    below: dict[str, list[int]] = {name: [] for name in parents}
    for port, group in enumerate(groups):
        for name in upwards(group.feeder):
            below[name].append(port)
    building, roof, storage = (
        set(upwards(each.feeder if each else None))
        for each in (scenario.building, scenario.solar, scenario.storage)
    )
    return [
        Feeder(
            spec.name,
            spec.limit_a,
            np.array(below[spec.name], np.int64),
            spec.name in building,
            spec.name in roof,
            spec.name in storage,
        )
        for spec in scenario.feeders
    ]


def _refuse_repeats(values: Sequence[str], problem: str) -> None:
    for value, times in Counter(values).items():
        if times > 1:
            raise InputError(f"ports: {problem} '{value}'.")
