"""How plugged-in cars share the supply. docs/schedulers.md describes each scheduler."""

from emulator.allocation.schedulers.filling import fill_in_order
from emulator.allocation.schedulers.planning import SCHEDULERS, make_scheduler, plan
from emulator.allocation.schedulers.view import Scheduler, View

__all__ = ["SCHEDULERS", "Scheduler", "View", "fill_in_order", "make_scheduler", "plan"]
