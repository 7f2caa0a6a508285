"""What an agent is shown at each step: what a scheduler may know, as one flat array."""

from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from emulator.engine.simulation import Simulation
from emulator.setup.plan import Plan
from scenarios.local_times import DAY_MS, EPOCH_WEEKDAY
from scenarios.readers.values.zones import utc_offsets
from scenarios.series import StepSeries
from stations.arrays import HOUR_MS, KILO, MS_PER_HOUR, Floats, Ints

Observation = NDArray[np.float32]

_HOURS_AHEAD = (0, 1, 2, 4, 8)
_STEPS_AT_ONCE = 512
_MOST = 1e6
# Each name with its least and its greatest value. A need or a departure that is not known has the greatest.
_OF_PORTS = {"wants_energy": (0, 1), "needed_kwh": (0, 1000), "hours_left": (0, 240), "power_kw": (0, 10_000)}
_MEASURED = {"room_kw": (0, _MOST), "surplus_kw": (-_MOST, _MOST), "stored_kwh": (0, _MOST)}
_SERIES = {
    "g_per_kwh": (0, _MOST),
    "price": (-_MOST, _MOST),
    "building_kw": (0, _MOST),
    "solar_kw": (0, _MOST),
}
_FORESEEN = {"hour": (0, 24), "weekday": (0, 6)} | {
    f"{name}+{hours}h" if hours else name: bounds
    for name, bounds in _SERIES.items()
    for hours in _HOURS_AHEAD
}


class ObservationLayout:
    """Where each value lies in an observation, and its bounds."""

    def __init__(self, ports: int) -> None:
        of_site = _MEASURED | _FORESEEN
        self.index: dict[str, slice | int] = {
            **{name: slice(row * ports, (row + 1) * ports) for row, name in enumerate(_OF_PORTS)},
            **{name: len(_OF_PORTS) * ports + place for place, name in enumerate(of_site)},
        }
        bounds = np.vstack([np.repeat(list(_OF_PORTS.values()), ports, axis=0), list(of_site.values())])
        self.low, self.high = bounds.T.astype(np.float32, order="C")


class Observer:
    """Looks at one run, whose ports have just been read."""

    def __init__(self, simulation: Simulation, layout: ObservationLayout) -> None:
        self._parts, self._plan, self._layout = simulation.parts, simulation.plan, layout
        ports = len(self._plan.layout)
        self._values = np.zeros(len(layout.low))
        of_ports, self._measured, self._foreseen = np.split(
            self._values, np.cumsum([len(_OF_PORTS) * ports, len(_MEASURED)])
        )
        self._wants, self._needed_kwh, self._hours_left, self._power_kw = of_ports.reshape(-1, ports)
        self._rating_kw = float(self._plan.layout.ratings.max_kw.sum())
        self._known: dict[int, Floats] = {}

    def look(self, now_ms: int) -> Observation:
        parts, headroom = self._parts, self._parts.sharing.headroom
        sessions = parts.sessions
        self._wants[:] = wants = sessions.wants_energy()
        self._needed_kwh[:] = np.where(wants, sessions.believed_kwh(slice(None), sessions.needed_kwh()), 0.0)
        np.divide((sessions.declared.departure_ms - now_ms) * wants, HOUR_MS, out=self._hours_left)
        np.divide(parts.status.power_w, KILO, out=self._power_kw)
        has_limit = self._plan.layout.site.limit_kw is not None
        self._measured[0] = min(headroom.room.item(0), self._rating_kw) if has_limit else self._rating_kw
        # It is NaN while the grid meter is in doubt.
        self._measured[1] = headroom.surplus_kw if headroom.surplus_kw == headroom.surplus_kw else 0.0
        self._measured[2] = parts.storage.stored_kwh(now_ms) if parts.storage else 0.0
        if now_ms not in self._known:
            times_ms = now_ms + self._plan.scenario.control.interval * np.arange(_STEPS_AT_ONCE)
            self._known = dict(zip(times_ms.tolist(), _foreseen(self._plan, times_ms), strict=True))
        self._foreseen[:] = self._known[now_ms]
        observation = self._values.astype(np.float32)
        np.maximum(observation, self._layout.low, out=observation)
        np.minimum(observation, self._layout.high, out=observation)
        return observation


def _foreseen(plan: Plan, times_ms: Ints) -> Floats:
    """A row of the clock and the forecasts for each of these times."""
    local_ms, ahead_ms = (
        _local_ms(times_ms, plan.zone),
        times_ms[:, None] + np.array(_HOURS_AHEAD) * MS_PER_HOUR,
    )
    return np.column_stack(
        [
            local_ms % DAY_MS / MS_PER_HOUR,
            (local_ms // DAY_MS + EPOCH_WEEKDAY) % 7,
            *((each or StepSeries.constant(0)).at(ahead_ms) for each in plan.forecasts),
        ]
    )


def _local_ms(times_ms: Ints, zone: ZoneInfo) -> Ints:
    days = np.arange(times_ms[0] // DAY_MS, times_ms[-1] // DAY_MS + 1)
    return times_ms + utc_offsets(days * DAY_MS, zone).at(times_ms).astype(np.int64)
