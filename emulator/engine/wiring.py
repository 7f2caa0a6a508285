"""The parts of a run, wired together, and what follows each reading and each change at a port."""

from functools import cached_property

import numpy as np

from charger_drivers.interface import PastReadings, Readings, Reply
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.ledger import Ledger
from emulator.accounting.meter_guard import MeterTerms
from emulator.accounting.quick_guard import QuickGuard
from emulator.accounting.raw_readings import keep_readings
from emulator.accounting.site_bookkeeper import SiteBookkeeper
from emulator.checks.limits import LimitWatch
from emulator.checks.verdict import Verdict
from emulator.control.context import ControlContext, Sharing
from emulator.control.control_unit import ControlUnit
from emulator.control.controller import Controller
from emulator.control.headroom import Headroom
from emulator.control.interpretation import Interpreter
from emulator.control.keep_alive import KeepAlive
from emulator.control.metering import Metering
from emulator.control.outlook import Outlook
from emulator.control.port_status import PortStatus
from emulator.control.sessions import Sessions
from emulator.control.transactions import Transactions
from emulator.core.clock import Clock
from emulator.core.errors import RunError
from emulator.core.process import Process
from emulator.core.vehicles import UNKNOWN_VEHICLE
from emulator.engine.algorithms import Algorithms
from emulator.engine.books import open_books
from emulator.engine.connections import Connections
from emulator.engine.site_wiring import SiteParts
from emulator.setup.allowances import Allowances
from emulator.setup.plan import Plan
from emulator.world.arrivals import Arrivals
from emulator.world.expiry import Expiry
from emulator.world.fault_target import EmulatedDevices
from emulator.world.faults import FaultInjector
from emulator.world.fleet import FleetCars
from emulator.world.occupancy import Occupancy
from scenarios.faults import VerdictSpec, is_site_meter_fault
from stations.arrays import Floats, Ints, all_of, any_of
from stations.battery import charge_hours
from stations.visits import Visits, usual_cars

# A real charger's counter may be refreshed this much later than its power.
REAL_METER_LAG_MS = 60_000
# While the clock runs on, a reading is this much older at most by the time that it arrives.
IN_FLIGHT_MS = 1000


class Parts:
    """Every process of a run, and all that they share. Parts tell each other of changes by `after_...`."""

    def __init__(
        self, plan: Plan, algorithms: Algorithms, clock: Clock, connections: Connections, ledger: Ledger
    ) -> None:
        scenario, timing, layout = plan.scenario, plan.timing, plan.layout
        traits, driver, server = connections.traits, connections.driver, connections.server
        self._clock, self._ledger, self._driver, self._external = clock, ledger, driver, traits.external
        self.chargers = chargers = connections.chargers
        self._supply = supply = connections.supply
        self.fleet, self._scheduler = algorithms

        # The books.
        self.events = events = EventLog(ledger)
        self.books = books = open_books(plan, traits, ledger)
        self.guard = QuickGuard(_meter_terms(plan), traits, books, events)
        self.guard.allow_lag(traits.external * REAL_METER_LAG_MS)

        # What the control side knows.
        self._interpreter = Interpreter(traits, layout.ratings.volts, events)
        self.status = PortStatus(len(layout), events, lambda port: driver.last_error(port) or "no answer")
        sharing = Sharing(
            self._scheduler,
            layout.site,
            scenario.control.interval,
            plan.carbon.series,
            plan.price.series if plan.price else None,
            Headroom(layout.site, plan.premises),
            by_grant=bool(self.fleet),
        )
        self._cars_behave = _behaves_between_faults(plan) and not plan.timeline
        self._outlook, self._foreseeable = Outlook(), _is_foreseeable(plan, sharing)
        meters = connections.direct if self._foreseeable else None
        self.metering = Metering(clock, timing, driver, meters, self._outlook, books, self)
        self.sessions = Sessions(
            books, self.status, traits, traits.external & traits.writable & scenario.has_demand
        )
        context = ControlContext(
            clock,
            timing,
            driver,
            traits,
            layout.ratings,
            self.metering,
            self.status,
            self.sessions,
            events,
            self._outlook,
        )
        self.transactions = connections.central and Transactions(
            connections.central, context, books, self.guard, plan.carbon.series, self.after_session_change
        )

        # The world.
        self.occupancy = Occupancy(
            clock, chargers, ~traits.external, self.metering, self.sessions, books, self
        )
        site_meters = connections.meters.emulated if connections.meters else {}
        devices = EmulatedDevices(chargers, site_meters, supply, server, scenario.modbus.timeout)
        self.faults = FaultInjector(clock, plan, devices, self.occupancy, events, self)
        points = connections.charge_points
        self.expiry = Expiry(
            clock,
            [chargers, server] if server and (points or timing.simulated_watchdogs) else [chargers],
            points.settle if points else None,
        )
        connections.vehicle_at = lambda port: _vehicle_name(plan, books, port)
        self.arrivals = Arrivals(context, plan.demand, self.occupancy) if plan.demand else None
        self.control_unit = None
        if self.fleet:
            cars = FleetCars(self.fleet, self.occupancy, self.sessions, ledger)
            self.control_unit = ControlUnit(context, cars, scenario.control.period, ledger)

        # Either an outside controller, which is judged, or our own.
        self.verdict = self.controller = self._keep_alive = control = None
        if plan.options.serving and server:
            spec = scenario.verdict or VerdictSpec()
            allowances = Allowances(spec.reaction, timing.speed or 1, timing.start_ms, timing.end_ms)
            self.verdict = verdict = Verdict(
                spec,
                allowances,
                layout,
                plan.vehicle_names,
                supply,
                server.watchdog_has_expired,
                events,
            )
            server.report_writes(lambda port, limit_a: verdict.note_write(port, limit_a, clock.now_ms()))
            self.limits = verdict.limits
        else:
            self.controller = Controller(
                context,
                sharing,
                plan.phase_switches,
                books,
                charge_hours,
                self._next_trouble_ms,
                cars_behave=self._cars_behave,
            )
            control = self.controller, sharing
            self.limits = LimitWatch(supply, events, timing.start_ms, None, plan.timing.reaction_ms)
            if connections.modbus and timing.simulated_watchdogs:
                self._keep_alive = KeepAlive(clock, connections.modbus)
        self.site = SiteParts(plan, connections, context, self.limits, control, self.verdict, self.faults)

        if plan.parks_cars:
            self.occupancy.arrive(
                ports := self.status.every_port, Visits.staying(ports + 1, usual_cars(len(ports)))
            )
        # Set last, so that parked cars are charging from the first instant.
        chargers.station.reaction_ms = timing.car_reaction_ms

    def by_name(self) -> dict[str, object]:
        """The parts that have `saved_state`, by the fixed names that a checkpoint knows them by."""
        parts = {
            "books": self.books,
            "guard": self.guard,
            "interpreter": self._interpreter,
            "status": self.status,
            "metering": self.metering,
            "outlook": self._outlook,
            "sessions": self.sessions,
            "transactions": self.transactions,
            "occupancy": self.occupancy,
            "faults": self.faults,
            "expiry": self.expiry,
            "arrivals": self.arrivals,
            "fleet": self.fleet,
            "control_unit": self.control_unit,
            "controller": self.controller,
            "scheduler": self._scheduler,
            "keep_alive": self._keep_alive,
            "limits": self.limits,
            **self.site.by_name(),
        }
        return {name: part for name, part in parts.items() if part is not None}

    @cached_property
    def processes(self) -> list[Process]:
        """All that the clock has to run."""
        own = [part for part in self.by_name().values() if isinstance(part, Process)]
        return [*(self.controller.processes if self.controller else ()), *own]

    def after_reading(self, ports: Ints, at: Ints | slice, readings: Readings) -> None:
        """Everything that follows a reading, in order. `at` selects `ports`; for all it is a slice."""
        now_ms = self._clock.now_ms()
        raw = readings
        if not self._cars_behave:
            readings = self._interpreter.interpret(ports, raw, self.status.interrupted, now_ms)
        external = self._external[at] & (readings.reply == Reply.ANSWERED.value)

        # The time before this reading is judged first, by what was known then.
        self.limits.advance(now_ms)
        if any_of(external):
            self.site.after_real_ports(ports[external], readings.where(external), now_ms)
        answered = self.status.update(ports, at, readings, now_ms)

        # A session is opened before its energy is booked, and closed after.
        self.occupancy.open_found_sessions(answered)
        if self.transactions:
            self.transactions.book()
        if not self._clock.stops_for_io:
            self.guard.allow_lag(round(IN_FLIGHT_MS * (self._clock.speed or 1)))
        doubtful = self.guard.take(ports, at, readings, now_ms, self._interpreter.presence.unmetered())
        keep_readings(self._ledger, ports, raw, external, doubtful)
        self.books.load.note_power(self.status.site_kw(), now_ms)
        if isinstance(self.books, SiteBookkeeper):
            building_kwh, solar_kwh, _ = self._supply.energies(now_ms)
            all_read = len(ports) == len(self.status.every_port)
            self.books.note_site(building_kwh, solar_kwh, self.status.power_w, now_ms, all_read=all_read)
        self.occupancy.close_found_sessions(answered)

        # These only wake processes, which act in their own turns.
        self._offer_free_ports()
        if self.controller:
            self.controller.review(answered)
        if self.site.metering:
            self.site.metering.review()
        if self.verdict:
            self.verdict.review(now_ms)
        self.record_notices()

    def after_fault_free_reading(self, power_w: Floats, energy_kwh: Floats) -> None:
        """The steps of `after_reading` that matter while no port disobeys or changes unannounced."""
        now_ms = self._clock.now_ms()
        self.status.update_power(power_w)
        self._require(self.guard.take_if_sound(power_w, energy_kwh, now_ms))
        self.books.load.note_power(self.status.site_kw(), now_ms)
        if self.controller:
            self.controller.load_manager.review()

    def after_fault_free_change(self, power_w: Floats) -> None:
        """Every port's power was read after a change, while no fault could occur."""
        self.status.update_power(power_w)
        self.guard.note_power(power_w)
        self.books.load.note_change(self.status.site_kw(), self._clock.now_ms())

    def after_last_reading(self, port: int, power_w: float, energy_kwh: float) -> None:
        """One port was read before its car leaves, while no fault could occur."""
        self._require(self.guard.take_one(port, power_w, energy_kwh, self._clock.now_ms()))

    def after_past_readings(self, readings: PastReadings) -> None:
        """`after_reading` for the ends of load rows that passed while the plan held."""
        self.limits.advance_through(readings.times_ms.tolist(), readings.power_w)
        self._require(self.guard.take_rows(readings))
        self.status.update_power(readings.power_w[-1])

    def delivered_kwh(self, energy_kwh: Floats) -> Floats:
        """What each port's session has had by this reading of the meters, which is not to be booked."""
        return self.guard.delivered_kwh(energy_kwh)

    def after_plugging(self, ports: Ints, visits: Visits) -> None:
        """Cars have been plugged in."""
        if self.verdict:
            self.verdict.note_plugged(ports, visits, self._clock.now_ms())

    def after_unplugging(self, ports: Ints, emulated: Ints, assigned: Ints, taken_kwh: Floats) -> None:
        """The sessions at `ports` are about to close. The scenario's cars at `assigned` took `taken_kwh`."""
        now_ms = self._clock.now_ms()
        self.guard.note_unplugged(emulated)
        self.status.note_unplugged(emulated)
        self.books.load.note_power(self.status.site_kw(), now_ms)
        if self.site.metering:
            self.site.metering.review()
        if self.fleet:
            self.fleet.charged(self.books.vehicle[assigned], taken_kwh)
        if self.arrivals:
            self.arrivals.note_departed(assigned, taken_kwh)
        if self.verdict:
            self.verdict.note_unplugged(ports, now_ms)

    def after_session_change(self, departed: Ints | None = None) -> None:
        """Sessions have ended at `departed`. Without it, some have begun, or an outage has begun or ended."""
        self._offer_free_ports()
        if self.controller and departed is not None:
            self.controller.load_manager.note_departures(departed)
        elif self.controller:
            self.controller.replan()

    def undisturbed_until_ms(self) -> int:
        """The instant before which no other process acts, even if cars that draw nothing leave."""
        clock, holds_ms = self._clock, self._outlook.plan_holds_until_ms
        awaits_port = self.arrivals.has_queue if self.arrivals else self.fleet and self.fleet.fills_free_ports
        if awaits_port or holds_ms <= clock.now_ms():
            return 0
        return min(holds_ms, clock.end_ms, *[process.due_ms for process in self.processes])

    async def before_faults(self) -> None:
        """Faults are about to begin or end."""

    def after_fault(self, kind: str, ports: Ints) -> None:
        """A fault has begun or ended."""
        if is_site_meter_fault(kind):
            self.site.after_change()
        elif self.verdict:
            self.verdict.note_fault(kind, ports, self.faults.having, self._clock.now_ms())

    def record_notices(self) -> None:
        """Enter what the chargers and the drivers have to say in the events."""
        for port, kind, detail in self.chargers.take_notices() + self._driver.take_notices():
            self.events.record(self._clock.now_ms(), port, kind, detail)

    def _offer_free_ports(self) -> None:
        if source := self.arrivals or self.control_unit:
            source.offer_free_ports()

    def _next_trouble_ms(self) -> int:
        trusted = self._foreseeable and self.guard.trusts_all()
        trusted = trusted and self.chargers.are_undisturbed_since(self.guard.read_ms.item(0))
        return self.faults.due_ms if trusted else 0

    def _require(self, sound: bool) -> None:
        if not sound:
            raise RunError(
                "An emulated meter without a fault disagrees with its power. This is a bug in chargeloop."
            )


def _vehicle_name(plan: Plan, books: Bookkeeper, port: int) -> str | None:
    vehicle = books.vehicle.item(port) if books.session[port] else UNKNOWN_VEHICLE
    return None if vehicle == UNKNOWN_VEHICLE else plan.vehicle_names[vehicle - 1]


def _behaves_between_faults(plan: Plan) -> bool:
    """Whether only the scenario's own faults can make a car or a reading other than it should be."""
    in_process = plan.options.link == "direct" and not plan.scenario.has_endpoints
    plain = all_of(plan.layout.has_meter) and not (plan.demand and plan.demand.cars.have_quirks)
    return plan.options.shortcuts and in_process and plain and not plan.timing.speed


def _is_foreseeable(plan: Plan, sharing: Sharing) -> bool:
    """Whether, between faults, ports do what they are told at once and nothing else."""
    takes_time = plan.timing.car_reaction_ms or plan.timing.settle_ms
    switches = plan.phase_switches or sharing.switches_phases
    site_moves = plan.premises.has_flows or plan.premises.meters or plan.scenario.site.curtailments
    return _behaves_between_faults(plan) and not (takes_time or switches or site_moves)


def _meter_terms(plan: Plan) -> MeterTerms:
    real, speed = plan.layout.real, plan.timing.speed or 1.0
    # An outside controller may pause a car between two polls, so under `serve` the power bounds nothing.
    emulated_agreement = 0.0 if plan.options.serving else 0.98
    # A real meter counts in wall time, however fast or slow the run's clock goes.
    return MeterTerms(
        rating_kw=plan.layout.ratings.max_kw * np.where(real, max(1 / speed, 1), 1),
        agreement=np.where(real, 0.8 * min(1 / speed, 1), emulated_agreement),
    )
