"""Making time in a situation for a controller that raises its limits slowly.

Otherwise its cars would still draw little when the lesson comes, and it would pass without having met it.
"""

import math
from typing import TypeVar

from pydantic import BaseModel

from scenarios.schema import Scenario

# What happens before this sets the scene.
SCENE_MS = 30_000

Timed = TypeVar("Timed", bound=BaseModel)


def with_lead_in(scenario: Scenario, span_a: float) -> Scenario:
    """Put off all after the scene by the time that the ramp takes for `span_a`. Add that at the end too."""
    if not (scenario.verdict and (ramp := scenario.verdict.ramp) and scenario.duration):
        return scenario
    lead_ms = math.ceil(span_a / ramp.amps) * ramp.every

    def put_off(entries: tuple[Timed, ...], length_key: str = "duration") -> tuple[Timed, ...]:
        moved = []
        for entry in entries:
            at_ms, length_ms = vars(entry)["at"], vars(entry).get(length_key)
            if at_ms is not None and at_ms >= SCENE_MS:
                entry = entry.model_copy(update={"at": at_ms + lead_ms})
            elif at_ms is not None and length_ms and at_ms + length_ms >= SCENE_MS:
                entry = entry.model_copy(update={length_key: length_ms + lead_ms})
            moved.append(entry)
        return tuple(moved)

    flows = {
        name: flow.model_copy(update={"changes": put_off(flow.changes)})
        for name, flow in (("building", scenario.building), ("solar", scenario.solar))
        if flow
    }
    changes = {
        "duration": scenario.duration + 2 * lead_ms,
        "cars": put_off(scenario.cars, "stay"),
        "faults": put_off(scenario.faults),
        "outages": put_off(scenario.outages),
        "site": scenario.site.model_copy(update={"curtailments": put_off(scenario.site.curtailments)}),
    }
    return scenario.model_copy(update=changes | flows)
