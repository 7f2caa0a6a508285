"""Which requests fetch what a driver needs, in as few reads as the make allows."""

from functools import cache

from charger_drivers.modbus.client.registers import plan_reads
from charger_drivers.profiles import Profile
from charger_drivers.profiles.register import Register


class ReadPlans:
    """The registers that a driver uses on one make and firmware."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.statuses = profile.showing("status")
        self.plugged, self.faulted = self._best("plugged"), self._best("faulted")
        self.pilot = [each for each in (*self.statuses, self.plugged, self.faulted) if each]
        self.limit, self.setpoint = self._best("limit_a"), self._best("setpoint_a")
        self.enabled = self._best("enabled")
        self.watchdog, self.fallback = self._best("watchdog_s"), self._best("fallback_a")
        self.watchdog_left = None if self.watchdog else self._best("watchdog_left_s")
        self.currents, self.voltages = self._per_phase("current_a"), self._per_phase("voltage_v")
        total = self._best("power_w")
        self.powers = [total] if total else self._per_phase("power_w")
        self.meter = profile.meter
        self.rating = self._best("rating_a")
        self.version = next((each for each in profile.socket_map.registers if each.spec.version), None)
        self.expected = [each for each in profile.socket_map.registers if each.spec.expect and each.readable]
        # Where no register shows a pause as a limit of zero, the status does.
        self.pause_is_in_status = self.limit is None or profile.control.pause == "disable"

        control = [self.limit, self.setpoint, self.enabled]
        control += self.statuses if self.pause_is_in_status else []
        self.identify = plan_reads(profile, [self.version])
        self.settings = plan_reads(profile, [self.watchdog, self.fallback, self._best("phase_switch")])
        self.read_back = plan_reads(profile, [*control, self.watchdog_left])
        self.poll = plan_reads(profile, [*control, *self.pilot, *self.currents, *self.powers, self.meter])
        self.nameplate = plan_reads(profile, [self.rating])
        self.inspect = plan_reads(profile, [*self.expected, *self.voltages, self.rating])

    def _best(self, quantity: str, phase: int = 0) -> Register | None:
        return next(iter(self._profile.showing(quantity, phase)), None)

    def _per_phase(self, quantity: str) -> list[Register]:
        return [register for phase in (1, 2, 3) if (register := self._best(quantity, phase))]


plans_for = cache(ReadPlans)
