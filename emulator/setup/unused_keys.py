"""Warnings for keys that a scenario sets although nothing in it can use them."""

from collections.abc import Iterator

from pydantic import BaseModel

from scenarios.fleet import PolicySpec
from scenarios.schema import Scenario


def unused_keys(scenario: Scenario) -> Iterator[str]:
    """Keys that only `run` or only `serve` uses get no warning, because one file is meant for both."""
    control = scenario.control
    if scenario.fleet is None:
        cause = "a policy shares ports among the cars of a [fleet], and there is none"
        yield from _warn("control", control, set(PolicySpec.model_fields), cause)
    elif ":" not in control.policy and control.policy != "paper":
        unused = {"gamma", "tau"} if control.policy == "steady" else {"gamma", "tau", "omega"}
        yield from _warn("control", control, unused, f"the policy '{control.policy}' does not use it")
    for number, group in enumerate(scenario.ports):
        if group.endpoint:
            yield from _warn(f"ports.{number}", group, {"meter_kwh"}, "a real charger has its own meter")
        else:
            only_real = {"unit", "socket", "framing", "safe_a"}
            yield from _warn(f"ports.{number}", group, only_real, "these ports have no endpoint")
    if not scenario.has_endpoints:
        yield from _warn("modbus", scenario.modbus, {"poll"}, "no port has an endpoint")


def _warn(place: str, section: BaseModel, keys: set[str], cause: str) -> Iterator[str]:
    for key in sorted(keys & section.model_fields_set):
        yield f"{place}.{key} has no effect: {cause}."
