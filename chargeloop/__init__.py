"""Emulate an EV charging station, drive real chargers, and book their energy and CO₂.

These names are the Python API, which docs/python-api.md describes. Each is imported when it is first used,
because every pytest run loads this package for the fixture `start_station`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.allocation.costs import Costs
    from emulator.allocation.policy import CarSide, ControlSide, Policy, Settings
    from emulator.allocation.schedulers import Scheduler, View, fill_in_order
    from emulator.api import Results, account, open_run, run
    from emulator.core.errors import RunError
    from emulator.station_api import LiveStation, serve
    from emulator.stepping.api import make_env
    from emulator.sweep.api import SweepResults, sweep
    from scenarios.errors import InputError

    __version__: str

__all__ = [
    "CarSide",
    "ControlSide",
    "Costs",
    "InputError",
    "LiveStation",
    "Policy",
    "Results",
    "RunError",
    "Scheduler",
    "Settings",
    "SweepResults",
    "View",
    "account",
    "fill_in_order",
    "make_env",
    "open_run",
    "run",
    "serve",
    "sweep",
]

# Where each name comes from.
_MODULES = {
    "InputError": "scenarios.errors",
    "RunError": "emulator.core.errors",
    **dict.fromkeys(("Results", "account", "open_run", "run"), "emulator.api"),
    **dict.fromkeys(("LiveStation", "serve"), "emulator.station_api"),
    **dict.fromkeys(("SweepResults", "sweep"), "emulator.sweep.api"),
    "make_env": "emulator.stepping.api",
    "Costs": "emulator.allocation.costs",
    **dict.fromkeys(("CarSide", "ControlSide", "Policy", "Settings"), "emulator.allocation.policy"),
    **dict.fromkeys(("Scheduler", "View", "fill_in_order"), "emulator.allocation.schedulers"),
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("chargeloop")
    if name not in __all__:
        raise AttributeError(f"module 'chargeloop' has no attribute {name!r}")
    from chargeloop.shadowing import refuse_shadowed_packages

    refuse_shadowed_packages()
    return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
