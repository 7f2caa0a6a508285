"""Which cars count as left uncharged by an outside controller."""

from collections.abc import Iterator, Sequence

import numpy as np

from emulator.checks.equal_share import EqualShare
from emulator.checks.findings import Finding, Findings
from stations.arrays import NEVER_MS, Floats, Ints, indices_of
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
        self._will_leave = np.zeros(count, dtype=np.bool_)
        self._excuses: dict[int, str] = {}
        # What the cars that have left took beyond `share` of what they could have. It may be negative.
        self._surplus_kwh = 0.0
        self._findings = Findings()

    def note_plugged(self, ports: Ints, visits: Visits, owed_from_ms: Floats, now_ms: int) -> None:
        """Cars have plugged in at these ports. Each is owed its share from its time in `owed_from_ms`."""
        self._reference.plug(ports, visits.cars, owed_from_ms, now_ms)
        self._present[ports], self._vehicle[ports] = True, visits.vehicle
        self._need_kwh[ports] = charge_demand(visits.cars, self._station.ratings.max_kw[ports]).need_kwh
        self._will_leave[ports] = visits.departure_ms < NEVER_MS

    def excuse(self, ports: Ints, reason: str) -> None:
        """Forgive the cars that are now at these ports for any shortfall, with this reason."""
        self._excuses |= dict.fromkeys(ports[self._present[ports]].tolist(), reason)

    def note_unplugged(self, ports: Ints, now_ms: int) -> None:
        """Judge the cars that are leaving these ports."""
        ports = ports[self._present[ports]]
        self._reference.unplug(ports, now_ms)
        taken_kwh = self._taken_kwh(ports, now_ms)
        self._surplus_kwh += self._surplus_of(ports, taken_kwh)
        for port, kwh in zip(ports.tolist(), taken_kwh.tolist(), strict=True):
            is_short = kwh < self._share * self._reference.given_kwh[port] - _ROUNDING_KWH
            if is_short or kwh < self._share * self._need_kwh[port] - _ROUNDING_KWH < np.inf:
                excuse = None if is_short else f"It got at least {self._share:.0%} of that."
                self._findings.add(self._finding(port, "left with", kwh, excuse, now_ms))
            self._excuses.pop(port, None)
        self._present[ports] = False

    def findings(self, now_ms: int, *, at_end: bool) -> Findings:
        """The findings on cars that have left and, at the run's end, on those that are still there."""
        return self._findings.plus(self._judge_present(now_ms) if at_end else ())

    def _judge_present(self, now_ms: int) -> Iterator[Finding]:
        reference, ports = self._reference, indices_of(self._present)
        reference.advance(now_ms)
        taken_kwh = self._taken_kwh(ports, now_ms)
        supply_was_used = self._surplus_kwh + self._surplus_of(ports, taken_kwh) >= -_ROUNDING_KWH
        for port, kwh in zip(ports.tolist(), taken_kwh.tolist(), strict=True):
            if kwh < self._share * reference.given_kwh[port] - _ROUNDING_KWH:
                # A car that never leaves has no later turn to wait for, unless there was no room for all.
                may_wait = self._will_leave[port] or kwh >= self._share * reference.without_turns_kwh[port]
                excuse = "Other cars had the supply, and its turn could still come."
                forgiven = supply_was_used and may_wait
                yield self._finding(port, "ended the run with", kwh, excuse if forgiven else None, now_ms)

    def _taken_kwh(self, ports: Ints, now_ms: int) -> Floats:
        return self._station.flow(ports, now_ms).energy_kwh - self._station.plugged_kwh[ports]

    def _surplus_of(self, ports: Ints, taken_kwh: Floats) -> float:
        judged = ~np.isin(ports, list(self._excuses))
        return float((taken_kwh - self._share * self._reference.given_kwh[ports]).sum(where=judged))

    def _finding(self, port: int, verb: str, taken_kwh: float, excuse: str | None, now_ms: int) -> Finding:
        need_kwh, could_kwh = self._need_kwh[port], self._reference.given_kwh[port]
        wanted = f" of the {need_kwh:.2f} kWh that it wanted" if np.isfinite(need_kwh) else ""
        excuse = self._excuses.get(port, excuse)
        return Finding(
            now_ms,
            f"vehicle {self._vehicle_names[self._vehicle[port]]} at port {self._port_names[port]}",
            f"It {verb} {taken_kwh:.2f} kWh{wanted}. An equal share would give it {could_kwh:.2f} kWh.",
            excuse is None,
            excuse or f"It got under {self._share:.0%} of what it could have taken.",
        )
