"""The kinds of event that a driver or a run can record, beside the names of injected faults."""

from enum import StrEnum, auto


class EventKind(StrEnum):
    """A member's value is its name in the table `events`, such as "gap-bridged"."""

    @staticmethod
    def _generate_next_value_(name: str, start: int, count: int, last_values: list[str]) -> str:
        return name.lower().replace("_", "-")

    # Cars, faults and the run
    PLUGGED_IN = auto()
    UNPLUGGED = auto()
    TURNED_AWAY = auto()
    OUT_OF_SERVICE = auto()
    FAULT_ENDED = auto()
    FAULT_WITHOUT_EFFECT = auto()
    RESUMED = auto()
    SCENARIO_CHANGED = auto()
    CLOCK_CHANGED = auto()
    STOOD_STILL = auto()

    # The site
    LIMIT_EXCEEDED = auto()
    LIMIT_RESTORED = auto()
    LIMIT_CHANGED = auto()
    SITE_CHANGED = auto()
    SITE_METER_DOUBTED = auto()
    SITE_METER_TRUSTED = auto()

    # Control
    WAKE_UP = auto()
    LIMIT_NOT_APPLIED = auto()
    OVERDRAW = auto()
    PHASES_MEASURED = auto()
    PHASE_SWITCHED = auto()
    PHASE_SWITCH_TOO_SOON = auto()
    MIN_CURRENT_FOUND = auto()
    WATCHDOG_EXPIRED = auto()
    SETPOINT_EXPIRED = auto()
    SETPOINT_LOST = auto()
    SETPOINT_NOT_APPLIED = auto()
    PORT_IN_SERVICE = auto()

    # Readings
    METER_FOUND = auto()
    METER_DOUBTFUL = auto()
    METER_REBASED = auto()
    GAP_BRIDGED = auto()
    GAP_ESTIMATED = auto()
    STATE_CONTRADICTED = auto()
    FLOW_NOT_SHOWN = auto()
    READING_IMPLAUSIBLE = auto()
    READING_STUCK = auto()
    CURRENTS_INCOMPLETE = auto()

    # Links
    UNREACHABLE = auto()
    REACHABLE = auto()
    STALE_REPLY = auto()
    REGISTER_REFUSED = auto()
    WRITE_REFUSED = auto()
    SERIAL_LINE_LOST = auto()
    SERIAL_LINE_BACK = auto()
    AFTER_CRASH = auto()

    # OCPP
    SESSION_BEFORE_RUN = auto()
    SESSION_ESTIMATED = auto()
    LIMIT_LIFTED = auto()
    OCPP_BACKLOG = auto()
    OCPP_CLOCK = auto()
    OCPP_SETTING = auto()
    OCPP_CONNECTION = auto()
    OCPP_CALL_FAILED = auto()
    OCPP_CALL_REFUSED = auto()
    OCPP_INVALID_MESSAGE = auto()
    OCPP_CARD_REFUSED = auto()
    OCPP_BOOT = auto()
    OCPP_MESSAGE_DROPPED = auto()
    OCPP_QUEUE_FULL = auto()

    # Trouble at a device
    PORT_OUT_OF_SERVICE = auto()
    NO_METER = auto()
    METER_WRONG_SCALE = auto()
    GAP_OPEN = auto()
    WAKE_UP_FAILED = auto()
    PHASE_SWITCH_FAILED = auto()
    FALLBACK_ABOVE_SAFE = auto()
    RATING_TOO_HIGH = auto()
    WATCHDOG_TOO_SHORT = auto()
    LIMIT_REFUSED = auto()
    OCPP_NO_SAMPLES = auto()
    OCPP_REFUSED = auto()
    OCPP_UNLISTED = auto()
    STOP_UNMATCHED = auto()


# The terminal names these, because someone must see to a real device. They are the last members.
DEVICE_TROUBLE = tuple(EventKind)[tuple(EventKind).index(EventKind.PORT_OUT_OF_SERVICE) :]
