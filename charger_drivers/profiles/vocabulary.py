"""The quantities and pilot statuses that a profile can put in a register."""

from stations.pilot import Pilot

# Each quantity with its unit. A client may write the settings.
SETTINGS = {
    "setpoint_a": "A",
    "enabled": "",
    "paused": "",
    "available": "",
    "phase_switch": "",
    "watchdog_s": "s",
    "fallback_a": "A",
    "alive": "",
    "rating_a": "A",
}
MEASUREMENTS = {
    "voltage_v": "V",
    "line_voltage_v": "V",
    "current_a": "A",
    "neutral_current_a": "A",
    "power_w": "W",
    "power_factor": "",
    "energy_kwh": "kWh",
    "charge_energy_kwh": "kWh",
    "boot_energy_kwh": "kWh",
}
_CONDITION = {
    "status": "",
    "plugged": "",
    "faulted": "",
    "limit_a": "A",
    "duty_percent": "%",
    "closed_phases": "",
    "setpoint_in_use": "",
    "watchdog_left_s": "s",
    "car_phases": "",
    "plugged_s": "s",
    "rating_w": "W",
    "rated_phases": "",
    "serial": "",
    "uptime_s": "s",
}
_CLOCK = ("year", "month", "day", "hour", "minute", "second", "yymmdd", "hhmmss", "plugged_hhmmss")
_OVER_ALL_SOCKETS = {
    "sockets": "",
    "sockets_free": "",
    "sockets_occupied": "",
    "sockets_charging": "",
    "sockets_faulted": "",
    "station_power_w": "W",
    "station_current_a": "A",
    "station_rating_a": "A",
}
QUANTITIES = SETTINGS | MEASUREMENTS | _CONDITION | dict.fromkeys(_CLOCK, "") | _OVER_ALL_SOCKETS
# The counters that a driver can book energy from, the best first.
METERS = ("energy_kwh", "charge_energy_kwh", "boot_energy_kwh")
COUNTERS = frozenset(METERS)
PER_PHASE = frozenset({*MEASUREMENTS, "station_current_a"})
# The quantities that have only a few values.
CHOICES: dict[str | None, tuple[int, ...]] = {
    **dict.fromkeys(
        ("enabled", "paused", "available", "alive", "plugged", "faulted", "setpoint_in_use"), (0, 1)
    ),
    **dict.fromkeys(("phase_switch", "rated_phases"), (1, 3)),
}
# In place of a fallback current: the last limit stays in force.
HOLD = "hold"

# Each status with the keys of `codes` that can give its code, the most specific first.
# The digit is 2 while the charger offers current.
STATUS_KEYS = {
    "A1": ("A1", "A"),
    "A2": ("A2", "A"),
    "B1": ("B1", "B"),
    "B2": ("B2", "B"),
    "C2": ("C2", "C"),
    "C1": ("C1", "C", "B1", "B"),
    "D2": ("D2", "D", "C2", "C"),
    "D1": ("D1", "D", "C1", "C", "B1", "B"),
    "F": ("F",),
    "unavailable": ("unavailable", "F"),
    "E": ("E", "F"),
}
# The statuses that the charger decides. A register that shows only the pilot has no code for them.
OUT_OF_SERVICE = ("F", "unavailable", "E")


def pilot_of(status: str) -> Pilot:
    """The pilot state of a key of STATUS_KEYS."""
    return Pilot.F if status == "unavailable" else Pilot[status[0]]
