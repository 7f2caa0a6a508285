"""The state of every port, in arrays.

Each port keeps the curve that its car has followed since the last change. Looking at a port
evaluates that curve and alters nothing, so results do not depend on how often anyone looks.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, TypeVar, overload

import numpy as np

from stations.arrays import (
    HOUR_MS,
    KILO,
    MS_PER_HOUR,
    NEVER_MS,
    ZERO,
    Floats,
    Ints,
    all_of,
    any_nonzero,
    earliest_of,
)
from stations.battery import (
    FEW_CARS,
    TAPER_SHARE,
    Cars,
    ChargeDemand,
    Curve,
    charge_demand,
    follow_curve,
    follow_one_curve,
    plan_curve,
    plan_one_curve,
)
from stations.pilot import Pilot
from stations.quirks import CarQuirks
from stations.ratings import Ratings

Real = TypeVar("Real", float, Floats)
Whole = TypeVar("Whole", int, Ints)


class Flow(NamedTuple, Generic[Real, Whole]):
    """The truth about ports at one instant."""

    state: Whole  # a Pilot
    power_w: Real
    current_a: Real  # on each of the phases in use
    phases: Whole
    energy_kwh: Real  # over the port's lifetime


class Station(CarQuirks):
    """Ports and the cars on them. Calls must come in time order."""

    saved_state = (
        "plugged offered_a outage port_phases needs_ventilation plugged_ms plugged_kwh car_phases need_kwh "
        "room_kwh max_kw decay_h followed_a follow_ms offers outage_ends_ms suspended_until_ms next_timer_ms "
        "since_ms since_kwh start_kw knee_h stop_h phases drawn_reactive_a idle_state holds_c misbehaves"
    )

    def __init__(self, ratings: Ratings, *, reaction_ms: int = 0, meter_kwh: Floats | float = 0.0) -> None:
        count = len(ratings)
        super().__init__(count)
        self.ratings = ratings
        self.reaction_ms = reaction_ms
        # Called with the time before anything changes or all ports are evaluated, for watching the supply.
        self.before_change: Callable[[int], None] | None = None

        self.plugged = np.zeros(count, dtype=np.bool_)
        self.offered_a = np.zeros(count)
        self.outage = np.zeros(count, dtype=np.int64)  # 0, Pilot.E or Pilot.F
        self.port_phases = ratings.phases.copy()
        self.needs_ventilation = np.zeros(count, dtype=np.bool_)
        self.plugged_ms = np.zeros(count, dtype=np.int64)
        self.plugged_kwh = np.full(count, meter_kwh, dtype=np.float64)  # the meter at the last plug-in

        self._car_phases = np.full(count, 3)
        self._need_kwh = np.zeros(count)
        self._room_kwh = np.full(count, np.inf)
        self._max_kw = np.zeros(count)
        self._decay_h = np.ones(count)

        self._followed_a = np.zeros(count)
        self._follow_ms = np.full(count, NEVER_MS)  # when each car follows the last offer that it has had
        self._offers: deque[tuple[int, Ints, Floats]] = deque()  # when, where, and which current
        self._outage_ends_ms = np.full(count, NEVER_MS)
        self._suspended_until_ms = np.full(count, NEVER_MS)  # NEVER_MS: not suspended
        self._next_timer_ms = NEVER_MS  # the earliest of those two
        self._since_ms = np.zeros(count)  # whole numbers, which as floats need no conversion
        self._since_kwh = self.plugged_kwh.copy()
        self._start_kw = np.zeros(count)
        self._knee_h = np.zeros(count)
        self._stop_h = np.zeros(count)
        self.phases = ratings.phases.copy()
        self._drawn_reactive_a = np.zeros(count)
        self._idle_state = np.zeros(count, dtype=np.int64)
        self._holds_c = np.zeros(count, dtype=np.bool_)  # the car asks for energy although none flows
        self._misbehaves = False  # whether any car has had a quirk, or any port has been suspended

        # The last evaluation of all curves. A change at that instant keeps it true, which saves another.
        self._evaluated_ms = -NEVER_MS
        self._drawn_kwh, self._power_kw = np.zeros(count), np.zeros(count)

    def __len__(self) -> int:
        return len(self.ratings)

    @property
    def next_follow_ms(self) -> int:
        """When a car next follows an offer, or an outage or a suspension ends."""
        return min(self._offers[0][0], self._next_timer_ms) if self._offers else self._next_timer_ms

    @overload
    def flow(self, ports: int, now_ms: int) -> Flow[float, int]: ...
    @overload
    def flow(self, ports: Ints | slice, now_ms: int) -> Flow[Floats, Ints]: ...
    def flow(self, ports: int | Ints | slice, now_ms: int) -> Flow[float, int] | Flow[Floats, Ints]:
        """Evaluate one port or many."""
        self.catch_up(now_ms)
        if isinstance(ports, int):
            return self._flow_of_one(ports, now_ms)
        if isinstance(ports, slice):
            self._evaluate_all(now_ms)
        drawn_kwh, power_kw = self._along_curve(ports, now_ms)
        power_w, phases = power_kw * 1000.0, self.phases[ports]
        asks = (power_kw > 0.0) | self._holds_c[ports]
        # Only a port in state B can charge, and C and D are the next two states.
        state = self._idle_state[ports] + asks + (asks & self.needs_ventilation[ports])
        current_a = self._current_a(ports, power_kw)
        return Flow(state, power_w, current_a, phases, self._since_kwh[ports] + drawn_kwh)

    def power_and_energy(self, now_ms: int) -> tuple[Floats, Floats]:
        """Every port's power in kW and its lifetime energy, each as one row."""
        self.catch_up(now_ms)
        self._evaluate_all(now_ms)
        return self._power_kw[None].copy(), (self._since_kwh + self._drawn_kwh)[None]

    def past_power_and_energy(self, times_ms: Sequence[int]) -> tuple[Floats, Floats]:
        """The same at times since the last change, with a row for each time."""
        if self._is_at_rest(times_ms[0]):
            rows = len(times_ms)
            return np.zeros((rows, len(self))), (self._since_kwh + self._drawn_kwh)[None].repeat(rows, 0)
        # One time is evaluated in flat arrays, which takes half as long.
        at_ms = float(times_ms[0]) if len(times_ms) == 1 else np.array(times_ms, np.float64)[:, None]
        elapsed_h, shape = (at_ms - self._since_ms) / HOUR_MS, (len(times_ms), -1)
        curve = Curve(self._start_kw, self._knee_h, self._stop_h)
        drawn_kwh, power_kw = follow_curve(curve, self._decay_h, elapsed_h)
        return power_kw.reshape(shape), (self._since_kwh + drawn_kwh).reshape(shape)

    def power_and_phases(self, at_ms: int) -> tuple[Floats, Ints]:
        """Every port's power in kW, and its phases, at a time since the last change. Both may be views."""
        return self._along_curve(slice(None), at_ms)[1], self.phases

    def next_falls_ms(self, now_ms: int) -> tuple[int, int]:
        """When the first car that is charging begins to taper, or began, and when the first one stops."""
        stop_h, since_ms = self._stop_h, self._since_ms
        charging = (self._start_kw > ZERO) & ((now_ms - since_ms) / HOUR_MS < stop_h)
        knee_ms = (since_ms + self._knee_h * HOUR_MS).min(
            initial=NEVER_MS, where=charging & (self._knee_h < stop_h)
        )
        stop_ms = (since_ms + stop_h * HOUR_MS).min(initial=NEVER_MS, where=charging)
        return int(knee_ms), max(math.ceil(stop_ms), now_ms + 1)

    @property
    def may_draw_reactive(self) -> bool:
        """Whether any car's current can be more than its power accounts for."""
        return self._misbehaves

    def current_a(self, power_kw: Floats) -> Floats:
        """The current on each phase in use, of every port, at the power that `power_and_phases` gave."""
        return self._current_a(slice(None), power_kw)

    def plug(self, ports: Ints, cars: Cars, now_ms: int) -> ChargeDemand:
        """Plug in cars, and return what they will take here."""
        self._settle(ports, now_ms)
        car = charge_demand(cars, self.ratings.max_kw[ports])
        self._need_kwh[ports], self._room_kwh[ports], self._max_kw[ports], self._decay_h[ports] = car
        self._car_phases[ports] = cars.phases
        self.phases[ports] = np.minimum(self.port_phases[ports], cars.phases)
        self.plugged[ports], self.asleep[ports] = True, False
        self._misbehaves |= cars.have_quirks
        if self._misbehaves:
            self._car_needs_a[ports] = 0.0 if cars.min_a is None else cars.min_a
            self._car_reactive_a[ports] = 0.0 if cars.reactive_a is None else cars.reactive_a
        self._show_idle_state(ports)
        self.plugged_ms[ports] = now_ms
        self.plugged_kwh[ports] = self._since_kwh[ports]
        self._followed_a[ports] = self._start_kw[ports] = self._power_kw[ports] = ZERO
        # The offers that were made to the car before are nothing to this one.
        for _, offered_to, amps in self._offers:
            amps[np.isin(offered_to, ports)] = 0.0
        self._follow(ports, self.offered_a[ports], now_ms)
        return car

    def unplug(self, ports: Ints, now_ms: int) -> None:
        """Unplug cars. A port that has none is left as it is."""
        self.catch_up(now_ms)
        if self._evaluated_ms == -NEVER_MS or any_nonzero(self._power_kw[ports]):
            self._move_anchor(ports, now_ms)
        else:
            # Nothing that flows changes, so the last evaluation stays true and the supply need not be judged.
            self._take_drawn(ports, self._evaluated_ms)
        self.plugged[ports] = self._holds_c[ports] = False
        self._need_kwh[ports] = self._start_kw[ports] = self._power_kw[ports] = ZERO
        self._idle_state[ports] = self.outage[ports]

    def taken_kwh(self, ports: Ints) -> Floats:
        """What the cars that have left these ports drew in all."""
        return self._since_kwh[ports] - self.plugged_kwh[ports]

    def state_of_charge(self, port: int, now_ms: int) -> float | None:
        """How full the battery is, from 0 to 1. None if there is no car, or its battery does not taper."""
        self.catch_up(now_ms)
        if not self.plugged[port] or np.isinf(room_kwh := self._room_kwh.item(port)):
            return None
        capacity_kwh = self._decay_h.item(port) * self._max_kw.item(port) / TAPER_SHARE
        return float(1 - (room_kwh - self._along_one_curve(port, now_ms)[0]) / capacity_kwh)

    def offer(self, ports: Ints, limit_a: Floats, now_ms: int) -> None:
        """Signal a current: at most the rating, and a pause if it is below the minimum."""
        offered_a = np.minimum(limit_a, self.ratings.amps[ports])
        offered_a[~(offered_a >= self.ratings.min_a[ports])] = ZERO
        if not all_of(changed := offered_a != self.offered_a[ports]):
            ports, offered_a = ports[changed], offered_a[changed]
        if len(ports):
            self._settle(ports[offered_a == 0.0] if self._reacts_plainly else ports, now_ms)
            self.offered_a[ports] = offered_a
            self._follow(ports, offered_a, now_ms)

    def set_outage(
        self, ports: Ints, state: Pilot | None, now_ms: int, until_ms: Ints | int = NEVER_MS
    ) -> None:
        """Put ports in state E or F, or back in service. Losing the pilot wakes a sleeping car."""
        self._settle(ports, now_ms)
        self.outage[ports], self._outage_ends_ms[ports] = state or 0, until_ms
        self._find_next_timer()
        self._show_idle_state(ports)
        if state:
            self.asleep[ports] = self._holds_c[ports] = False
        self._plan(ports)

    def switch_phases(self, ports: Ints, phases: int, now_ms: int, pause_ms: Ints | int = 0) -> None:
        """Switch ports to one phase or three. No current flows for `pause_ms`."""
        self._settle(ports, now_ms)
        self.port_phases[ports] = np.minimum(phases, self.ratings.phases[ports])
        self.phases[ports] = np.minimum(self.port_phases[ports], self._car_phases[ports])
        if np.any(pause_ms):
            self._suspended_until_ms[ports] = np.where(pause_ms, now_ms + pause_ms, NEVER_MS)
            self._misbehaves = True
            self._find_next_timer()
        self._plan(ports)

    def set_quirks(self, ports: Ints, now_ms: int, **quirks: float) -> None:
        """Give these ports' cars new values for attributes of `CarQuirks`."""
        self._settle(ports, now_ms)
        for name, value in quirks.items():
            getattr(self, name)[ports] = value
        self._misbehaves = True
        self._plan(ports)

    def set_sleepy(self, ports: Ints, sleepy: bool, now_ms: int, *, in_b: bool = False) -> None:
        """Make cars fall asleep whenever they are paused. Ending this wakes none of them."""
        state = {"sleeps_in_b": in_b} if sleepy else {}
        self.set_quirks(ports, now_ms, sleeps_when_paused=sleepy, **state)

    def catch_up(self, now_ms: int) -> None:
        """Let cars follow their offers, and let outages and suspensions end, each as of its own moment."""
        while (self._offers or self._next_timer_ms <= now_ms) and (due_ms := self.next_follow_ms) <= now_ms:
            if self._offers and self._offers[0][0] <= due_ms:
                _, ports, amps = self._offers.popleft()
                if self._evaluated_ms > -NEVER_MS:  # which is then kept up for the reading that follows
                    self._evaluate_all(due_ms)
                self._move_anchor(ports, due_ms)
                # A pause has acted at once, also on the offers that were made before it.
                self._followed_a[ports], self._holds_c[ports] = amps * (self.offered_a[ports] > 0.0), False
                self._follow_ms[ports[self._follow_ms[ports] <= due_ms]] = NEVER_MS
                self._plan(ports)
            else:
                returns, resumes = self._outage_ends_ms == due_ms, self._suspended_until_ms == due_ms
                self._outage_ends_ms[returns] = self._suspended_until_ms[resumes] = NEVER_MS
                self._find_next_timer()
                self._move_anchor(ports := np.flatnonzero(returns | resumes), due_ms)
                self.outage[returns] = 0
                self._show_idle_state(ports)
                self._plan(ports)

    def _find_next_timer(self) -> None:
        self._next_timer_ms = min(map(earliest_of, (self._outage_ends_ms, self._suspended_until_ms)))

    def _current_a(self, ports: Ints | slice, power_kw: Floats) -> Floats:
        active_a = power_kw * 1000.0 / (self.ratings.volts[ports] * self.phases[ports])
        if not self._misbehaves:
            return active_a
        return np.hypot(active_a, self._drawn_reactive_a[ports] * (power_kw > 0.0))

    def _flow_of_one(self, port: int, now_ms: int) -> Flow[float, int]:
        """`flow` in plain numbers. Each request to an emulated charger takes this path."""
        drawn_kwh, power_kw = self._along_one_curve(port, now_ms)
        power_w, phases, state = power_kw * 1000, self.phases.item(port), self._idle_state.item(port)
        if power_w > 0 or self._holds_c.item(port):
            state += 1 + self.needs_ventilation.item(port)
        current_a = power_w / (self.ratings.volts.item(port) * phases)
        if self._misbehaves and power_w > 0:
            current_a = float(np.hypot(current_a, self._drawn_reactive_a.item(port)))
        return Flow(state, power_w, current_a, phases, self._since_kwh.item(port) + drawn_kwh)

    def _along_one_curve(self, port: int, now_ms: int) -> tuple[float, float]:
        return follow_one_curve(
            self._start_kw.item(port),
            self._knee_h.item(port),
            self._stop_h.item(port),
            self._decay_h.item(port),
            (now_ms - self._since_ms.item(port)) / MS_PER_HOUR,
        )

    def _evaluate_all(self, now_ms: int) -> None:
        if now_ms != self._evaluated_ms:
            if self.before_change:
                self.before_change(now_ms)
            self._drawn_kwh, self._power_kw = self._along_curve(slice(None), now_ms)
            self._evaluated_ms = now_ms

    def _along_curve(self, ports: Ints | slice, now_ms: int) -> tuple[Floats, Floats]:
        if now_ms == self._evaluated_ms or self._is_at_rest(now_ms):
            return self._drawn_kwh[ports], self._power_kw[ports]
        if isinstance(ports, slice):
            curve = Curve(self._start_kw, self._knee_h, self._stop_h)
            return follow_curve(curve, self._decay_h, (float(now_ms) - self._since_ms) / HOUR_MS)
        curve = Curve(self._start_kw[ports], self._knee_h[ports], self._stop_h[ports])
        return follow_curve(curve, self._decay_h[ports], (float(now_ms) - self._since_ms[ports]) / HOUR_MS)

    @property
    def _reacts_plainly(self) -> bool:
        """Whether an offer other than a pause changes nothing until its car has reacted."""
        return bool(self.reaction_ms) and not self._misbehaves

    def _is_at_rest(self, at_ms: int) -> bool:
        """Whether nothing flowed at the last evaluation, which then holds until the next change."""
        return at_ms > self._evaluated_ms > -NEVER_MS and not any_nonzero(self._power_kw)

    def _settle(self, ports: Ints, now_ms: int) -> None:
        self.catch_up(now_ms)
        self._move_anchor(ports, now_ms)

    def _move_anchor(self, ports: Ints, now_ms: int) -> None:
        if self.before_change:
            self.before_change(now_ms)
        self._take_drawn(ports, now_ms)

    def _take_drawn(self, ports: Ints, now_ms: int) -> None:
        if len(ports) <= FEW_CARS:
            for port in ports.tolist():
                self._take_drawn_at_one(port, now_ms)
        elif any_nonzero(self._start_kw[ports]):
            drawn_kwh, power_kw = self._along_curve(ports, now_ms)
            need_kwh = self._need_kwh[ports] - drawn_kwh
            # Rounding must not leave a car that has finished wanting a trace of energy.
            need_kwh[(power_kw == ZERO) & (drawn_kwh > ZERO)] = ZERO
            self._need_kwh[ports] = need_kwh
            self._room_kwh[ports] -= drawn_kwh
            self._since_kwh[ports] += drawn_kwh
            self._drawn_kwh[ports] = ZERO
        self._since_ms[ports] = float(now_ms)
        if now_ms != self._evaluated_ms:
            self._evaluated_ms = -NEVER_MS

    def _take_drawn_at_one(self, port: int, now_ms: int) -> None:
        if self._start_kw.item(port):
            drawn_kwh, power_kw = self._along_one_curve(port, now_ms)
            self._need_kwh[port] = (
                0.0 if drawn_kwh and not power_kw else self._need_kwh.item(port) - drawn_kwh
            )
            self._room_kwh[port] = self._room_kwh.item(port) - drawn_kwh
            self._since_kwh[port] = self._since_kwh.item(port) + drawn_kwh
            self._drawn_kwh[port] = 0.0

    def _show_idle_state(self, ports: Ints) -> None:
        # States E and F are above A and B, which are 0 and 1.
        self._idle_state[ports] = np.maximum(self.outage[ports], self.plugged[ports])

    def _follow(self, ports: Ints, offered_a: Floats, now_ms: int) -> None:
        if self.reaction_ms:
            # A pause opens the contactor at once, and the car stays in state C until it has reacted.
            # Any other change waits for the car.
            if len(paused := ports[offered_a == 0]):
                self._holds_c[paused] |= (self._start_kw[paused] > 0.0) & (self._need_kwh[paused] > 0.0)
                self._followed_a[paused] = 0
            self._follow_ms[ports] = due_ms = now_ms + self.reaction_ms
            self._offers.append((due_ms, ports.copy(), offered_a.copy()))
            if self._reacts_plainly:
                ports = paused
        else:
            self._followed_a[ports] = offered_a
        self._plan(ports)

    def _plan(self, ports: Ints) -> None:
        if len(ports) <= FEW_CARS and not self._misbehaves:
            for port in ports.tolist():
                self._plan_one(port)
            return
        drawn_a, most_kw = self._followed_a[ports], None
        if self._misbehaves:
            drawn_a, most_kw = self._apply_quirks(ports)
        if not any_nonzero(drawn_a):
            self._start_kw[ports] = self._power_kw[ports] = ZERO
            return
        offered_kw = drawn_a * self.ratings.volts[ports] * self.phases[ports] / KILO
        if any_nonzero(outage := self.outage[ports]):
            offered_kw[outage != 0] = 0.0
        if most_kw is not None:
            np.minimum(offered_kw, most_kw, out=offered_kw)
        car = ChargeDemand(
            self._need_kwh[ports], self._room_kwh[ports], self._max_kw[ports], self._decay_h[ports]
        )
        start_kw, self._knee_h[ports], self._stop_h[ports] = plan_curve(car, offered_kw)
        self._start_kw[ports] = self._power_kw[ports] = start_kw

    def _apply_quirks(self, ports: Ints) -> tuple[Floats, Floats]:
        """Set the phases and the state that cars show, and return their active current and most power."""
        offered_a, reacting = self.offered_a[ports], self._follow_ms[ports] < NEVER_MS
        car_phases = np.where(self.single_phase[ports], 1, self._car_phases[ports])
        self.phases[ports] = np.minimum(self.port_phases[ports], car_phases)
        waits = self.stays_in_c[ports] & (offered_a == 0) & (self._need_kwh[ports] > 0)
        self._holds_c[ports] = (waits & (self.outage[ports] == 0)) | (self._holds_c[ports] & reacting)
        followed_a = self._followed_a[ports] * (self._suspended_until_ms[ports] == NEVER_MS)
        active_a, self._drawn_reactive_a[ports], most_kw = self._respond(ports, offered_a, followed_a)
        return active_a, most_kw

    def _plan_one(self, port: int) -> None:
        drawn_a = 0.0 if self.outage.item(port) else self._followed_a.item(port)
        start_kw, self._knee_h[port], self._stop_h[port] = plan_one_curve(
            self._need_kwh.item(port),
            self._room_kwh.item(port),
            self._max_kw.item(port),
            self._decay_h.item(port),
            drawn_a * self.ratings.volts.item(port) * self.phases.item(port) / 1000.0,
        )
        self._start_kw[port] = self._power_kw[port] = start_kw
