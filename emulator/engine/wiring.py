"""The parts of a run, wired together. pipeline.py and changes.py say what passes between them."""

from emulator.accounting.events import EventLog
from emulator.accounting.ledger import Ledger
from emulator.checks.limits import LimitWatch
from emulator.checks.verdict import Verdict
from emulator.control.context import ControlContext, LoadSharing
from emulator.control.control_unit import ControlUnit
from emulator.control.controller import Controller
from emulator.control.headroom import Headroom
from emulator.control.interpretation import Interpreter
from emulator.control.keep_alive import KeepAlive
from emulator.control.metering import Metering
from emulator.control.port_status import PortStatus
from emulator.control.sessions import Sessions
from emulator.control.site_metering import SiteMetering
from emulator.control.transactions import Transactions
from emulator.core.clock import Clock
from emulator.core.process import Process
from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.engine.algorithms import Algorithms
from emulator.engine.books import meter_guard, open_books
from emulator.engine.changes import Changes
from emulator.engine.connections import Connections
from emulator.engine.pipeline import Pipeline
from emulator.engine.site_gaps import SiteGaps
from emulator.setup.plan import Plan
from emulator.setup.uncertainty import driver_errors
from emulator.world.arrivals import Arrivals
from emulator.world.expiry import Expiry
from emulator.world.fault_target import EmulatedDevices
from emulator.world.faults import FaultInjector
from emulator.world.fleet import FleetCars
from emulator.world.occupancy import Occupancy
from emulator.world.site_changes import SiteChanges
from emulator.world.storage_inverter import StorageInverter
from stations.battery import charge_hours
from stations.visits import Visits, usual_cars

# A checkpoint knows the parts that have `saved_state` by these names.
_SAVED = (
    "books guard pipeline interpreter status metering sessions transactions occupancy faults expiry arrivals "
    "fleet control_unit site_changes storage site_gaps controller keep_alive site_metering limits"
)


class Parts:
    """Every process of a run, and all that they share. Each method makes one layer."""

    verdict: Verdict | None = None
    controller: Controller | None = None
    keep_alive: KeepAlive | None = None
    site_metering: SiteMetering | None = None
    storage: StorageInverter | None = None

    def __init__(
        self, plan: Plan, algorithms: Algorithms, clock: Clock, connections: Connections, ledger: Ledger
    ) -> None:
        self.clock, self.connections, self.chargers, self.ledger = (
            clock,
            connections,
            connections.chargers,
            ledger,
        )
        self.pipeline, self.changes = Pipeline(self, len(plan.layout)), Changes(self)
        self.events, self.books = EventLog(ledger), open_books(plan, connections.traits, ledger)
        self.guard = meter_guard(plan, connections.traits, self.books, self.events)
        self.fleet = algorithms.fleet
        context = self._make_metering(plan, algorithms)
        self._make_world(plan, context)
        if plan.options.serving:
            self._make_verdict(plan)
        else:
            self._make_controller(plan, context)
        self.chargers.station.before_change = self.changes.before_flows_change
        self.changes.after_site_change(limit=True)
        if plan.parks_cars:
            ports = self.status.every_port
            self.occupancy.arrive(ports, Visits.staying(ports + 1, usual_cars(len(ports))))
        # Set last, so that parked cars are charging from the first instant.
        self.chargers.station.reaction_ms = plan.timing.car_reaction_ms

    def by_name(self) -> dict[str, object]:
        """The parts that have `saved_state`, by the fixed names that a checkpoint knows them by."""
        watches = self.site_metering.watches if self.site_metering else {}
        parts = {name: getattr(self, name) for name in _SAVED.split()} | {
            "scheduler": self.sharing.scheduler,
            "headroom": self.controller and self.sharing.headroom,
            "supply": self.connections.supply,
            **{f"meter_watch_{number}": watch for number, watch in watches.items()},
            **{f"measuring_point_{number}": point for number, point in enumerate(self.connections.points)},
        }
        return {name: part for name, part in parts.items() if part is not None}

    def processes(self) -> list[Process]:
        """All that the clock has to run."""
        own = [part for part in self.by_name().values() if isinstance(part, Process)]
        own += [self.verdict.pacing] if self.verdict and self.verdict.pacing else []
        return [*(self.controller.processes if self.controller else ()), *own]

    def _make_metering(self, plan: Plan, algorithms: Algorithms) -> ControlContext:
        """What reads the ports and knows their sessions, whoever sets the limits."""
        layout, books, events, connections = plan.layout, self.books, self.events, self.connections
        traits, driver = connections.traits, connections.driver
        self.interpreter = Interpreter(traits, layout.ratings.volts, events)
        self.status = PortStatus(len(layout), events, lambda port: driver.last_error(port) or "no answer")
        drivers = driver, connections.exact_meters
        self.metering = Metering(
            self.clock, plan.timing, drivers, books.load.grid, len(layout), self.pipeline
        )
        hosts_any_car = traits.external & traits.writable & plan.scenario.has_demand
        self.sessions = Sessions(books, self.status, traits, hosts_any_car)
        self.sharing = LoadSharing(
            algorithms.scheduler,
            layout.site,
            plan.scenario.control.interval,
            plan.forecasts.carbon,
            plan.forecasts.price,
            Headroom(layout.site, plan.premises, (plan.forecasts.building, plan.forecasts.solar)),
            by_grant=bool(self.fleet),
        )
        context = ControlContext(
            self.clock,
            plan.timing,
            driver,
            traits,
            layout.ratings,
            self.metering,
            self.status,
            self.sessions,
            events,
        )
        self.transactions = None
        if sources := connections.ocpp_drivers:
            self.transactions = Transactions(
                sources,
                context,
                books,
                self.guard.judge,
                plan.carbon.series,
                self.changes.after_session_change,
            )
        return context

    def _make_world(self, plan: Plan, context: ControlContext) -> None:
        clock, connections, chargers, changes = self.clock, self.connections, self.chargers, self.changes
        server, points, supply = connections.server, connections.charge_points, connections.supply
        errors = driver_errors(plan.scenario)
        self.occupancy = Occupancy(context, chargers, self.books, changes, errors)
        site_meters = connections.meters.emulated if connections.meters else {}
        devices = EmulatedDevices(chargers, site_meters, supply, server, plan.scenario.modbus.timeout)
        self.faults = FaultInjector(clock, plan, devices, self.occupancy, self.events, changes)
        has_timers = server and (points or plan.timing.simulated_watchdogs)
        self.expiry = Expiry(
            clock,
            [chargers, server] if server and has_timers else [chargers],
            points.settle if points else None,
        )
        self.arrivals = Arrivals(context, plan.demand, self.occupancy) if plan.demand else None
        self.control_unit = None
        if self.fleet:
            cars = FleetCars(self.fleet, self.occupancy, self.sessions, self.ledger)
            self.control_unit = ControlUnit(context, cars, plan.scenario.control.period, self.ledger)
        self.site_changes = SiteChanges(context, plan.premises, supply, self.books, changes.after_site_change)
        if plan.premises.emulates_storage:
            self.storage = StorageInverter(context, plan.premises, supply, self.site_changes, changes)
        if connections.meters:
            connections.meters.storage = self.storage
        names = {what: plan.premises.meters[n].spec.name for what, n in plan.premises.stand_ins.items()}
        self.site_gaps = SiteGaps(supply, self.books, self.events, names)
        connections.vehicle_at = lambda port: self._vehicle_name(plan, port)

    def _make_verdict(self, plan: Plan) -> None:
        """An outside controller sets the limits, and is judged."""
        server, supply = self.connections.server, self.connections.supply
        assert server is not None
        verdict = Verdict(plan, self.clock, self.chargers, supply, server.watchdog_has_expired, self.events)
        server.report_writes(verdict.note_write)
        if self.connections.charge_points:
            self.connections.charge_points.report_calls(verdict.back_office)
        self.verdict, self.limits = verdict, verdict.limits

    def _make_controller(self, plan: Plan, context: ControlContext) -> None:
        timing, premises, connections, sharing = plan.timing, plan.premises, self.connections, self.sharing
        self.controller = Controller(
            context, sharing, plan.phase_switches, self.books, self.guard, charge_hours
        )
        if getattr(sharing.scheduler, "plans_storage", False):
            self.controller.load_manager.storage = self.storage
        self.limits = LimitWatch(connections.supply, self.events, timing.start_ms, None, timing.reaction_ms)
        if connections.modbus and timing.simulated_watchdogs:
            self.keep_alive = KeepAlive(self.clock, connections.modbus)
        # Without a scheduler nothing depends on what the meters show, unless they are real.
        if connections.meters and premises.has_flows and (sharing.scheduler or premises.stand_ins):
            self.site_metering = SiteMetering(
                context, sharing, premises, connections.meters, self.controller.setpoints, self.changes
            )

    def _vehicle_name(self, plan: Plan, port: int) -> str | None:
        vehicle = self.books.vehicle.item(port) if self.books.session[port] else UNKNOWN_VEHICLE
        return None if vehicle == UNKNOWN_VEHICLE else plan.vehicle_names[vehicle - 1]
