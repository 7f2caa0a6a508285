"""The kinds of event that a run can record, beside the names of injected faults."""

# The terminal names these, because someone must see to a real device.
DEVICE_TROUBLE = (
    *("port-out-of-service", "no-meter", "meter-wrong-scale", "gap-open", "wake-up-failed"),
    *("phase-switch-failed", "fallback-above-safe", "rating-too-high", "watchdog-too-short"),
    *("limit-refused", "ocpp-no-samples", "ocpp-refused", "ocpp-unlisted", "stop-unmatched"),
)

_OF_CARS_AND_FAULTS = (
    "plugged-in unplugged turned-away out-of-service fault-ended fault-without-effect resumed "
    "scenario-changed clock-changed stood-still"
)
_OF_THE_SITE = (
    "limit-exceeded limit-restored limit-changed site-changed site-meter-doubted site-meter-trusted"
)
_OF_CONTROL = (
    "wake-up limit-not-applied overdraw phases-measured phase-switched phase-switch-too-soon "
    "min-current-found watchdog-expired setpoint-expired setpoint-lost setpoint-not-applied port-in-service"
)
_OF_READINGS = (
    "meter-found meter-doubtful meter-rebased gap-bridged gap-estimated state-contradicted flow-not-shown "
    "reading-implausible reading-stuck currents-incomplete"
)
_OF_LINKS = (
    "unreachable reachable stale-reply register-refused write-refused serial-line-lost serial-line-back "
    "after-crash"
)
_OF_OCPP = (
    "session-before-run session-estimated limit-lifted "
    "ocpp-backlog ocpp-clock ocpp-setting ocpp-connection ocpp-call-failed ocpp-call-refused "
    "ocpp-invalid-message ocpp-card-refused ocpp-boot ocpp-message-dropped ocpp-queue-full"
)

EVENT_KINDS = frozenset(DEVICE_TROUBLE).union(
    *map(str.split, (_OF_CARS_AND_FAULTS, _OF_THE_SITE, _OF_CONTROL, _OF_READINGS, _OF_LINKS, _OF_OCPP))
)
