"""Which registers a driver uses on one charger, and the fewest requests that fetch them."""

from functools import lru_cache

from charger_drivers.modbus.client.registers import Block, plan_reads
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import ChargerRegister
from charger_drivers.profiles.vocabulary import METERS


class ReadPlans:
    """The registers that a driver uses on one make and firmware, without those that are `missing`.

    The energy comes from the first of `counters` that the charger has.
    """

    def __init__(
        self, profile: Profile, missing: frozenset[str] = frozenset(), counters: tuple[str, ...] = METERS
    ) -> None:
        self.profile = profile
        self.missing = missing
        self.statuses = self._showing("status")
        self.plugged, self.faulted = self._best("plugged"), self._best("faulted")
        self.pilot = [each for each in (*self.statuses, self.plugged, self.faulted) if each]
        self.limit, self.setpoint = self._best("limit_a"), self._best("setpoint_a")
        self.enabled, self.available = self._best("enabled"), self._best("available")
        self.phase_switch = self._best("phase_switch")
        self.watchdog, self.fallback = self._best("watchdog_s"), self._best("fallback_a")
        self.watchdog_left = None if self.watchdog else self._best("watchdog_left_s")
        # A make that needs several writes to recover must be asked whether it is in its fallback.
        self.recovers_in_steps = len(profile.watchdog.recovery_writes) > 1
        self.setpoint_in_use = self._best("setpoint_in_use") if self.recovers_in_steps else None
        self.currents, self.voltages = self._per_phase("current_a"), self._per_phase("voltage_v")
        self.current_sum = None if self.currents else self._best("current_a")
        self.phase_powers = [] if self.currents else self._per_phase("power_w")
        self.powers = self._total("power_w")
        self.flow = [
            each for each in (*self.currents, self.current_sum, *self.phase_powers, *self.powers) if each
        ]
        self.energies = next(filter(None, map(self._total, counters)), [])
        self.meter = next(iter(self.energies), None)
        self.wired = self._best("rated_phases") if profile.control.absent_phases == "missing" else None
        self.rating = self._best("rating_a")
        readable = [each for each in profile.registers if each.readable]
        self.version = next((each for each in readable if each.spec.version), None)
        self.expected = [each for each in readable if each.spec.expect]
        self.meter_signs = [each for each in readable if each.tells_of_meter]
        self.setters = profile.setters_without(missing)
        needs = self.setters["phase_switch"].spec.needs if "phase_switch" in self.setters else {}
        self.switch_needs = {each: needs[each.name] for each in readable if each.name in needs}
        # Where no register shows a pause as a limit of zero, the status does.
        self.pause_is_in_status = self.limit is None or profile.control.pause == "disable"

        control = [self.limit, self.setpoint, self.enabled, self.setpoint_in_use]
        control += self.statuses if self.pause_is_in_status or self.recovers_in_steps else []
        measured: list[ChargerRegister | None] = [*self.flow, *self.energies]
        self.has_measurements = any(measured)
        # A per-charge counter at zero proves nothing, so there the voltage must show that a meter is fitted.
        counts_per_charge = self.meter and self.meter.quantity == "charge_energy_kwh"
        self.meter_voltage = self._best("voltage_v", 1) if counts_per_charge else None
        measured.append(self.meter_voltage)
        pausing = self.enabled if profile.control.pause == "disable" else None
        self.identify = self.reads(self.version)
        self.status = self.reads(*self.statuses)
        settings = self.watchdog, self.fallback, self.phase_switch, pausing, self.wired
        self.settings = self.reads(*settings, *self.meter_signs, *self.switch_needs)
        self.read_back = self.reads(*control, self.watchdog_left)
        self.poll = self.reads(*control, *self.pilot, *measured)
        self.poll_with_phase_switch = self.reads(*control, *self.pilot, *measured, self.phase_switch)

    def reads(self, *registers: ChargerRegister | None) -> list[Block]:
        """The requests for those of these registers that the charger has."""
        return plan_reads(self.profile, registers, self.missing)

    def _showing(self, quantity: str, phase: int = 0) -> list[ChargerRegister]:
        return [each for each in self.profile.showing(quantity, phase) if each.name not in self.missing]

    def _best(self, quantity: str, phase: int = 0) -> ChargerRegister | None:
        return next(iter(self._showing(quantity, phase)), None)

    def _per_phase(self, quantity: str) -> list[ChargerRegister]:
        """A register for each phase. A missing one stays in the list, to read as NaN and not as zero."""
        shown = [self._showing(quantity, phase) for phase in (1, 2, 3)]
        listed = [each or self.profile.showing(quantity, phase) for phase, each in enumerate(shown, 1)]
        return [each[0] for each in listed if each and any(shown)]

    def _total(self, quantity: str) -> list[ChargerRegister]:
        """The register with the total, or else those to add up."""
        if total := self._best(quantity):
            return [total]
        return self._per_phase(quantity) if self._best(quantity, 1) else []


plans_for = lru_cache(maxsize=1024)(ReadPlans)
