"""Which requests fetch what a driver needs, in as few reads as the make allows."""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from charger_drivers.profiles import Profile
from charger_drivers.profiles.profile import MAX_READ_WORDS
from charger_drivers.profiles.register import Register

# Unwanted words cost less than another round trip, up to about this many.
_MAX_GAP_WORDS = 48
PHASES = (1, 2, 3)


class Block(NamedTuple):
    function: int
    address: int
    words: int
    registers: tuple[Register, ...]
    optional: bool


class Plans:
    """The registers that a driver uses on one make and firmware."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.statuses = profile.showing("status")
        self.plugged, self.faulted = self._best("plugged"), self._best("faulted")
        self.limit, self.setpoint = self._best("limit_a"), self._best("setpoint_a")
        self.enabled = self._best("enabled")
        self.watchdog, self.fallback = self._best("watchdog_s"), self._best("fallback_a")
        self.watchdog_left = None if self.watchdog else self._best("watchdog_left_s")
        self.currents, self.voltages = self._per_phase("current_a"), self._per_phase("voltage_v")
        total = self._best("power_w")
        self.powers = [total] if total else self._per_phase("power_w")
        self.meter = profile.meter
        self.rating = self._best("rating_a")
        self.version = next((each for each in profile.socket_map.registers if each.spec.version), None)
        self.expected = [each for each in profile.socket_map.registers if each.spec.expect and each.readable]
        # Where no register shows a pause as a limit of zero, the status does.
        self.pause_is_in_status = self.limit is None or profile.control.pause == "disable"

        control = [
            self.limit,
            self.setpoint,
            self.enabled,
            *(self.statuses if self.pause_is_in_status else []),
        ]
        state = [*self.statuses, self.plugged, self.faulted]
        self.identify = self._blocks([self.version])
        self.learn = self._blocks([self.watchdog, self.fallback, self._best("phase_switch")])
        self.read_back = self._blocks([*control, self.watchdog_left])
        self.poll = self._blocks([*control, *state, *self.currents, *self.powers, self.meter])
        self.nameplate = self._blocks([self.rating])
        self.inspect = self._blocks([*self.expected, *self.voltages, self.rating])

    def _best(self, quantity: str, phase: int = 0) -> Register | None:
        return next(iter(self._profile.showing(quantity, phase)), None)

    def _per_phase(self, quantity: str) -> list[Register]:
        return [register for phase in PHASES if (register := self._best(quantity, phase))]

    def _blocks(self, wanted: Iterable[Register | None]) -> list[Block]:
        """Optional registers come last and each alone, so that a refusal takes nothing else with it."""
        blocks: list[Block] = []
        registers = {register for register in wanted if register}
        for register in sorted(
            registers, key=lambda each: (each.spec.optional, each.spec.table, each.address)
        ):
            function = 4 if register.spec.table == "input" else 3
            if blocks and blocks[-1].function == function and self._can_extend(blocks[-1], register):
                last = blocks.pop()
                blocks.append(
                    last._replace(words=register.end - last.address, registers=(*last.registers, register))
                )
            else:
                blocks.append(
                    Block(function, register.address, register.words, (register,), register.spec.optional)
                )
        return blocks

    def _can_extend(self, block: Block, register: Register) -> bool:
        gap = range(block.address + block.words, register.address)
        if self._profile.link.one_value_per_read or register.spec.optional:
            return False
        if len(gap) > _MAX_GAP_WORDS or register.end - block.address > MAX_READ_WORDS:
            return False
        registers, table = self._profile.socket_map, register.spec.table
        return all(
            other.readable and not other.spec.optional
            if (other := registers.at(table, address))
            else registers.is_filler(table, address)
            for address in gap
        )


plans_for = cache(Plans)
