"""Reading meters over Modbus, on links that they may share with chargers. Nothing here writes."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from charger_drivers.addresses import Address
from charger_drivers.meters.remote_meter import RemoteMeter
from charger_drivers.modbus.client.endpoints import Endpoints
from charger_drivers.modbus.client.link import Device
from charger_drivers.profiles.meters.profile import MeterProfile
from stations.point_flow import PointFlow


class MeterTarget(NamedTuple):
    """A meter to read. One that is not `real` is served by this process."""

    address: Address
    profile: MeterProfile
    real: bool


class _PolledMeter(Device):
    def __init__(self, target: MeterTarget, endpoints: Endpoints) -> None:
        super().__init__(*endpoints.join(target.address, target.profile, real=target.real))
        self._remote = RemoteMeter(self.client, target.profile)
        self.link.line_round_s += self.client.line_time_s(self._remote.poll)
        self.flow: PointFlow | str = f"{target.address}: it has not answered yet"
        self.is_new = False  # whether `flow` has not been handed out
        self.warnings: list[str] = []

    async def identify(self) -> None:
        await self._remote.identify()
        self.warnings = [f"{self.client.address}: {each}" for each in await self._remote.read_warnings()]

    async def take_turn(self) -> None:
        self.flow, self.is_new = (await self._remote.read()).as_flow(), True


class MeterDriver:
    """Reads the meters in `targets` by their numbers. A meter that fails is reported in the result."""

    def __init__(self, targets: Mapping[int, MeterTarget], endpoints: Endpoints) -> None:
        self._endpoints = endpoints
        self._meters = {number: _PolledMeter(target, endpoints) for number, target in targets.items()}

    async def start(self) -> None:
        """Identify each meter and take a first reading, however slow its link is."""
        await self._endpoints.give_turns(self._meters.values(), wait_for_slow=True)

    async def close(self) -> None:
        """Disconnect. Chargers that share the endpoints must have been handed back before."""
        await self._endpoints.close()

    async def read(self, numbers: Sequence[int]) -> list[PointFlow | str]:
        """What each meter shows, or why it gives nothing.

        A paced run does not wait for a slow link, and gets the reading that the last call asked for.
        A reading is handed out once, so that an old one never passes for the present.
        """
        meters, readings = [self._meters[number] for number in numbers], []
        await self._endpoints.give_turns(meters)
        for number, meter in zip(numbers, meters, strict=True):
            is_old = not isinstance(latest := self.latest(number), str) and not meter.is_new
            readings.append(f"{meter.client.address}: its link has had no time for it" if is_old else latest)
            meter.is_new = False
        return readings

    @property
    def warnings(self) -> list[str]:
        """Why some meters' readings may be wrong, as far as they have been identified."""
        return [warning for meter in self._meters.values() for warning in meter.warnings]

    def latest(self, number: int) -> PointFlow | str:
        """A meter's last reading, or why its last turn failed."""
        meter = self._meters[number]
        return meter.error if meter.failures else meter.flow
