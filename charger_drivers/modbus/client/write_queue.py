"""The writes that wait for a charger's turn, at the pace that its make allows."""

from charger_drivers.event_kinds import EventKind
from charger_drivers.modbus.client.connection import RefusalError
from charger_drivers.modbus.client.context import DriverContext
from charger_drivers.modbus.client.remote_charger import RemoteCharger
from charger_drivers.modbus.client.reporter import Reporter
from charger_drivers.profiles.register import ChargerRegister


class WriteQueue:
    """Settings are named by their quantity. Its coroutines may run only within the port's turn."""

    def __init__(self, remote: RemoteCharger, reporter: Reporter, context: DriverContext) -> None:
        self._remote, self._reporter, self._context = remote, reporter, context
        self.pending: dict[str, float] = {}  # in order
        self.rejected: set[str] = set()  # settings whose last order will not be carried out
        self.accepted: dict[str, tuple[float, int]] = {}  # each setting's last value, and its time in ms
        self.gap_ms = round(remote.profile.link.write_gap_s * 1000) if context.paced else 0
        self.next_ms = 0
        self.is_set_up = False

    @property
    def may_switch_phases(self) -> bool:
        """Whether the time that the make needs between two switches has passed."""
        last, gap_s = self.accepted.get("phase_switch"), self._remote.profile.control.switch_gap_s
        return not last or self._context.now_ms() >= last[1] + 1000 * gap_s

    def due(self) -> str | None:
        """The first pending setting, if it may be written now."""
        return (
            None if self.gap_ms and self._context.link_ms() < self.next_ms else next(iter(self.pending), None)
        )

    async def carry_out(self, setting: str) -> bool:
        """Write a pending setting, after the make's `setup` values if it is the first. False if refused."""
        value, register = self.pending[setting], self._remote.plans.setters.get(setting)
        if not self.is_set_up:
            for each in self._remote.profile.registers:
                if each.spec.setup is not None:
                    await self.write(each, each.pack(each.spec.setup))
            self.is_set_up = True
        self.next_ms = self._context.link_ms() + self.gap_ms
        is_accepted = register is not None and await self.write(register, register.encode(value))
        if self.pending.get(setting) == value:
            del self.pending[setting]
        if is_accepted:
            self.accepted[setting] = value, self._context.now_ms()
        (self.rejected.discard if is_accepted else self.rejected.add)(setting)
        return is_accepted

    async def write(self, register: ChargerRegister, data: bytes) -> bool:
        """Write a register at once. False if the charger refuses that for good."""
        try:
            await self._remote.client.write(register, data, self._remote.profile.control.write_function)
        except RefusalError as refusal:
            if not refusal.is_final:
                raise
            advice = "; does the charger allow control over Modbus?" if refusal.code < 3 else ""
            self._reporter.report_once(
                EventKind.WRITE_REFUSED, f"{register.name}: {refusal}{advice}", register.name
            )
            return False
        self._reporter.standing.discard(register.name)
        return True
