"""Closing the gaps of the site's real meters from their counters."""

import math
from collections.abc import Mapping

from charger_drivers.event_kinds import EventKind
from emulator.accounting.bookkeeper import Bookkeeper
from emulator.accounting.events import EventLog
from emulator.accounting.late_energy import LateFlows
from stations.arrays import MS_PER_HOUR, sum_of
from stations.point_flow import PointFlow
from stations.supply import Supply

# Over a shorter time, the last power says more than a counter that steps by 0.1 kWh.
SHORTEST_GAP_MS = 30_000
# A counter that would have needed more than this has been exchanged, or is misread.
IMPLAUSIBLE_KW = 20_000


class SiteGaps:
    """Compares what each meter counted since its last reading with what was booked for it."""

    saved_state = "last charged_kwh"

    def __init__(self, supply: Supply, books: Bookkeeper, events: EventLog, names: Mapping[str, str]) -> None:
        """`names` are those of the real meters, by what they measure."""
        self._supply, self._books, self._events, self._names = supply, books, events, names
        # The time of each one's last reading, its two counters, and what had been booked for it by then.
        self._last: dict[str, tuple[int, float, float, float]] = {}
        self._charged_kwh = 0.0  # what the battery had been booked as taking, at its meter's last reading

    def take(self, readings: Mapping[str, PointFlow], now_ms: int) -> None:
        """Book what the meters that have answered counted in a gap. Call it before their powers are set."""
        building_kwh, solar_kwh, ports_kwh = self._supply.energies(now_ms)
        booked = {"solar": solar_kwh, "building": building_kwh}
        charged_kwh, discharged_kwh = self._supply.storage_kwh(now_ms) if "storage" in self._names else (0, 0)
        booked["storage"] = discharged_kwh - charged_kwh
        booked["grid"] = building_kwh - solar_kwh + sum_of(ports_kwh) - booked["storage"]
        charged_since_kwh = charged_kwh - self._charged_kwh
        late = []
        for what, flow in readings.items():
            last = self._last.get(what)
            if last and math.isnan(flow.import_kwh) and not math.isnan(last[1]):
                continue  # the last counters that were known still close a gap
            if what == "storage":
                self._charged_kwh = charged_kwh
            self._last[what] = now_ms, flow.import_kwh, flow.export_kwh, booked[what]
            if last is None or now_ms - last[0] < SHORTEST_GAP_MS:
                continue
            span_ms, steps_kwh = (last[0], now_ms), (flow.import_kwh - last[1], flow.export_kwh - last[2])
            # Some meters have no counter for export.
            in_kwh, out_kwh = steps_kwh[0], 0.0 if math.isnan(steps_kwh[1]) else steps_kwh[1]
            most_kwh, meter = IMPLAUSIBLE_KW * (now_ms - last[0]) / MS_PER_HOUR, f"meter {self._names[what]}"
            if not (0 <= in_kwh <= most_kwh and 0 <= out_kwh <= most_kwh):
                detail = f"{meter}: its counters cannot close a gap, so what flowed in it is not booked"
                self._events.record(now_ms, None, EventKind.GAP_OPEN, detail)
                continue
            missing_kwh = in_kwh - out_kwh - (booked[what] - last[3])
            if what == "solar":
                # A grid meter has counted the balance, so the building took the sun that it did not see.
                late.append(LateFlows(span_ms, missing_kwh * ("grid" in self._names), missing_kwh))
            elif what == "storage":
                # Its meter counts what it gives as import, and what it takes as export.
                taken_kwh = max(out_kwh - charged_since_kwh, 0.0)
                given_kwh = max(missing_kwh + out_kwh - charged_since_kwh, 0.0)
                building_kwh = (given_kwh - taken_kwh) * ("grid" in self._names)
                late.append(LateFlows(span_ms, building_kwh, 0.0, taken_kwh, given_kwh))
            else:
                late.append(LateFlows(span_ms, missing_kwh, 0.0))
            detail = f"{meter}: {in_kwh - out_kwh:.3f} kWh booked from its counters, evenly over the gap"
            self._events.record(now_ms, None, EventKind.GAP_BRIDGED, detail)
        self._books.book_flows(late)
