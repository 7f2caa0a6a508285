"""The keys of `[control]` that tune the schedulers `solar` and `optimal`."""

from typing import Literal

from scenarios.fields import Duration, Section

# The scheduler that each key is for. Under any other, the key has no effect.
SCHEDULER_OF_KEY = {
    "start_delay": "solar",
    "stop_delay": "solar",
    "phase_switch_delay": "solar",
    "top_up_margin": "solar",
    "objective": "optimal",
}


class SchedulingSpec(Section):
    """Durations are in ms. docs/schedulers.md explains each key."""

    objective: Literal["co2", "cost"] = "co2"
    start_delay: Duration = 60_000
    stop_delay: Duration = 180_000
    phase_switch_delay: Duration = 300_000
    top_up_margin: Duration = 900_000
