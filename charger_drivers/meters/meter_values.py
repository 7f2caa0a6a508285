"""What a meter shows, with its total power judged against its phases and their currents."""

import math
from itertools import product
from typing import NamedTuple

from stations.point_flow import PerPhase, PointFlow

_USUAL_VOLTS = 230.0
# A total and its phases are not measured at quite the same moment, so they may differ by this much.
_TOLERANCE_W, _TOLERANCE_SHARE = 100, 0.1


class MeterValues(NamedTuple):
    """Power is positive for import or generation. NaN is "not available"."""

    volts: PerPhase
    current_a: PerPhase
    phase_power_w: PerPhase
    power_w: float
    import_kwh: float
    export_kwh: float

    def reconciled(self) -> "MeterValues | None":
        """With a total and phases that agree, or None if they do not and nothing says which is right."""
        phases_w, total_w = _known(self.phase_power_w), self.power_w
        unsigned_w = sum(map(abs, phases_w))
        tolerance_w = _TOLERANCE_W + _TOLERANCE_SHARE * unsigned_w
        # A phase with a current and no power of its own may account for the rest of the total.
        is_partial = any(
            a > 1 and not abs(w) > 0 for a, w in zip(self.current_a, self.phase_power_w, strict=True)
        )
        if abs(total_w - sum(phases_w)) <= tolerance_w or not unsigned_w or (is_partial and total_w):
            return self
        most_w = 1.2 * sum(v * a for v, a in zip(self.volts, self.current_a, strict=True)) + _TOLERANCE_W
        # One-phase models leave the total at zero, and in a one-way mode it ignores the sign or the export.
        one_way_w = unsigned_w, sum(max(each, 0) for each in phases_w)
        is_no_balance = total_w == 0 or any(abs(total_w - each) <= tolerance_w for each in one_way_w)
        if is_no_balance or unsigned_w <= most_w < abs(total_w):
            return self._replace(power_w=sum(phases_w))
        if abs(total_w) <= most_w < unsigned_w:
            return self._replace(phase_power_w=(math.nan, math.nan, math.nan))
        # Some meters give a phase's power without its sign.
        signings = product(*((each, -each + 0.0) for each in phases_w)) if min(phases_w) >= 0 else [phases_w]
        w1, w2, w3 = min(signings, key=lambda signed: abs(total_w - sum(signed)))
        return (
            self._replace(phase_power_w=(w1, w2, w3)) if abs(total_w - w1 - w2 - w3) <= tolerance_w else None
        )

    def as_flow(self) -> PointFlow:
        """Power that no phase accounts for is shared out as the currents are. Counters may be NaN."""
        volts, amps, phases_w = map(_known, self[:3])
        shares = [each / sum(amps) for each in amps] if any(amps) else [1 / 3] * 3
        rest_w = self.power_w - sum(phases_w)
        w1, w2, w3 = (own_w + rest_w * share for own_w, share in zip(phases_w, shares, strict=True))
        a1, a2, a3 = (
            a or abs(w) / (v or _USUAL_VOLTS) for v, a, w in zip(volts, amps, (w1, w2, w3), strict=True)
        )
        return PointFlow(volts, (a1, a2, a3), (w1, w2, w3), self.import_kwh, self.export_kwh)


def _known(phases: PerPhase) -> PerPhase:
    first, second, third = (0.0 if math.isnan(each) else each for each in phases)
    return first, second, third
