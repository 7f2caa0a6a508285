"""Which cars count as left uncharged by an outside controller."""

from collections.abc import Iterator, Sequence

import numpy as np

from emulator.checks.equal_share import EqualShare
from emulator.checks.findings import Finding, Findings
from stations.arrays import NEVER_MS, Bools, Floats, Ints, indices_of
from stations.battery import charge_demand
from stations.station import Station
from stations.visits import Visits

_ROUNDING_KWH = 1e-6


class ChargingJudge:
    """A car counts if it got less than `share` of what an equal share of the supply would have given it."""

    def __init__(
        self,
        station: Station,
        reference: EqualShare,
        share: float,
        port_names: Sequence[str],
        vehicle_names: Sequence[str],
    ) -> None:
        count = len(station)
        self._station, self._reference, self._share = station, reference, share
        self._port_names, self._vehicle_names = port_names, ("unknown", *vehicle_names)
        self._present = np.zeros(count, dtype=np.bool_)
        self._vehicle = np.zeros(count, dtype=np.int64)
        self._need_kwh = np.zeros(count)
        self._departure_ms = np.full(count, NEVER_MS)
        self._beyond_control = np.zeros(count, dtype=np.bool_)
        self._met_fault = np.full(count, "", dtype=object)  # the last that took a car from the controller
        self._credited_kwh = np.zeros(count)  # what a car had taken at the last `_credit`
        # Of the cars that have left: what they could have taken, what they took of that, and in all.
        self._owed_kwh = self._delivered_kwh = self._taken_kwh = 0.0
        self._findings = Findings()

    def note_plugged(self, ports: Ints, visits: Visits, now_ms: int) -> None:
        """Cars have plugged in at these ports."""
        self._reference.plug(ports, visits.cars, now_ms)
        self._present[ports], self._vehicle[ports], self._credited_kwh[ports] = True, visits.vehicle, 0
        self._need_kwh[ports] = charge_demand(visits.cars, self._station.ratings.max_kw[ports]).need_kwh
        self._departure_ms[ports] = visits.departure_ms
        self._met_fault[ports[~self._beyond_control[ports]]] = ""

    def note_fault(self, kind: str, beyond_control: Bools, now_ms: int) -> None:
        """From now on faults keep the controller from setting these ports' currents."""
        self._credit(now_ms)
        self._met_fault[beyond_control & ~self._beyond_control] = kind
        self._beyond_control = beyond_control
        self._reference.note_faults(beyond_control, now_ms)

    def note_unplugged(self, ports: Ints, now_ms: int) -> None:
        """Judge the cars that are leaving these ports."""
        ports = ports[self._present[ports]]
        taken_kwh = self._credit(now_ms)
        for finding in self._judge(ports, taken_kwh, now_ms, leaving=True):
            self._findings.add(finding)
        self._reference.unplug(ports, now_ms)
        owed_kwh = self._reference.given_kwh[ports]
        self._owed_kwh += owed_kwh.sum()
        self._delivered_kwh += np.minimum(taken_kwh[ports], owed_kwh).sum()
        self._taken_kwh += taken_kwh[ports].sum()
        self._present[ports] = False

    def wanting(self, now_ms: int) -> Bools:
        """The ports whose cars would take more energy."""
        return self._present & (self._taken(now_ms) < self._need_kwh - _ROUNDING_KWH)

    def findings(self, now_ms: int, *, at_end: bool) -> Findings:
        """The findings on cars that have left and, at the run's end, on those that are still there."""
        ports = indices_of(self._present)
        return self._findings.plus(self._judge(ports, self._credit(now_ms), now_ms) if at_end else ())

    def delivered_share(self, now_ms: int) -> float | None:
        """What the cars got of their equal shares, where no car makes up for another. None without any."""
        taken_kwh, owed_kwh = self._credit(now_ms), self._reference.given_kwh * self._present
        total_kwh = self._owed_kwh + owed_kwh.sum()
        delivered_kwh = self._delivered_kwh + np.minimum(taken_kwh, owed_kwh).sum()
        return round(float(delivered_kwh / total_kwh), 4) if total_kwh > 0 else None

    def _credit(self, now_ms: int) -> Floats:
        """Bring the reference up to now, and return what each car has taken."""
        self._reference.advance(now_ms)
        taken_kwh, ports = self._taken(now_ms), indices_of(self._beyond_control & self._present)
        self._reference.credit(ports, (taken_kwh - self._credited_kwh)[ports])
        self._credited_kwh = taken_kwh.copy()
        return taken_kwh

    def _taken(self, now_ms: int) -> Floats:
        station = self._station
        return np.where(self._present, station.power_and_energy(now_ms)[1][0] - station.plugged_kwh, 0.0)

    def _judge(
        self, ports: Ints, taken_kwh: Floats, now_ms: int, *, leaving: bool = False
    ) -> Iterator[Finding]:
        reference, share = self._reference, self._share
        owed_kwh = self._owed_kwh + reference.given_kwh.sum(where=self._present)
        supply_was_used = self._taken_kwh + taken_kwh.sum() >= share * owed_kwh - _ROUNDING_KWH
        for port in ports.tolist():
            kwh, departure_ms = taken_kwh[port] + _ROUNDING_KWH, self._departure_ms[port]
            if kwh >= share * reference.given_kwh[port]:
                if not (leaving and kwh < share * self._need_kwh[port] < np.inf):
                    continue
                counted, reason = False, f"It got at least {share:.0%} of that."
                if self._met_fault[port]:
                    reason += f" The time of the fault {self._met_fault[port]} is left out."
            elif (
                supply_was_used
                and (departure_ms > now_ms or not leaving)
                # A car that never leaves has no later turn to wait for, unless there was no room for all.
                and (departure_ms < NEVER_MS or kwh >= share * reference.without_turns_kwh[port])
            ):
                counted, reason = False, "Other cars had the supply, and its turn could still come."
            else:
                counted, reason = True, f"It got under {share:.0%} of what it could have taken."
            need_kwh, verb = self._need_kwh[port], "left with" if leaving else "ended the run with"
            wanted = f" of the {need_kwh:.2f} kWh that it wanted" if np.isfinite(need_kwh) else ""
            could = f"An equal share would give it {reference.given_kwh[port]:.2f} kWh."
            subject = f"vehicle {self._vehicle_names[self._vehicle[port]]} at port {self._port_names[port]}"
            yield Finding(
                now_ms, subject, f"It {verb} {taken_kwh[port]:.2f} kWh{wanted}. {could}", counted, reason
            )
