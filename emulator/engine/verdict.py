"""Judging an outside controller by what happened at the ports."""

from emulator.accounting.events import Event, EventLog
from emulator.engine.forecourt import Forecourt
from emulator.engine.injector import Injector
from emulator.engine.plan import Plan
from emulator.engine.supply_watch import SupplyWatch


class Verdict:
    def __init__(
        self, plan: Plan, forecourt: Forecourt, injector: Injector, supply: SupplyWatch, events: EventLog
    ) -> None:
        self._plan, self._forecourt, self._injector, self._supply = plan, forecourt, injector, supply
        self.expiries = 0
        self._avoidable_expiries = 0
        events.listeners.append(self._count)

    def facts(self, now_ms: int) -> dict[str, object]:
        spec = self._plan.scenario.verdict
        facts: dict[str, object] = {
            "watchdog_expiries": self.expiries,
            "cars_uncharged": self._forecourt.cars_uncharged,
        }
        if spec is None:
            return facts
        charges = {
            "limit_violations": self._supply.past_reaction_time(now_ms),
            "watchdog_expiries": self._avoidable_expiries,
            "cars_uncharged": self._forecourt.cars_uncharged,
        }
        failed = any(count > getattr(spec, name) for name, count in charges.items())
        verdict = "fail" if failed else "pass" if now_ms >= self._plan.end_ms else "incomplete"
        return {**facts, "verdict": verdict, **{f"verdict_{name}": count for name, count in charges.items()}}

    def _count(self, event: Event) -> None:
        if event.kind == "watchdog-expired" and event.port is not None:
            self.expiries += 1
            # Nobody can feed a charger that cannot be reached.
            excused = (
                event.time_ms <= self._injector.beyond_control_until_ms[event.port] + self._plan.grace_ms
            )
            self._avoidable_expiries += not excused
