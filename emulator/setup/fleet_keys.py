"""Warnings for keys of a fleet and its policy that cannot do what they promise."""

from collections.abc import Iterator

from scenarios.schema import Scenario
from scenarios.weekdays import EVERY_DAY


def fleet_warnings(scenario: Scenario) -> Iterator[str]:
    """A scenario without a fleet has none."""
    fleet, control, carbon = scenario.fleet, scenario.control, scenario.carbon
    if fleet is None:
        return
    lacks_batteries = fleet.battery == "none"
    if control.policy == "need" and lacks_batteries:
        yield (
            "The policy 'need' goes by the range that is left in each battery, and these cars have none, so "
            "they are served in turn. Set fleet.battery = \"two-stage\", or use the policy 'steady'."
        )
    if control.wait_for_clean:
        no_effect = "control.wait_for_clean has no effect"
        if not control.hears_forecast:
            yield f"{no_effect}: the policy '{control.policy}' does not use it. Use the policy 'need'."
        elif control.policy == "need" and lacks_batteries:
            yield f"{no_effect}: a car without a battery has no range to spare."
        elif carbon.file is None and len(set(carbon.hourly or ())) < 2:
            yield f"{no_effect}: the intensity is constant. Set carbon.hourly or carbon.file."
    if lacks_batteries and "weekend_driving" in fleet.model_fields_set:
        yield "fleet.weekend_driving has no effect: the cars have no batteries."
    for number, group in enumerate(fleet.presence):
        if group.days == EVERY_DAY and "other_days" in group.model_fields_set:
            yield f"fleet.presence.{number}.other_days has no effect: its `days` are all seven."
