"""The scenario that `serve` runs: the user's, with its make or size changed, or a default one."""

from collections.abc import Mapping
from pathlib import Path

from scenarios.errors import InputError
from scenarios.loader import LoadedScenario, build_scenario, load_scenario


def served_scenario(
    reference: str | Path | None,
    overrides: Mapping[str, object],
    *,
    profile: str | None,
    ports: int | None,
    connectors: int | None = None,
) -> LoadedScenario:
    """Load a scenario, or make one of 16 A three-phase ports, and apply the flags that change its ports."""
    given = {"profile": profile, "count": ports, "connectors": connectors}
    changes = {key: value for key, value in given.items() if value is not None}
    if reference is None:
        group = {"count": 1, "volts": 230, "amps": 16, "phases": 3} | changes
        document = {"meter_interval": "1m", "ports": [group]}
        return build_scenario(document, overrides, name="serve", label="serve")
    groups = len(load_scenario(reference, overrides).scenario.ports)
    if (ports is not None and groups != 1) or (changes and not groups):
        raise InputError(
            f"{reference}: it has {groups} groups of ports, so --ports or --profile cannot say which to "
            "change. Use --set, as in --set ports.0.count=8."
        )
    every_group = {f"ports.{n}.{key}": value for n in range(groups) for key, value in changes.items()}
    return load_scenario(reference, {**overrides, **every_group})
