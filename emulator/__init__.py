"""Run, serve and account for a charging station. The package `chargeloop` exports these names too."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emulator.api import Results, open_run, run
    from emulator.errors import RunError
    from emulator.station_api import LiveStation, serve
    from scenarios.errors import InputError

__all__ = ["InputError", "LiveStation", "Results", "RunError", "open_run", "run", "serve"]

_HOMES = {
    "InputError": "scenarios.errors",
    "LiveStation": "emulator.station_api",
    "RunError": "emulator.errors",
    "serve": "emulator.station_api",
}


def __getattr__(name: str) -> object:
    # Loaded on first use, because the command line imports this package.
    if name not in __all__:
        raise AttributeError(f"module 'emulator' has no attribute {name!r}")
    return getattr(import_module(_HOMES.get(name, "emulator.api")), name)
