"""The ways in which a charge point can be made to misbehave, which docs/ocpp-serve.md describes."""

from enum import StrEnum


class Misbehaviour(StrEnum):
    """A kind of fault, by its name in a scenario."""

    # These have been reported of real chargers.
    MEASURAND_REBOOT = "ocpp-measurand-reboot"
    TOP_LEVEL_REFUSED = "ocpp-top-level-refused"
    BACKLOG = "ocpp-backlog"
    UNIT_HZ = "ocpp-unit-hz"
    AVAILABILITY_UNANSWERED = "ocpp-availability-unanswered"
    TRUNCATED_JSON = "ocpp-truncated-json"
    LOCAL_TIME = "ocpp-local-time"
    REPEATED_BEGIN = "ocpp-repeated-begin"
    WATTS_ONLY = "ocpp-watts-only"
    START_BLOCKED = "ocpp-start-blocked"
    SLOW_SAMPLES = "ocpp-slow-samples"
    KWH_AS_WH = "ocpp-kwh-as-wh"
    LONG_SERIAL = "ocpp-long-serial"
    EARLY_CALLS_IGNORED = "ocpp-early-calls-ignored"
    NO_BOOT = "ocpp-no-boot"
    NO_METER_VALUES = "ocpp-no-meter-values"
    LEVELS_REFUSED = "ocpp-levels-refused"
    STOP_SKIPPED = "ocpp-stop-skipped"
    STOP_UNKNOWN_ID = "ocpp-stop-unknown-id"
    START_REPEATED = "ocpp-start-repeated"

    # These are the wire faults that have a meaning on a WebSocket.
    DELAY = "delay"
    LATE_REPLY = "late-reply"
    NO_REPLY = "no-reply"
    SHORT_REPLY = "short-reply"
    BUSY = "busy"
    CONNECTION_RESET = "connection-reset"
    REFUSAL = "refusal"


class Faults:
    """The faults in force on one charge point. It has a fault while any of its ports does."""

    def __init__(self) -> None:
        self._ports: dict[str, dict[int, tuple[float, float]]] = {}  # each with its delay and jitter in s
        self.struck: dict[str, int] = {}  # how many chances each fault has had since it began

    def __contains__(self, kind: Misbehaviour) -> bool:
        return kind in self._ports

    @property
    def silent(self) -> bool:
        """Whether answers come too late or never."""
        return Misbehaviour.NO_REPLY in self or Misbehaviour.LATE_REPLY in self

    def set(self, port: int, kind: str, active: bool, delay_s: float, jitter_s: float) -> None:
        """Start or end a kind of fault on a port."""
        if active:
            self._ports.setdefault(kind, {})[port] = (delay_s, jitter_s)
        elif self._ports.get(kind, {}).pop(port, None) and not self._ports[kind]:
            del self._ports[kind]
            self.struck.pop(kind, None)

    def strikes(self, kind: Misbehaviour, *, every: int | None = None) -> bool:
        """Whether a fault is in force and this is its first chance, or `every` chances after a strike."""
        if kind not in self:
            return False
        chances = self.struck.get(kind, 0)
        self.struck[kind.value] = chances + 1
        return (chances % every if every else chances) == 0

    def delay_s(self, share_of_jitter: float) -> float:
        """How long an answer is held back."""
        slow = [self._ports[kind] for kind in (Misbehaviour.DELAY, Misbehaviour.LATE_REPLY) if kind in self]
        return sum(max(delay + jitter * share_of_jitter for delay, jitter in each.values()) for each in slow)
