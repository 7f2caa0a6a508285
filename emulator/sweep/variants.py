"""Each variant's scenario, checked as far as it can be without running it."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy

from emulator.engine.algorithms import make_algorithms
from emulator.reports.console import warning_lines
from emulator.setup.options import Options
from emulator.setup.plan import make_plan
from emulator.sweep.grid import Grid
from emulator.sweep.requirements import Requirement
from scenarios.errors import InputError
from scenarios.loader import LoadedScenario, load_scenario, locate_scenario
from scenarios.schema import Scenario


def load_variants(
    scenario: str,
    fixed: Mapping[str, object],
    grid: Grid,
    requirements: Sequence[Requirement],
    warn: Callable[[str], None],
) -> list[LoadedScenario]:
    """Load and check every variant, with the `fixed` keys of `--set`. Each warning goes to `warn` once."""
    locate_scenario(scenario)  # no variant is to blame if there is none
    variants = []
    for variant in range(len(grid.variants)):
        with _naming_variant(grid, variant):
            # A later key may write into a table that an earlier one brought.
            loaded = load_scenario(scenario, deepcopy({**fixed, **grid.overrides(variant)}))
            if loaded.scenario.has_endpoints:
                raise InputError(
                    f"{scenario}: a sweep runs emulated chargers only, and this scenario has real "
                    "endpoints. Remove them, or use `run`."
                )
            for requirement in requirements:
                requirement.check_applies_to(loaded.scenario)
        variants.append(loaded)

    warnings: dict[str, None] = {}
    for variant, loaded in enumerate(variants):
        with _naming_variant(grid, variant):
            make_algorithms(plan := make_plan(loaded, Options()))
            warnings |= dict.fromkeys(warning_lines(plan.warnings, plan.flags))
    for warning in warnings:
        warn(warning)
    return variants


def is_random(scenario: Scenario) -> bool:
    """Whether a run of the scenario draws anything by its seed."""
    building, solar = scenario.building, scenario.solar
    return bool(
        scenario.fleet
        or scenario.arrivals
        or (scenario.uncertainty and any(scenario.uncertainty.model_dump(exclude_defaults=True)))
        or (scenario.sessions and scenario.sessions.scale not in (None, 1))
        or (building and building.steps)
        or (solar and solar.clouds)
        or any(fault.per_day for fault in scenario.faults)
    )


@contextmanager
def _naming_variant(grid: Grid, variant: int) -> Iterator[None]:
    def true_flag(match: re.Match[str]) -> str:
        varied = any(f"{axis.key}.".startswith(f"{match[1]}.") for axis in grid.axes)
        return f"--vary {match[1]}:" if varied else match[0]

    try:
        yield
    except InputError as error:
        message = re.sub(r"--set (\S+):", true_flag, str(error))
        raise InputError(
            message + (f" (In the variant {grid.describe(variant)}.)" * bool(grid.axes))
        ) from None
