"""The verdict on an outside controller while its run goes on."""

from typing import Any

from emulator.engine.simulation import Simulation
from emulator.live.views import VerdictView
from scenarios.local_times import local_time

_FINDINGS_SHOWN = 10


def verdict_view(simulation: Simulation) -> VerdictView | None:
    """Return the verdict so far, or None if the run is not judged."""
    verdict, plan, now_ms = simulation.parts.verdict, simulation.plan, simulation.clock.now_ms()
    if not (verdict and plan.scenario.verdict):
        return None
    described = verdict.describe(now_ms)
    failing = {check["name"] for check in described["checks"] if check["count"] > check["allowed"]}
    causes = {
        each["check"]: each for each in described["findings"] if each["counted"] and each["check"] in failing
    }

    def dated(findings: list[dict[str, Any]]) -> list[dict[str, Any]]:
        return [{**each, "time": local_time(each["time_ms"], plan.zone)} for each in findings]

    return VerdictView.model_validate(
        described
        | {
            "waiting": not verdict.facts(described, now_ms)["controller_writes"]
            and now_ms < plan.timing.end_ms,
            "causes": dated(list(causes.values())),
            "findings": dated(described["findings"][::-1][:_FINDINGS_SHOWN]),
        }
    )
