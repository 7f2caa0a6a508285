"""Reading checkpoints of format 1, which 0.1.0 wrote, so that its loggers of real chargers carry on.

Format 1 named each value by its class and attribute at that release.
"""

from collections.abc import Mapping
from typing import Any

from emulator.core.checkpoint import FORMAT, Checkpoint

# For each part of today, the classes that held its values.
_HOLDERS = {
    "books": "Bookkeeper",
    "books.load": "LoadLog",
    "guard": "MeterGuard",
    "status": "Metering",
    "metering": "Metering",
    "metering.lag": "LagRecord",
    "sessions": "Forecourt",
    "sessions.declared": "Forecourt",
    "occupancy": "Forecourt",
    "faults": "Injector",
    "expiry": "Expiry",
    "arrivals": "Arrivals",
    "control_unit": "ControlUnit",
    "limits": "SupplyWatch",
    "controller.setpoints": "Setpoints",
    "controller.needs": "Needs",
    "controller.load_manager": "Dispatcher",
    "controller.load_manager.budget": "Dispatcher",
    "controller.wake_ups": "WakeUps",
    "controller.phase_switches": "PhaseSwitches",
    "chargers": "chargers",
    "chargers.station": "station",
    "chargers.meters": "meters",
    "firmware": "server firmware",
    "wire": "server wire",
    "orders": "driver orders",
    "fleet.tally": "scheme tally",
    "fleet.routine": "scheme routine",
    "fleet.exchange": "scheme exchange",
    "fleet.exchange.cars": "scheme car_side",
    "fleet.exchange.cars.tally": "scheme planner_tally",
    "fleet.exchange.control": "scheme control_side",
    "scheduler": "scheduler",
}
_MOVED = {
    "sessions.declared.departure_ms": "Forecourt.declared_departure_ms",
    "sessions.declared.phases": "Forecourt.car_phases",
    "arrivals.unmet_kwh": "Forecourt.unmet_kwh",
    "controller.wake_ups.waking": "Dispatcher.waking",
    "controller.phase_switches.port_phases": "Dispatcher.port_phases",
}


def upgraded(checkpoint: Checkpoint, fresh: Mapping[str, Any]) -> Checkpoint:
    """The checkpoint under today's names. State that 0.1.0 did not have is taken from `fresh`, by name."""
    old, values = checkpoint.values, {}
    for name, value in fresh.items():
        part, _, key = name.rpartition(".")
        places = (_MOVED.get(name), f"{_HOLDERS.get(part)}.{key}", f"{_HOLDERS.get(part)}._{key}")
        values[name] = next((old[place] for place in places if place in old), value)
    # A plug-in's attributes keep their own names.
    for part in ("scheduler", "fleet.exchange.cars", "fleet.exchange.control"):
        prefix = f"{_HOLDERS[part]}."
        values |= {f"{part}.{name[len(prefix) :]}": old[name] for name in old if name.startswith(prefix)}
    values["metering.lag.counts"] = {ms: n for ms, n in enumerate(old["LagRecord._counts"].tolist()) if n}
    if "arrivals.queue" in values:
        values["arrivals.queue"] = values["arrivals.queue"].tolist()
    # The load on the limits was not kept, so its chart begins here.
    values["limits.changed_ms"] = values["limits.history.start_ms"] = checkpoint.now_ms
    if old["SupplyWatch._excess_kw"]:
        values["limits.largest_excess"][0] = old["SupplyWatch._excess_kw"]
    return checkpoint._replace(format=FORMAT, values=values)
