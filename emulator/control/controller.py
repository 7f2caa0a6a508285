"""chargeloop's own load controller: the processes that set limits, put together."""

from collections.abc import Callable

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.budget import Budget
from emulator.control.context import ControlContext, Sharing
from emulator.control.load_manager import LoadManager
from emulator.control.needs import Forecast, Needs
from emulator.control.phase_switches import PhaseSwitches
from emulator.control.setpoints import Setpoints
from emulator.control.wake_ups import WakeUps
from emulator.setup.timeline import PhaseSwitch
from stations.arrays import Ints


class Controller:
    """A run has one unless an outside controller sets the limits."""

    saved_state = "setpoints needs load_manager wake_ups phase_switches"

    def __init__(
        self,
        context: ControlContext,
        sharing: Sharing,
        switches: tuple[PhaseSwitch, ...],
        books: Bookkeeper,
        forecast: Forecast,
        next_trouble_ms: Callable[[], int],
    ) -> None:
        self.setpoints = Setpoints(context)
        self._needs = Needs(context, sharing, books, self.setpoints, forecast)
        self._wake_ups = WakeUps(context, self.replan)
        self._phase_switches = PhaseSwitches(context, switches, self.replan)
        budget = Budget(context, self.setpoints, self._wake_ups.waking, self._phase_switches)
        self.load_manager = LoadManager(
            context, sharing, self.setpoints, self._needs, budget, next_trouble_ms
        )
        self.processes = (self.load_manager, self._wake_ups, self._phase_switches)

    def replan(self) -> None:
        """Share the supply again, at this instant."""
        self.load_manager.replan()

    def review(self, answered: Ints | slice) -> None:
        """Look at the ports that have just answered, and wake the processes that have work because of it."""
        self.setpoints.compare(answered)
        self.load_manager.review()
        self._wake_ups.review(answered)
        self._phase_switches.review(answered)
