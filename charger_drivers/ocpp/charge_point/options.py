"""What the charge points of one station have in common."""

import ssl
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Firmware:
    """How the charge points behave."""

    now_ms: Callable[[], int]  # the clock of timestamps, intervals and schedules, in ms since 1970
    card_at: Callable[[int], str]  # the idTag of the car at a port
    auto_start: bool = True  # False: a car waits for RemoteStartTransaction
    configuration: Mapping[str, str] = field(default_factory=dict)  # the first values of keys
    step_a: Mapping[int, float] = field(default_factory=dict)  # of the ports whose step is not 0.1 A
    vendor: str = "chargeloop"
    model: str = "emulated"
    # Whether the central system is the user's. Our own gets no heartbeats, schema checks or events, and
    # gets the register to a mWh.
    examines: bool = True


@dataclass(frozen=True)
class ConnectionOptions:
    """How the charge points connect. Times are on the wall clock."""

    passwords: Mapping[str, str] = field(default_factory=dict, repr=False)  # by identity
    tls: ssl.SSLContext | None = None  # for wss://; by default the system's authorities are trusted
    use_proxy: bool = False  # whether a proxy that the environment names is used
    timeout_s: float = 30.0  # for a handshake, an answer or a pong
    first_wait_s: float = 1.0  # before connecting again; it doubles with each failure
    longest_wait_s: float = 30.0
    reconnects_at_once: bool = False  # after a connection on which a call was answered
    settle_s: float | None = 0.0  # how long `settle` waits while nothing is answered; None: without limit
