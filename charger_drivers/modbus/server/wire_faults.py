"""Faults between a client and a charger, which no register value can express."""

from enum import IntFlag, auto

import numpy as np

from scenarios.errors import InputError
from stations.arrays import Ints

# Longer than the timeout of a control loop, this project's included.
DEFAULT_LATE_S = 2.0
# The number of a bank that belongs to no port, such as a meter's. It takes no wire faults.
NOT_A_PORT = -1


class Wire(IntFlag):
    """The kinds of wire fault, which docs/faults.md describes."""

    DELAY = auto()
    NO_REPLY = auto()
    LATE_REPLY = auto()
    ONE_BEHIND = auto()
    SHORT_REPLY = auto()
    BUSY = auto()
    CONNECTION_RESET = auto()
    REFUSAL = auto()
    SECOND_CONNECTION_HANG = auto()
    UNKNOWN_REGISTER_RESET = auto()


WIRE_FAULTS = {str(fault.name).lower().replace("_", "-"): fault for fault in Wire}


class WireFaults:
    """One entry per station port, as plain data that a run can save."""

    saved_state = "active delay_s jitter_s late_s about_to_slip hung"

    def __init__(self, count: int) -> None:
        self.active = np.zeros(count, dtype=np.int64)  # Wire flags
        self.delay_s = np.zeros(count)
        self.jitter_s = np.zeros(count)
        self.late_s = np.zeros(count)
        self.about_to_slip = np.zeros(count, dtype=np.bool_)
        self.hung = np.zeros(count, dtype=np.bool_)

    def set(self, ports: Ints, kind: str, active: bool, delay_s: float, jitter_s: float) -> None:
        """Start or end a kind of fault on these ports."""
        if kind not in WIRE_FAULTS:
            raise InputError(f"There is no wire fault {kind!r}. Choose from: {', '.join(WIRE_FAULTS)}.")
        fault = WIRE_FAULTS[kind]
        self.active[ports] = self.active[ports] | int(fault) if active else self.active[ports] & ~int(fault)
        if fault is Wire.DELAY:
            self.delay_s[ports], self.jitter_s[ports] = delay_s, jitter_s
        elif fault is Wire.LATE_REPLY:
            self.late_s[ports] = delay_s or DEFAULT_LATE_S
        elif fault is Wire.ONE_BEHIND:
            self.about_to_slip[ports] = active
        elif fault is Wire.SECOND_CONNECTION_HANG and not active:
            self.hung[ports] = False

    def on(self, number: int) -> Wire | None:
        """The faults that are active on the bank with this number, if any are."""
        return Wire(active) if number != NOT_A_PORT and (active := self.active.item(number)) else None

    def having(self, ports: list[int], fault: Wire) -> list[int]:
        """Those of these ports on which the fault is active."""
        return [port for port in ports if fault in (self.on(port) or Wire(0))]
