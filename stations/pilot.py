"""The control pilot of IEC 61851-1 and SAE J1772."""

from enum import IntEnum

# No duty cycle signals less. Below it a port can only pause.
MIN_CURRENT_A = 6.0
MAX_CURRENT_A = 80.0


class Pilot(IntEnum):
    """The letter of the pilot state. Its digit is 2 while the port offers current, else 1.

    Compare arrays with a member's `.value`: NumPy takes far longer to make sense of the member itself.
    """

    A = 0  # no car
    B = 1  # a car that is not asking for energy
    C = 2  # a car that is charging
    D = 3  # as C, and it needs ventilation
    E = 4  # the port has no power
    F = 5  # the port is faulted or unavailable


def duty_cycle_percent(offered_a: float) -> float:
    """The PWM duty cycle that signals a current; 100 is a steady pilot, which offers nothing."""
    if offered_a < MIN_CURRENT_A:
        return 100.0
    if offered_a <= 52.5:
        # Nothing encodes 51 to 52.5 A, and a limit must round down.
        return min(offered_a, 51.0) / 0.6
    return min(offered_a, MAX_CURRENT_A) / 2.5 + 64
