"""A run's site meters: the emulated ones with their faults, and how each is read."""

from collections.abc import Sequence

from charger_drivers.meters.emulated import EmulatedMeter
from emulator.engine.clock import Clock
from emulator.setup.plan import Plan
from scenarios.faults import Fault
from stations.measuring_points import MeasuringPoint
from stations.point_flow import PointFlow

DEFAULT_LAG_MS = 30_000


class MeterLinks:
    """Meters are numbered as in `plan.premises.meters`, and `points` has the true flow at each."""

    def __init__(self, plan: Plan, clock: Clock, points: Sequence[MeasuringPoint]) -> None:
        self._clock = clock
        self.emulated = {
            number: EmulatedMeter(points[number].flow, plan.timing.start_ms)
            for number, meter in enumerate(plan.premises.meters)
            if meter.spec.endpoint is None
        }

    async def read(self, meters: Sequence[int]) -> list[PointFlow | str]:
        """What each of these meters shows, or why it gives no reading."""
        return [self._read_in_process(number) for number in meters]

    def apply_faults(self, meter: int, kind: str, faults: Sequence[Fault]) -> None:
        """Give an emulated meter the joint effect of its faults of one kind. With none, that kind ends."""
        emulated, now_ms = self.emulated[meter], self._clock.now_ms()
        match kind:
            case "site-meter-lost":
                emulated.is_lost = bool(faults)
            case "site-meter-frozen":
                emulated.set_frozen(bool(faults), now_ms)
            case "site-meter-lagging":
                lags_ms = [DEFAULT_LAG_MS if fault.delay is None else fault.delay for fault in faults]
                emulated.set_lag(max(lags_ms, default=0), now_ms)
            case "ct-reversed":
                phases = {n for fault in faults for n in (1, 2, 3) if fault.phase in (None, n)}
                emulated.set_reversed(phases, now_ms)
            case "ct-wrong-phase":
                emulated.set_wrong_phase(bool(faults), now_ms)
            case _:
                raise ValueError(f"{kind} is not a fault of a site meter")

    def before_change(self, now_ms: int) -> None:
        """Call this before any flow changes, so that the meters can count and remember it."""
        for emulated in self.emulated.values():
            emulated.before_change(now_ms)

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        return {f"site_meter_{number}": emulated for number, emulated in self.emulated.items()}

    def _read_in_process(self, number: int) -> PointFlow | str:
        emulated = self.emulated[number]
        return "it does not answer" if emulated.is_lost else emulated.display(self._clock.now_ms()).flow
