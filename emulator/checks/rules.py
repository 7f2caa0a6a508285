"""The verdict's checks, and what each kind of fault takes from a controller. docs/verdict.md has the rules.

1. Every time is on the station's clock, so no rule moves with the speed. pacing.py gives a controller that
   lives on the wall clock the same time there.
2. A controller has `verdict.reaction` to answer any change that it did not make.
3. What is older than that, it knows. An excess that it causes with that knowledge is its own.
4. A fault excuses only the devices that it takes from the controller, and only for its own time.
"""

from typing import NamedTuple

from scenarios.fault_kinds import FAULT_KINDS, OUT_OF_SERVICE


class Check(NamedTuple):
    """One row of a verdict. `[verdict]` has a key of its name, for how many findings may count."""

    name: str
    title: str


CHECKS = (
    Check("controller_absent", "No write from any controller"),
    Check("limit_violations", "Limit violations past the reaction time"),
    Check("breaker_trips", "Breakers that would have tripped"),
    Check("imbalances", "Phase imbalances past the reaction time"),
    Check("battery_drains", "Times that the cars drained the battery past the reaction time"),
    Check("watchdog_expiries", "Watchdog expiries on reachable chargers"),
    Check("cars_uncharged", "Cars that got under {share:.0%} of an equal share"),
    Check("contactor_overuses", "Contactors that were opened too often"),
    Check("phase_switches_under_load", "Phase switches under load"),
    Check("invalid_messages", "OCPP messages that are not valid"),
    Check("calls_unanswered", "OCPP calls without a proper answer in time"),
    Check("transactions_lost", "Transaction messages never acknowledged"),
    Check("billing_errors", "Sessions that were billed wrongly"),
)

# While one of these is in force, no message gets through.
CUTS_OFF = {
    *("reboot", "no-reply", "late-reply", "short-reply", "busy", "connection-reset", "refusal"),
    *("ocpp-measurand-reboot", "ocpp-early-calls-ignored", "ocpp-no-pong"),
}
# While one of these is in force, no controller can set the port's current.
BEYOND_CONTROL = CUTS_OFF - {"ocpp-no-pong"} | {
    OUT_OF_SERVICE,
    "state-f",
    "setpoint-ignored",
    "ocpp-start-blocked",
}
# When one of these begins or ends, what the controller knew of the port's current may no longer hold.
CHANGES_THE_DRAW = BEYOND_CONTROL | {
    name for name, kind in FAULT_KINDS.items() if kind.group in ("charger", "car")
}
# At a port that has had one of these, the back office cannot know what flowed.
MISLEADS_BILLING = {"ocpp-kwh-as-wh", "ocpp-stop-skipped", "ocpp-stop-unknown-id", "ocpp-local-time"} | {
    name for name, kind in FAULT_KINDS.items() if kind.group == "meter"
}
