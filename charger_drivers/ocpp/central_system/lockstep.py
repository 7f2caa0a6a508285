"""The charger interface for emulated charge points, which are awaited while time stands still."""

import asyncio
import math
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from typing import Protocol

import numpy as np
from websockets.asyncio.server import ServerConnection

from charger_drivers.interface import Notice, Readings, Traits
from charger_drivers.ocpp.central_system.charger import Charger, Terms, chargers_of
from charger_drivers.ocpp.central_system.connector import PILOT_OF_STATUS, Connector, Reading, Target
from charger_drivers.ocpp.central_system.limit_profiles import LimitProfiles
from charger_drivers.ocpp.central_system.listener import Access, Listener, why_closed
from charger_drivers.ocpp.central_system.meter_values import CURRENT, ENERGY, OFFERED, POWER
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.ocpp.central_system.readings import as_columns
from charger_drivers.ocpp.central_system.settings import (
    ALIGNED_INTERVAL,
    SAMPLE_INTERVAL,
    SAMPLED_DATA,
    Settings,
)
from stations.arrays import Bools, Floats, Ints

# A connection that is lost this often within one exchange counts as down.
MOST_TRIES = 20
# A charger that sends no sample when it is asked is set to send its register this often.
UNASKED_EVERY_S = 60


class EmulatedChargePoints(Protocol):
    """The other end, which acts only when it is told to."""

    url: str

    async def settle(self) -> None:
        """Return once every charge point that can be online is, and has nothing more to say."""

    def is_silent(self, port: int) -> bool:
        """Whether a call to this port would only run into its timeout, which is then not waited out."""


class LockstepDriver:
    """A `ChargerDriver` whose readings are of the present instant. Its limits do not expire.

    Sessions are the scenario's, so transactions are answered and not booked. With `sound_meters`, no fault
    can move a meter, so a port that offers no current is asked again only once something has changed there.
    """

    saved_state = "limit_a phases prepared unasked"

    def __init__(
        self,
        targets: Sequence[Target],
        traits: Traits,
        charge_points: EmulatedChargePoints,
        terms: Terms,
        now_ms: Callable[[], int],
        *,
        sound_meters: bool,
    ) -> None:
        self._traits, self._sound_meters = traits, sound_meters
        self._charge_points, self._now_ms, self._outbox = charge_points, now_ms, Outbox(now_ms)
        self._chargers = chargers_of(targets, terms, self._outbox, lambda: None)
        self._settings = {charger: Settings(charger) for charger in self._chargers.values()}
        self._profiles = {charger: LimitProfiles(charger) for charger in self._chargers.values()}
        self._ports = {
            connector.target.port: (charger, connector)
            for charger in self._chargers.values()
            for connector in charger.connectors.values()
        }
        self._listener = Listener(Access(pings=False), self._chargers, self._serve, lambda *_: None)
        self._limit_a = np.zeros(max(self._ports) + 1)
        self._phases = np.zeros(len(self._limit_a), dtype=np.int64)  # 0: not switched
        self._prepared: set[str] = set()
        self._unasked: set[str] = set()  # the chargers that have been set to send their registers
        self._at_rest: dict[int, int] = {}  # how many statuses a port had sent when it offered no current
        self._failure: Exception | None = None

    async def start(self) -> None:
        """Listen on a free loopback port. The charge points connect at the first reading."""
        await self._listener.start()
        self._charge_points.url = self._listener.url

    async def close(self) -> dict[int, str]:
        """Disconnect."""
        await self._listener.close()
        return {}

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        return {"ocpp link": self}

    def last_error(self, port: int) -> str:
        """Why the port did not answer."""
        charger, connector = self._ports[port]
        return connector.error if charger.peer else charger.why_offline

    async def read(self, ports: Ints) -> Readings:
        """Ask each port for a sample. One that sends none has a state, and at times a register."""

        async def ask(charger: Charger, connector: Connector) -> bool:
            connector.latest = None
            if connector.sent_status is None:
                await self._settings[charger].trigger("StatusNotification", connector)
            await self._settings[charger].trigger("MeterValues", connector)
            return True

        if self._at_rest:
            await self._charge_points.settle()
        resting = {port for port in ports.tolist() if self._is_at_rest(port)}
        answered = await self._at_each([port for port in ports.tolist() if port not in resting], ask)
        await self._at_each(filter(self._needs_unasked_samples, sorted(answered)), self._set_unasked_samples)
        for port in answered if self._sound_meters else ():
            connector = self._ports[port][1]
            if connector.latest and connector.latest.offered_a == 0:
                self._at_rest[port] = connector.statuses
        answered |= resting
        return as_columns([self._reading(port) if port in answered else None for port in ports.tolist()])

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        """True where a sample shows that no more is offered."""
        self._limit_a[ports] = limit_a
        accepted = await self._write(ports)
        offered_a = (await self.read(ports)).limit_a
        confirmed: Bools = accepted & (offered_a <= limit_a + 1e-6)
        return confirmed

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        """Send the limits again, with this number of phases."""
        self._phases[ports] = phases
        return await self._write(ports)

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        """An interruption ends the transaction, and the car begins another after it."""

        async def change(charger: Charger, connector: Connector) -> bool:
            if await self._settings[charger].set_available(connector, available):
                return True
            # It would otherwise go out of service when its car leaves, and stay so.
            await self._settings[charger].set_available(connector, True)
            return False

        return np.isin(ports, list(await self._at_each(ports.tolist(), change)))

    def take_notices(self) -> list[Notice]:
        """The meter guard and the faults say all that there is to say of emulated ports."""
        return []

    def _is_at_rest(self, port: int) -> bool:
        charger, connector = self._ports[port]
        return bool(charger.peer and connector.latest) and self._at_rest.get(port) == connector.statuses

    def _needs_unasked_samples(self, port: int) -> bool:
        charger, connector = self._ports[port]
        return connector.latest is None and charger.identity not in self._unasked

    async def _set_unasked_samples(self, charger: Charger, connector: Connector) -> bool:
        await self._settings[charger].change(ALIGNED_INTERVAL, UNASKED_EVERY_S)
        self._unasked.add(charger.identity)
        return True

    async def _write(self, ports: Ints) -> Bools:
        return np.isin(ports, list(await self._at_each(ports.tolist(), self._write_limit)))

    async def _write_limit(self, charger: Charger, connector: Connector) -> bool:
        port = connector.target.port
        self._at_rest.pop(port, None)
        connector.wanted_phases = int(self._phases[port]) or None
        return await self._profiles[charger].write_lasting(connector, float(self._limit_a[port]))

    async def _at_each(
        self, ports: Iterable[int], act: Callable[[Charger, Connector], Awaitable[bool]]
    ) -> set[int]:
        """Act at each port that is online, again if its connection drops. Returns where that worked."""
        left: dict[Charger, list[Connector]] = {}
        for port in ports:
            if not self._charge_points.is_silent(port):
                charger, connector = self._ports[port]
                left.setdefault(charger, []).append(connector)
        done: dict[Charger, list[int]] = {}

        async def visit(charger: Charger) -> None:
            with suppress(ConnectionError):
                await self._prepare(charger)
                done[charger] = [each.target.port for each in left[charger] if await act(charger, each)]

        if left:
            await self._charge_points.settle()
        for _ in range(MOST_TRIES):
            if not (peers := {charger: charger.peer for charger in left if charger.peer}):
                break
            await asyncio.gather(*map(visit, peers))
            await self._charge_points.settle()
            for charger, peer in peers.items():
                if charger in done and charger.peer is peer:
                    del left[charger]
                else:
                    done.pop(charger, None)
        self._outbox.readings.clear()
        self._outbox.notices.clear()
        if self._failure:
            raise self._failure
        return {port for own in done.values() for port in own}

    async def _prepare(self, charger: Charger) -> None:
        if charger.identity not in self._prepared:
            settings = self._settings[charger]
            await self._profiles[charger].learn_forms()
            await settings.change(SAMPLE_INTERVAL, 0)
            await settings.change(SAMPLED_DATA, ",".join((ENERGY, POWER, CURRENT, OFFERED)))
            for connector in charger.connectors.values():
                await self._write_limit(charger, connector)
            self._prepared.add(charger.identity)

    def _reading(self, port: int) -> Reading | None:
        connector, nan = self._ports[port][1], math.nan
        if connector.sent_status is None:
            return None
        state, sample = PILOT_OF_STATUS[connector.sent_status], connector.latest
        if sample is None:
            register_kwh = connector.register_kwh(self._now_ms())
            if not math.isnan(register_kwh):
                self._traits.reading_age_ms[port] = UNASKED_EVERY_S * 1000
            return Reading(self._now_ms(), state, nan, nan, 0, nan, register_kwh, (nan,) * 3)
        phases = sum(each > 0 for each in sample.line_a)
        line_a = tuple(0.0 * sample.current_a if math.isnan(each) else each for each in sample.line_a)
        return Reading(
            self._now_ms(),
            state,
            sample.offered_a,
            sample.current_a,
            phases,
            sample.power_w,
            sample.energy_kwh,
            line_a,
        )

    async def _serve(self, identity: str, socket: ServerConnection) -> None:
        charger = self._chargers[identity]
        peer = charger.attach(socket)
        try:
            await peer.listen()
        except Exception as error:
            # Such as a full disk under the traffic log. The server would swallow it.
            self._failure = error
        finally:
            charger.detach(peer, why_closed(socket))
