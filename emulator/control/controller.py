"""chargeloop's own load controller: the processes that set limits, put together."""

from collections.abc import Callable

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.control.budget import Budget
from emulator.control.context import ControlContext, Sharing
from emulator.control.idle_cars import IdleCars
from emulator.control.load_manager import LoadManager
from emulator.control.measured_phases import MeasuredPhases
from emulator.control.needs import Forecast, Needs
from emulator.control.offers import Offers
from emulator.control.phase_switches import PhaseSwitches
from emulator.control.service_reports import ServiceReports
from emulator.control.setpoints import Setpoints
from emulator.control.wake_ups import WakeUps
from emulator.setup.timeline import PhaseSwitch
from stations.arrays import Ints


class Controller:
    """A run has one unless an outside controller sets the limits."""

    saved_state = (
        "setpoints needs load_manager wake_ups phase_switches idle_cars measured_phases service_reports"
    )

    def __init__(
        self,
        context: ControlContext,
        sharing: Sharing,
        switches: tuple[PhaseSwitch, ...],
        books: Bookkeeper,
        forecast: Forecast,
        next_trouble_ms: Callable[[], int],
        *,
        cars_behave: bool = False,
    ) -> None:
        """`cars_behave` says that every car will do just as it declared, so that none has to be watched."""
        self._cars_behave = cars_behave
        self.setpoints = Setpoints(context)
        self._idle_cars = idle_cars = IdleCars(context, self.setpoints, self.replan)
        self._wake_ups = wake_ups = WakeUps(context, idle_cars, self.replan)
        self._phase_switches = phase_switches = PhaseSwitches(context, switches, self.setpoints, self.replan)
        self._measured_phases = MeasuredPhases(context, phase_switches, self.replan)
        self._service_reports = ServiceReports(context)
        offers = Offers(context, sharing, self.setpoints, idle_cars, wake_ups, phase_switches)
        self._needs = Needs(context, sharing, books, self.setpoints, forecast, offers)
        budget = Budget(context, self.setpoints, phase_switches, self._measured_phases)
        self.load_manager = LoadManager(
            context, sharing, self.setpoints, self._needs, budget, next_trouble_ms
        )
        self.processes = (self.load_manager, wake_ups, idle_cars, phase_switches, self._measured_phases)

    def replan(self) -> None:
        """Share the supply again, at this instant."""
        self.load_manager.replan()

    def review(self, answered: Ints | slice) -> None:
        """Look at the ports that have just answered, and wake the processes that have work because of it."""
        self.setpoints.compare(answered)
        self._phase_switches.review(answered)
        if not self._cars_behave:
            self._review_cars(answered)
        self.load_manager.review()

    def _review_cars(self, answered: Ints | slice) -> None:
        self._wake_ups.review_recoveries(answered)
        self._measured_phases.review(answered)
        switching = self._phase_switches.may_be_suspended()
        self._idle_cars.review(answered, switching | self._wake_ups.waking)
        self._wake_ups.review(answered, switching)
        self._service_reports.review(answered)
