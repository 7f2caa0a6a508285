"""Reading meters over Modbus, on links that they may share with chargers. Nothing here writes."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from charger_drivers.addresses import Address
from charger_drivers.meters.remote_meter import RemoteMeter
from charger_drivers.modbus.client.bus import turn_s
from charger_drivers.modbus.client.connection import ExchangeError
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.client.link import Link
from charger_drivers.modbus.client.registers import RegisterClient
from charger_drivers.modbus.client.slow_links import give_turns
from charger_drivers.profiles.meters.profile import MeterProfile
from charger_drivers.traffic import GuardedCallback, Traffic
from stations.point_flow import PointFlow


class MeterTarget(NamedTuple):
    """A meter to read. One that is not `real` is served by this process."""

    address: Address
    profile: MeterProfile
    real: bool


class _PolledMeter:
    """Takes its turns on a link, as a charger's port does."""

    def __init__(self, address: Address, remote: RemoteMeter, link: Link) -> None:
        self.client, self.link = remote.client, link
        self.failures = self.retry_ms = 0
        self.latest: PointFlow | str = f"{address}: it has not answered yet"
        self.is_new = False  # whether `latest` is a reading that has not been handed out
        self.warnings: list[str] = []
        self._address, self._remote = address, remote
        self._identified_at_drops = -1

    async def take_turn(self) -> None:
        if self._identified_at_drops != (drops := self.client.connection.drops):
            await self._remote.identify()
            self.warnings = [f"{self._address}: {each}" for each in await self._remote.read_warnings()]
            self._identified_at_drops = drops
        self.latest, self.is_new = (await self._remote.read()).as_flow(), True

    def succeed(self) -> None:
        self.failures = 0

    def fail(self, error: ExchangeError, retry_ms: int) -> None:
        self.failures, self.retry_ms = self.failures + 1, retry_ms
        self.latest, self.is_new = f"{self._address}: {error}", False
        self._identified_at_drops = -1

    def note_stale_reply(self) -> None:
        """The failure of the request that it belongs to has been reported."""

    def take(self) -> PointFlow | str:
        """A reading is handed out once, so that an old one never passes for the present."""
        is_new, self.is_new = self.is_new, False
        is_old = not is_new and not isinstance(self.latest, str)
        return f"{self._address}: its link has had no time for it" if is_old else self.latest


class MeterDriver:
    """Reads the meters in `targets` by their numbers. A meter that fails is reported in the result."""

    def __init__(
        self,
        targets: Mapping[int, MeterTarget],
        endpoints: Endpoints,
        on_traffic: Callable[[Traffic], None] | None = None,
    ) -> None:
        self._paced = endpoints.paced
        self._on_traffic = GuardedCallback(on_traffic) if on_traffic else None
        self._meters: dict[int, _PolledMeter] = {}
        for number, (address, profile, real) in targets.items():
            registers = profile.served_with(address.framing)
            link = endpoints.join(address, registers, real=real)
            client = RegisterClient(
                link.connection,
                address,
                registers,
                writable=False,
                paced=self._paced and real,
                on_traffic=self._on_traffic,
            )
            remote = RemoteMeter(client, profile)
            self._meters[number] = _PolledMeter(address, remote, link)
            link.devices.append(self._meters[number])
            if address.line:
                link.line_round_s += turn_s(address.line, registers, remote.poll)

    async def start(self) -> None:
        """Identify each meter and take a first reading, however slow its link is."""
        await self._poll(list(self._meters), wait_for_slow=True)

    async def close(self) -> None:
        """Disconnect. Chargers on the same links must have been left safe before."""
        await asyncio.gather(*(link.stop() for link in {meter.link for meter in self._meters.values()}))

    async def read(self, numbers: Sequence[int]) -> list[PointFlow | str]:
        """What each meter shows, or why it gives nothing.

        A paced run does not wait for a slow link, and gets the reading that the last call asked for.
        """
        await self._poll(numbers, wait_for_slow=not self._paced)
        return [self._meters[number].take() for number in numbers]

    @property
    def warnings(self) -> list[str]:
        """Why some meters' readings may be wrong, as far as they have been identified."""
        return [warning for meter in self._meters.values() for warning in meter.warnings]

    def latest(self, number: int) -> PointFlow | str:
        """A meter's last reading, or why its last turn failed."""
        return self._meters[number].latest

    async def _poll(self, numbers: Sequence[int], *, wait_for_slow: bool) -> None:
        by_link: dict[Link, list[_PolledMeter]] = {}
        for meter in map(self._meters.__getitem__, numbers):
            by_link.setdefault(meter.link, []).append(meter)
        await give_turns(by_link, paced=self._paced, wait_for_slow=wait_for_slow)
        if self._on_traffic:
            self._on_traffic.raise_held()
