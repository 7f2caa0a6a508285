"""chargeloop's own load controller: the processes that set limits, put together."""

from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.meter_guard import MeterGuard
from emulator.control.budget import Budget
from emulator.control.context import ControlContext, LoadSharing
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
from stations.arrays import NEVER_MS, Ints


class Controller:
    """A run has one unless an outside controller sets the limits."""

    saved_state = (
        "setpoints needs load_manager wake_ups phase_switches idle_cars measured_phases service_reports"
    )

    def __init__(
        self,
        context: ControlContext,
        sharing: LoadSharing,
        switches: tuple[PhaseSwitch, ...],
        books: Bookkeeper,
        guard: MeterGuard,
        forecast: Forecast,
    ) -> None:
        self._guard = guard
        self.setpoints = Setpoints(context)
        self._idle_cars = idle_cars = IdleCars(context, self.setpoints, self.replan)
        self._wake_ups = wake_ups = WakeUps(context, idle_cars, self.replan)
        self._phase_switches = phase_switches = PhaseSwitches(context, switches, self.setpoints, self.replan)
        self._measured_phases = MeasuredPhases(context, phase_switches, self.replan)
        self._service_reports = ServiceReports(context)
        offers = Offers(context, sharing, self.setpoints, idle_cars, wake_ups, phase_switches)
        self._needs = Needs(context, sharing, books, self.setpoints, forecast, offers)
        budget = Budget(
            context, sharing, self.setpoints, phase_switches, self._measured_phases, self._is_calm
        )
        self.load_manager = LoadManager(context, sharing, self.setpoints, self._needs, budget)
        self.processes = (self.load_manager, wake_ups, idle_cars, phase_switches, self._measured_phases)

    def replan(self) -> None:
        """Share the supply again, at this instant."""
        self.load_manager.replan()

    def review(self, answered: Ints | slice | None) -> None:
        """After a reading: wake the processes that have work because of it. Exact ports come as None."""
        if answered is not None:
            self._watch(answered)
        self.load_manager.review()

    def _is_calm(self) -> bool:
        watchers = (self._wake_ups, self._idle_cars, self._measured_phases)
        return self._guard.trusts_all() and all(each.due_ms == NEVER_MS for each in watchers)

    def _watch(self, answered: Ints | slice) -> None:
        self.setpoints.compare(answered)
        self._phase_switches.review(answered)
        self._wake_ups.review_recoveries(answered)
        self._measured_phases.review(answered)
        switching = self._phase_switches.may_be_suspended()
        self._idle_cars.review(answered, switching | self._wake_ups.waking)
        self._wake_ups.review(answered, switching)
        self._service_reports.review(answered)
