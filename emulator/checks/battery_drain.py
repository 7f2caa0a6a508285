"""Cars that are given the site's battery, as if what it gives were surplus."""

from emulator.checks.persistence import PersistenceJudge
from emulator.checks.spans import Span
from stations.supply import Supply

# Less than this is the rounding of meters and limits.
_LEAST_KW = 0.3


class BatteryDrainJudge(PersistenceJudge):
    """The cars drain it while they draw more than the limits would leave them without it."""

    subject = "the battery"

    def __init__(self, supply: Supply, volts: float, allowed_ms: int) -> None:
        super().__init__(allowed_ms)
        self._supply = supply
        self._kw_per_unit = [1 if unit == "kW" else 3 * volts / 1000 for unit in supply.site.units]

    def size(self, span: Span) -> float:
        """The kW of its discharge that only the cars' excess calls for."""
        supply = self._supply
        if supply.storage_kw >= 0:
            return 0.0
        excess = span.load - supply.storage_load - span.limits
        drained = (span.load - span.base_load).clip(max=excess).clip(max=-supply.storage_load)
        drained_kw = float((drained * self._kw_per_unit).max(initial=0))
        return drained_kw * (drained_kw > _LEAST_KW)

    def describe(self, lasted: str, worst: float) -> str:
        return f"For {lasted} the cars took up to {worst:.1f} kW from it, beyond what the limits left."
