"""Handing a real charger back as it was found, as far as the limits allow."""

import math
from collections.abc import Awaitable, Callable, Iterator

from charger_drivers.modbus.client.context import DriverContext, Target
from charger_drivers.modbus.client.found_settings import SettingWords, changeable, read_settings
from charger_drivers.modbus.client.limit_keeper import TOLERANCE_A, LimitKeeper
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.profiles.register import ChargerRegister

# A charger that measures less than either has stopped, and may switch phases.
_STOPPED_W, _STOPPED_A = 100, 1


class HandBack:
    """`note_found` runs before the port's first write. At the end, `step` is `lower` and then `restore`.

    All ports are lowered before any is raised, so that no limit breaks in between.
    """

    def __init__(
        self, target: Target, remote: RemoteCharger, limit: LimitKeeper, context: DriverContext
    ) -> None:
        self._target, self._remote, self._limit, self._safe = target, remote, limit, target.safe
        self._orders, self._key = context.orders, str(target.address)
        self.step: Callable[[], Awaitable[bool]] | None = None
        self.is_untouched = False  # no earlier process of this run can have written to the charger
        self.may_rise = True
        self.may_exceed_its_share = self._safe.under_limit
        self.not_restored = ["it did not answer, so it has the last limit that it took"]
        self._switches_back = self._has_stopped = False
        self._most_a = math.inf  # that the charger can offer
        self._written: dict[ChargerRegister, bool] = {}  # whether each write was accepted

    async def note_found(self) -> None:
        """Keep the charger's settings in the run's state, unless they are there."""
        if self._key not in self._orders.found:
            found, in_force_a = await read_settings(self._remote)
            # A run may be killed between its first write and the checkpoint that would have held these.
            is_ours = not self.is_untouched and in_force_a == self._limit.amps
            self._orders.found[self._key] = {} if is_ours else found

    async def take_step(self) -> None:
        """Within the port's turn, try the present step. It is done once it returns True."""
        if self.step and await self.step():
            self.step = None

    async def lower(self) -> bool:
        """Go down to the current that the port will be left at, or pause it for a switch of phases."""
        limit, remote = self._limit, self._remote
        if self._most_a == math.inf:
            rating_a = await remote.read_number(lambda plans: plans.rating)
            most_a = max(rating_a, self._target.rating_a) if rating_a > 0 else math.inf
            now, _ = await read_settings(remote)
            found_phases = self._value(self._found, "phase_switch")
            is_switched = found_phases > 0 and self._value(now, "phase_switch") != found_phases
            self._switches_back = is_switched and limit.writes.may_switch_phases
            self._most_a = min(most_a, remote.profile.control.max_a)
        held_a = self._found_a if limit.amps is None else limit.amps
        down_to_a = 0.0 if self._switches_back else self._leave_a
        if not held_a <= down_to_a:
            limit.order(down_to_a)
        limit.needs_read_back = limit.amps is not None
        await limit.write_pending()
        if self._switches_back and limit.confirmed:
            reading = remote.decode(await remote.fetch(lambda plans: plans.poll), 0, self._target.phases)
            self._has_stopped = not reading.power_w > _STOPPED_W or reading.current_a < _STOPPED_A
        self.may_exceed_its_share &= not (limit.amps is None or limit.confirmed)
        return bool(limit.writes.rejected) or not (
            self.may_exceed_its_share or self._switches_back > self._has_stopped
        )

    async def restore(self) -> bool:
        """Write what differs from the wanted settings, and check the result. Sets `not_restored`."""
        limit, remote = self._limit, self._remote
        now, in_force_a = await read_settings(remote)
        held_a = in_force_a if limit.amps is None else limit.amps
        was_written_to = limit.amps is not None or bool(self._written)
        if not self.may_rise and self._leave_a > held_a:
            self.not_restored = [
                f"it stays {_at(held_a)}, because another port under a limit has not taken its safe current"
            ]
            return True
        limit.release()
        notes: list[str] = []
        wanted = dict(self._wanted(now, notes))
        for register, data in wanted.items():
            # A limit that is only deduced may look right and be wrong.
            is_unsure = not register.reads_back and register.quantity in ("setpoint_a", "enabled")
            is_due = now.get(register.name) != data.hex() or (is_unsure and was_written_to)
            if is_due and register not in self._written:
                self._written[register] = await limit.writes.write(register, data)
        now, in_force_a = await read_settings(remote)
        # A charger that is back in a mode of its own may have chosen another limit already.
        is_on_its_own = any(_is_mode(each) and is_taken for each, is_taken in self._written.items())
        failed = [
            f"register {register.name} has not taken {register.shown(data)} {register.unit}".rstrip()
            for register, data in wanted.items()
            if not self._written.get(register, True)
            or (
                register.reads_back
                and not (is_on_its_own and register.quantity)
                and now.get(register.name, data.hex()) != data.hex()
            )
        ]
        if limit.writes.accepted.get("available", (1,))[0] == 0:
            notes.append("it is still locked from a wake-up")
        if not self._keeps_found_limit and in_force_a > self._leave_a + TOLERANCE_A:
            failed.append(f"it offers {in_force_a:g} A, and not {self._leave_a:g} A")
        self.not_restored = failed + notes
        return not failed or not all(self._written.values())

    def after_crash(self) -> str:
        """What the port would do if this process died, as a predicate."""
        remote, profile = self._remote, self._remote.profile
        if not remote.watchdog_s or remote.holds_last_limit:
            cause = "its watchdog holds the last limit" if remote.watchdog_s else "its watchdog is off"
            cause = cause if profile.has_watchdog else "its make has no watchdog"
            return f"would keep its last limit, and stay paused if that was a pause, because {cause}"
        fallback_a, when = remote.fallback_a, f"when its watchdog expires after {remote.watchdog_s:g} s"
        if not fallback_a:
            return f"would pause {when}, and stay paused"
        amps = f"{fallback_a:g} A" if fallback_a < math.inf else "a current that it does not tell"
        text = f"would go to {amps} {when}"
        if self._safe.under_limit and not self._safe.stated and self._fallback_is_too_high:
            text += f", although the limits leave it {self._safe.amps:g} A"
        return text + "; a paused one would stay paused" * (profile.control.pause == "disable")

    def fallback_warning(self) -> str | None:
        """A sentence if the watchdog is going to undo the safe current after a normal end."""
        if not self._fallback_is_too_high or self._lowered_fallback():
            return None
        to_a = min(self._remote.fallback_a, self._target.rating_a)
        return (
            f"{self._remote.watchdog_s:g} s after the run ends, the charger's watchdog may raise the limit "
            f"from {self._safe.amps:g} A to {to_a:g} A"
        )

    def _wanted(self, now: SettingWords, notes: list[str]) -> Iterator[tuple[ChargerRegister, bytes]]:
        """The words to leave in each register. `notes` gets a clause for each that is not as it was found."""
        yield from self._wanted_phases(now, notes)
        yield from self._wanted_limit(notes)
        for register in changeable(self._remote.plans):
            if (setup := register.spec.setup) is None:
                continue
            data, left = self._found_in(register), f"register {register.name} is left at {setup}"
            if data is None:
                notes.append(f"{left}, because its earlier value is not known")
            elif data != register.pack(setup) and self._must_stay_set_up(register):
                notes.append(
                    f"{left}, not {register.unpack(data)}, so that it keeps the current that was set"
                )
            else:
                yield register, data
        if lowered := self._lowered_fallback():
            yield lowered
            notes.append(
                f"its watchdog's fallback current is lowered to {lowered[0].number(lowered[1]):g} A, "
                "so that the limits hold"
            )
        elif self._safe.under_limit and (warning := self.fallback_warning()):
            notes.append(f"{warning}. Lower its fallback current on the charger")

    def _wanted_phases(self, now: SettingWords, notes: list[str]) -> Iterator[tuple[ChargerRegister, bytes]]:
        register = self._remote.plans.setters.get("phase_switch")
        if register and (data := self._found_in(register)):
            phases = self._value(now, "phase_switch")
            if phases == register.number(data) or self._has_stopped:
                yield register, data
            else:
                cause = "the car did not stop" if self._switches_back else "it cannot switch again so soon"
                notes.append(f"it is left on {phases:g} of 3 phases, because {cause}")

    def _wanted_limit(self, notes: list[str]) -> Iterator[tuple[ChargerRegister, bytes]]:
        profile, setters = self._remote.profile, self._remote.plans.setters
        setpoint, switch, leave_a = setters["setpoint_a"], setters.get("enabled"), self._leave_a
        by_switch = profile.control.pause == "disable"
        found_setpoint, found_a = self._found_in(setpoint), self._found_a
        if switch and by_switch and not leave_a:
            is_off = self._value(self._found, "enabled") == 0
            yield switch, (is_off and self._found_in(switch)) or switch.encode(0)
        if self._keeps_found_limit and found_setpoint and self._fits(self._found_setpoint_a):
            yield setpoint, found_setpoint
        elif leave_a or not by_switch:
            yield setpoint, setpoint.encode(leave_a)
        elif found_setpoint:
            # Some makes end a pause when a car arrives, so even a paused one gets a setpoint that fits.
            fitting_a = profile.limit_for(min(self._found_setpoint_a, self._safe.amps), math.inf)
            yield setpoint, setpoint.encode(max(fitting_a, profile.least_a))
        if switch and (leave_a or not by_switch):
            found = self._found_in(switch)
            if found and (switch.number(found) or not (self._safe.stated or by_switch)):
                yield switch, found
            elif by_switch:
                yield switch, switch.encode(1)
        if self._safe.stated or self._keeps_found_limit:
            return
        if math.isnan(found_a):
            notes.append(f"it is left {_at(leave_a)}, because its earlier limit is not known")
        else:
            notes.append(f"it is left {_at(leave_a)}, not at {found_a:g} A, so that the limits hold")

    def _must_stay_set_up(self, register: ChargerRegister) -> bool:
        """Another mode could break a limit. That, or a second pause, would also undo a stated current."""
        if self._safe.stated:
            return _is_mode(register) or register.quantity == "paused"
        return _is_mode(register) and not self._fits(math.inf)

    def _fits(self, limit_a: float) -> bool:
        """Whether this setpoint keeps within the safe current, given the charger's own rating."""
        return min(limit_a, self._most_a) <= self._safe_a + TOLERANCE_A

    @property
    def _safe_a(self) -> float:
        """The safe current, shared among the phases of a port that has used more than it is rated for."""
        safe, rated, used = self._safe, self._target.phases, self._remote.most_phases_used
        return safe.amps * rated / used if used > rated and not safe.stated else safe.amps

    @property
    def _keeps_found_limit(self) -> bool:
        return not self._safe.stated and not math.isnan(self._found_a) and self._fits(self._found_a)

    @property
    def _leave_a(self) -> float:
        if self._keeps_found_limit:
            return self._found_a
        found_a = self._target.rating_a if math.isnan(self._found_a) else self._found_a
        leave_a = self._safe._replace(amps=self._safe_a).to_leave_a(found_a)
        return self._remote.profile.limit_for(leave_a, math.inf)

    @property
    def _found(self) -> SettingWords:
        return self._orders.found[self._key]

    @property
    def _found_setpoint_a(self) -> float:
        held_a, control = self._value(self._found, "setpoint_a"), self._remote.profile.control
        return control.max_a if held_a == 0 and control.zero_means == "no-limit" else held_a

    @property
    def _found_a(self) -> float:
        """The limit that the charger was found with: 0 for a pause, and NaN if it is not known."""
        by_switch = self._remote.profile.control.pause == "disable"
        return 0.0 if by_switch and self._value(self._found, "enabled") == 0 else self._found_setpoint_a

    def _found_in(self, register: ChargerRegister) -> bytes | None:
        words = self._found.get(register.name)
        return None if words is None else bytes.fromhex(words)

    def _value(self, settings: SettingWords, quantity: str) -> float:
        register = self._remote.plans.setters.get(quantity)
        words = settings.get(register.name) if register else None
        return register.number(bytes.fromhex(words)) if register and words else math.nan

    @property
    def _fallback_is_too_high(self) -> bool:
        remote = self._remote
        falls_back = remote.watchdog_s > 0 and not remote.holds_last_limit
        return falls_back and min(remote.fallback_a, self._target.rating_a) > self._safe_a

    def _lowered_fallback(self) -> tuple[ChargerRegister, bytes] | None:
        """The write that keeps the watchdog from breaking a limit after the run, if one is needed."""
        register = self._remote.plans.setters.get("fallback_a")
        if not (register and self._safe.under_limit and self._fallback_is_too_high):
            return None
        data = register.encode(self._remote.profile.limit_for(math.floor(self._safe_a), math.inf))
        return (register, data) if register.in_range(data) else None


def _is_mode(register: ChargerRegister) -> bool:
    return register.spec.setup is not None and register.spec.setup_is_mode and not register.quantity


def _at(limit_a: float) -> str:
    return f"at {limit_a:g} A" if limit_a else "paused"
