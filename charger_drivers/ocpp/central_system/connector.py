"""What is known of one connector, and which of its limits the meter has shown. There is no I/O here."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from charger_drivers.interface import SafeCurrent
from charger_drivers.ocpp.central_system.meter_values import Sample
from stations.arrays import MS_PER_HOUR
from stations.pilot import MIN_CURRENT_A, Pilot

PILOT_OF_STATUS = {
    "Available": Pilot.A,
    "Reserved": Pilot.A,
    "Preparing": Pilot.B,
    "SuspendedEV": Pilot.B,
    "SuspendedEVSE": Pilot.B,
    "Finishing": Pilot.B,
    "Charging": Pilot.C,
    "Unavailable": Pilot.F,
    "Faulted": Pilot.F,
}
IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
# Timestamps are often cut to whole seconds.
SAME_MOMENT_MS = 1500
# A limit counts as shown by a current up to this share and these amps above it.
OVERDRAW_SHARE = 0.1
TOLERANCE_A = 0.5
# Until samples show a longer time between them, it is taken to be this.
SHORTEST_SPACING_MS = 10_000
LONGEST_SPACING_MS = MS_PER_HOUR
# A sample is too old once this many further ones are missing, and this time has passed.
MISSED_SAMPLES = 3
OVERDUE_AFTER_MS = 180_000
# A smaller step of the register says too little about the power.
LEAST_TELLING_KWH = 0.005
# A car that takes this much is charging, and after this time in that status any meter has moved.
SURELY_CHARGING_A, SURELY_CHARGED_MS = 5.0, 60_000
# A car has 5 s to follow its pilot, and the charger needs some too.
APPLIES_WITHIN_MS = 9000
CLEAR_STEP_A = 1.5


@dataclass(frozen=True)
class Target:
    """A port, and the connector that it is."""

    port: int
    identity: str
    connector: int
    volts: float
    rating_a: float
    phases: int
    safe: SafeCurrent
    shows_offer: bool = False  # its Current.Offered is known to be the limit in force

    @property
    def rating_kw(self) -> float:
        """The most that the port delivers."""
        return self.volts * self.rating_a * self.phases / 1000


class Reading(NamedTuple):
    """One port's part of `Readings`."""

    time_ms: int
    state: int
    limit_a: float
    current_a: float
    phases: int
    power_w: float
    energy_kwh: float
    line_a: tuple[float, ...]


class Connector:
    """Takes a connector's statuses, samples and accepted limits. Times are on the central system's clock."""

    saved_state = "wanted_a wanted_phases wanted_available available"

    def __init__(self, target: Target) -> None:
        self.target = target
        self.sent_status: str | None = None
        self.status: str | None = None  # as sent, or as a later start or stop implies
        self.status_ms = 0
        self.has_sent_status = False  # on this connection
        self.error = ""
        self.idle_since_ms: int | None = None  # since when its statuses say that it has no transaction
        self._presumed = False  # the status follows from a transaction's start, and was not sent
        self.latest: Sample | None = None
        self.spacing_ms = SHORTEST_SPACING_MS
        self.resolution_wh = 1000  # the coarsest power of ten that has divided every sampled register
        self._flow: Sample | None = None  # the last sample with a current, unless the status is newer
        self._register: Sample | None = None  # the last sample at which the register had moved
        self._measures_flow = False
        self._has_changed = True  # its status or its limit has, since the last sample

        self.wanted_a = math.nan
        self.wanted_phases: int | None = None
        self.wanted_available = self.available = True
        self.accepted_a = math.nan
        self._shown_a = self._earlier_a = self._drawn_before_a = math.nan
        self._accepted_ms = self._charged_ms = 0
        self._has_obeyed = False  # a running charge has been seen to follow a new limit
        self.lasting_a = math.inf  # the limit that holds once ours has expired; inf: the charger's own
        self.has_safe_limit = False  # whether it has accepted that one

    def note_status(self, status: str, error: str, now_ms: int) -> None:
        """The charger has sent a status that is in `PILOT_OF_STATUS`."""
        self._charged_ms += (now_ms - self.status_ms) * (self._says_charging() and status != "Charging")
        self.sent_status, self.error, self.has_sent_status = status, error, True
        ends = status in ("Available", "Finishing") or (
            status == "Preparing" and self.status in IN_TRANSACTION and not self._presumed
        )
        if status in IN_TRANSACTION:
            self.idle_since_ms = None
        elif ends and self.idle_since_ms is None:
            self.idle_since_ms = now_ms
        if status == "Preparing" and self._presumed:
            return  # it has been overtaken by the start
        self._presumed = False
        self._change_status(status, now_ms)

    def note_start(self, time_ms: int) -> None:
        """A transaction began at this time. Unless a newer status says otherwise, it may be drawing."""
        self._charged_ms, self._drawn_before_a = 0, math.nan
        if self.status not in IN_TRANSACTION and (
            self.status == "Preparing" or time_ms >= self.status_ms - SAME_MOMENT_MS
        ):
            self._presumed, self.idle_since_ms = True, None
            sent = self.sent_status or ""
            self._change_status(sent if sent in IN_TRANSACTION else "Charging", time_ms)

    def note_stop(self, time_ms: int) -> None:
        """A transaction ended at this time."""
        if self.status in (None, *IN_TRANSACTION) and (
            self._presumed or time_ms >= self.status_ms - SAME_MOMENT_MS
        ):
            self._presumed = False
            self._change_status("Available" if self.sent_status == "Available" else "Finishing", time_ms)

    def note_sample(self, sample: Sample) -> None:
        """Take a sample. One from before the present status says nothing of the present current."""
        if self.latest and sample.at.ms < self.latest.at.ms - SAME_MOMENT_MS:
            return
        if self.latest and self.status == "Charging" and self.latest.at.ms >= self.status_ms:
            # Samples that were asked for come sooner, so a longer spacing is forgotten only slowly.
            spacing_ms = max(sample.at.ms - self.latest.at.ms, self.spacing_ms * 9 // 10)
            self.spacing_ms = min(max(spacing_ms, SHORTEST_SPACING_MS), LONGEST_SPACING_MS)
        while self.resolution_wh > 1 and round(sample.energy_kwh * 1000, 0) % self.resolution_wh > 0:
            self.resolution_wh //= 10
        self.latest, flow = sample, self._with_flow(sample)
        self._has_changed = False
        if sample.at.ms < self.status_ms - SAME_MOMENT_MS or math.isnan(flow.power_w):
            return
        if self.status is None and flow.power_w > 0:
            self.note_start(sample.at.ms)
        if self.status in IN_TRANSACTION:
            self._flow = flow
            self._believe(current_a := self._least_current_a(flow))
            was_at_limit = abs(self._drawn_before_a - self._earlier_a) <= TOLERANCE_A
            has_moved = was_at_limit and abs(self._earlier_a - self.accepted_a) > CLEAR_STEP_A
            self._has_obeyed |= has_moved and abs(current_a - self.accepted_a) <= TOLERANCE_A
            self._shown_a = sample.offered_a if self.target.shows_offer else self._shown_a

    def note_accepted(self, limit_a: float, now_ms: int) -> None:
        """The charger has accepted a limit. A lower one is believed only once no more current flows."""
        if limit_a != self.accepted_a:
            self._earlier_a, self._accepted_ms = self.accepted_a, now_ms
            self._drawn_before_a = self._least_current_a(self._flow) if self._flow else math.nan
        self.accepted_a, self._has_changed = limit_a, True
        if limit_a >= self._shown_a or limit_a >= self.target.rating_a:
            self._shown_a = limit_a
        elif self.status != "Charging" and not self._flow:
            self._believe(0.0)

    def forget_limits(self) -> None:
        """The charger has connected or booted, and may hold any profile."""
        self.accepted_a, self.has_sent_status = math.nan, False

    def is_stale(self, now_ms: int) -> bool:
        """Whether a sample of this instant could differ from the last one."""
        draws = self.status == "Charging" or (self._flow is not None and self._flow.power_w > 0)
        is_old = self.latest is None or self.latest.at.ms < now_ms
        return self.status != "Available" and (self._has_changed or (draws and is_old))

    def awaits_sample(self) -> bool:
        """Whether a sample now would tell something that the last has not."""
        has_none = not self._flow if self.status == "Charging" else not self.latest
        return self.status in IN_TRANSACTION and (has_none or self._is_unproven())

    def is_overdue(self, since_ms: int, now_ms: int) -> bool:
        """Whether several samples should have come since this time."""
        return now_ms - since_ms > max(MISSED_SAMPLES * self.spacing_ms, OVERDUE_AFTER_MS)

    def power_kw(self, sample: Sample) -> float:
        """A sample's power, or that of its currents if it has none or they contradict it."""
        power_kw, by_current_kw = sample.power_w / 1000, self._by_current_kw(sample)
        is_too_low = (
            sample.current_a >= SURELY_CHARGING_A and power_kw < self.target.volts * sample.current_a / 10_000
        )
        return by_current_kw if math.isnan(power_kw) or is_too_low else power_kw

    def sure_power_kw(self, sample: Sample) -> float:
        """The power that a sample's counter may be held to, which its currents and the status bear out."""
        power_kw = self.power_kw(sample)
        if self.sent_status in ("SuspendedEV", "SuspendedEVSE") and sample.at.ms > self.status_ms:
            return 0.0 if power_kw >= 0 else power_kw  # some chargers go on sending their last power
        if math.isnan(sample.power_w):
            return (
                0.0 if sample.current_a < SURELY_CHARGING_A else power_kw
            )  # a small current may be reactive
        if sample.current_a >= SURELY_CHARGING_A and sample.line_a[0] >= 0:
            return min(power_kw, 1.1 * self._by_current_kw(sample))
        return power_kw

    def charges_unseen(self, now_ms: int) -> bool:
        """Whether it has never shown a flow, and has said Charging for so long that a meter would have."""
        charged_ms = self._charged_ms + (now_ms - self.status_ms) * self._says_charging()
        return not self._measures_flow and charged_ms >= SURELY_CHARGED_MS

    def ignores_limit(self, now_ms: int) -> bool:
        """Whether the connector has had the time to apply its accepted limit, and shows that it has not."""
        accepted_a, flow, since_ms = self.accepted_a, self._flow, max(self._accepted_ms, self.status_ms)
        if self.target.shows_offer:
            return bool(flow and not self._has_changed and abs(flow.offered_a - accepted_a) > TOLERANCE_A)
        if flow and flow.power_w > 0 and flow.at.ms >= self._accepted_ms + APPLIES_WITHIN_MS:
            current_a = self._least_current_a(flow)
            # Too little may be the car's own wish, unless it is just what an earlier limit gave.
            is_held = any(abs(current_a - each) <= TOLERANCE_A for each in (self._earlier_a, self.lasting_a))
            is_held &= (
                current_a < accepted_a - CLEAR_STEP_A and not flow.offered_a >= accepted_a - TOLERANCE_A
            )
            return current_a > _with_tolerance_a(accepted_a) or (is_held and not self._has_obeyed)
        if now_ms < since_ms + APPLIES_WITHIN_MS:
            return False
        stays_paused = self.status == "SuspendedEVSE" and accepted_a >= MIN_CURRENT_A and not self._has_obeyed
        return stays_paused or (accepted_a == 0 and not flow and self._says_charging())

    def note_new_way(self, now_ms: int) -> None:
        """The limit is about to be sent in another way, which gets its own time to show."""
        self._accepted_ms, self._has_obeyed, self._has_changed = now_ms, False, True

    def limit_a(self, now_ms: int) -> float:
        """The limit that is believed. With no recent sample, a charging car may draw anything."""
        is_unseen = self.status == "Charging" and (
            self.is_overdue(self._flow.at.ms, now_ms)
            if self._flow
            else math.isnan(self._shown_a) or self.is_overdue(self.status_ms, now_ms)
        )
        return self.target.rating_a if is_unseen else self._shown_a

    def reading(self, now_ms: int) -> Reading:
        """The present as far as it is known."""
        state, flow = PILOT_OF_STATUS[self.status or "Available"], self._flow
        energy_kwh, limit_a = self.latest.energy_kwh if self.latest else math.nan, self.limit_a(now_ms)
        if flow and not self.is_overdue(flow.at.ms, now_ms) and (state == Pilot.C or flow.power_w > 0):
            time_ms = now_ms if now_ms - flow.at.ms < SAME_MOMENT_MS and not flow.power_w else flow.at.ms
            state = Pilot.C if self._least_current_a(flow) > TOLERANCE_A else state
            # The power does not tell on how many phases it flows.
            current_a = flow.current_a if self.target.phases > 1 else self._least_current_a(flow)
            phases = sum(
                each > TOLERANCE_A for each in (flow.line_a if self.target.phases > 1 else [current_a])
            )
            return Reading(time_ms, state, limit_a, current_a, phases, flow.power_w, energy_kwh, flow.line_a)
        if state != Pilot.C:
            return Reading(now_ms, state, limit_a, 0.0, 0, 0.0, energy_kwh, (0.0,) * 3)
        return Reading(now_ms, state, limit_a, math.nan, 0, math.nan, energy_kwh, (math.nan,) * 3)

    def _change_status(self, status: str, time_ms: int) -> None:
        if status != self.status:
            self.status, self.status_ms, self._flow, self._register = status, time_ms, None, None
            self._has_changed = True
        if status != "Charging":
            self._flow = None
            self._believe(0.0)

    def _with_flow(self, sample: Sample) -> Sample:
        """The sample with a power: its own, that of its currents, or the mean by the register."""
        self._measures_flow |= (power_kw := self.power_kw(sample)) > 0
        if power_kw == 0 and self.status == "Charging" and self.charges_unseen(sample.at.ms):
            power_kw, self._flow = math.nan, self._flow if self._flow and self._flow.power_w else None
        if math.isnan(power_kw) and not self._measures_flow and not math.isnan(sample.energy_kwh):
            last = self._register or sample
            grown_kwh, lasted_ms = sample.energy_kwh - last.energy_kwh, sample.at.stamp_ms - last.at.stamp_ms
            if grown_kwh >= LEAST_TELLING_KWH and lasted_ms > 0:
                power_kw = min(grown_kwh * MS_PER_HOUR / lasted_ms, self.target.rating_kw)
            self._register = last if math.isnan(power_kw) and grown_kwh >= 0 else sample
        return sample._replace(power_w=power_kw * 1000)

    def _is_unproven(self) -> bool:
        is_low = self._flow is not None and self._least_current_a(self._flow) < self.accepted_a - CLEAR_STEP_A
        return not self._shown_a <= self.accepted_a or (is_low and not self._has_obeyed)

    def _says_charging(self) -> bool:
        return self.status == self.sent_status == "Charging"

    def _by_current_kw(self, sample: Sample) -> float:
        on_lines_a = [each for each in sample.line_a if not math.isnan(each)]
        return self.target.volts * (sum(on_lines_a) if on_lines_a else sample.current_a) / 1000

    def _least_current_a(self, flow: Sample) -> float:
        by_power_a = flow.power_w / (self.target.volts * self.target.phases)
        return by_power_a if math.isnan(flow.current_a) else flow.current_a

    def _believe(self, current_a: float) -> None:
        if current_a <= _with_tolerance_a(self.accepted_a):
            self._shown_a = self.accepted_a
        elif math.isnan(self.accepted_a):
            self._shown_a = math.nan
        else:
            self._shown_a = current_a


def _with_tolerance_a(limit_a: float) -> float:
    return limit_a * (1 + OVERDRAW_SHARE) + TOLERANCE_A
