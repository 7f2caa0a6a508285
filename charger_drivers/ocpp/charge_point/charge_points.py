"""The charge points of a station, and all that a run does with them."""

import asyncio
import ssl
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from charger_drivers.descriptors import require_descriptors
from charger_drivers.emulated import EmulatedChargers
from charger_drivers.ocpp.addresses import ChargePointAddress
from charger_drivers.ocpp.charge_point.describing import describe
from charger_drivers.ocpp.charge_point.link import Link, LinkContext
from charger_drivers.ocpp.charge_point.options import ConnectionOptions, Firmware
from charger_drivers.ocpp.charge_point.state import ChargePoint
from charger_drivers.ocpp.traffic import CallListener
from charger_drivers.traffic import GuardedCallback, Traffic
from stations.arrays import NEVER_MS, Ints, earliest_of, indices_of

MOST_HANDSHAKES = 50
# At the end of a run, the wait for the next answer and for all of them.
CLOSING_ANSWER_S, LONGEST_CLOSING_S = 1.0, 10.0
# The queues of all charge points together hold about this many meter values, and each at least `LEAST_ROOM`.
ROOM = 200_000
LEAST_ROOM = 200


class ChargePoints:
    """Makes a charge point of each entry in `points`, which gives its identity and its connectors' ports.

    Nothing connects before the first `expire` or `settle`, and `url` may be set until then.
    `on_station_clock` says whether the clock in `firmware` is the station's.
    """

    saved_state = "points"

    def __init__(
        self,
        chargers: EmulatedChargers,
        points: Mapping[str, Sequence[int]],
        url: str,
        firmware: Firmware,
        options: ConnectionOptions,
        *,
        on_station_clock: bool,
        on_traffic: Callable[[Traffic], None] | None = None,
        rng: np.random.Generator,
    ) -> None:
        self.url, self.on_station_clock = url, on_station_clock
        self._chargers, self._now_ms, self._settle_s = chargers, firmware.now_ms, options.settle_s
        self._on_traffic = GuardedCallback(on_traffic) if on_traffic else None
        if url.startswith("wss:") and not options.tls:
            options = replace(options, tls=ssl.create_default_context())
        context = LinkContext(
            options,
            rng,
            asyncio.Semaphore(MOST_HANDSHAKES),
            self._on_traffic,
            self._note_activity,
            self._note_progress,
        )
        room = max(ROOM // len(points), LEAST_ROOM)
        self._due_ms = np.zeros(len(points), dtype=np.int64)
        self._links = [
            Link(
                ChargePoint(identity, ports, chargers, firmware, room),
                context,
                partial(self._note_review, number),
            )
            for number, (identity, ports) in enumerate(points.items())
        ]
        self._ports = np.concatenate([link.point.ports for link in self._links])
        self._link_numbers = np.full(len(chargers.station), -1)
        self._link_numbers[self._ports] = np.repeat(np.arange(len(points)), list(map(len, points.values())))
        self._pilots, self._looked_ms = np.zeros(len(chargers.station), dtype=np.int64), 0
        self._drawing = self._pilots > 0
        self._sampled_ms = np.zeros(len(chargers.station), dtype=np.int64)  # 0 once it may have changed
        self._tasks: list[asyncio.Task[None]] = []
        self._busy: set[Link] = set()
        self._progress = asyncio.Event()
        self._stalled = False  # `settle` has given up, and nothing has been answered since
        self._closed = False
        self._failure: BaseException | None = None
        chargers.set_authorised(self._ports, False)
        chargers.after_port_change = self._after_port_change
        chargers.after_power_change = lambda ports, _: self._review(ports)

    @property
    def points(self) -> list[dict[str, Any]]:
        """The state of every charge point, as plain data."""
        return [link.point.dump() for link in self._links]

    @points.setter
    def points(self, saved: list[dict[str, Any]]) -> None:
        for link, each in zip(self._links, saved, strict=True):
            link.point.load(each)
        self._due_ms[:] = 0

    async def start(self) -> dict[int, ChargePointAddress]:
        """Return each port's address."""
        count = len(self._links)
        # The other end of each connection may be in this process too.
        require_descriptors(count, f"{count} charge points", preferred=2 * count + 256)
        return {
            connector.port: ChargePointAddress(
                self.url.partition("?")[0], link.point.identity, connector.number
            )
            for link in self._links
            for connector in link.point.connectors
        }

    async def close(self) -> None:
        """Send the last stops, if the central system takes them promptly, and close every connection."""
        if self._closed:
            return
        self._closed = True
        for link in self._links:
            link.wind_down()
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_CLOSING_S):
                while any(link.point.online for link in self._busy):
                    await self._await_progress(CLOSING_ANSWER_S)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        return {"charge_points": self}

    def offer_defaults(self) -> None:
        """Let a charger that ignores its limits from the start offer its rating."""
        self._chargers.write_setpoints(self._ports, self._chargers.station.ratings.amps[self._ports])

    def report_writes(self, on_write: Callable[[int, float], None]) -> None:
        """Call this with a port and its new limit when a profile, or a remote start or stop, is accepted."""
        for link in self._links:
            link.point.on_write = on_write

    def report_calls(self, listener: CallListener) -> None:
        """Tell the listener of each call that a charge point makes, and of how it ends."""
        for link in self._links:
            link.listener = listener

    def watchdog_has_expired(self, port: int) -> bool:
        """OCPP has no watchdog."""
        return False

    def expire(self) -> None:
        """Look at the pilots and act on the timers that have run out. Raises what a link has raised."""
        if self._closed:
            return
        chargers = self._chargers
        flows = chargers.shown_flows(slice(None), now_ms := chargers.now_ms())
        pilots = 2 * flows.state + (chargers.station.offered_a > 0)
        self._due_ms[self._link_numbers[(pilots != self._pilots) & (self._link_numbers >= 0)]] = 0
        self._pilots, self._drawing, self._looked_ms = pilots, flows.power_w > 0, now_ms
        for number in indices_of(self._due_ms <= self._now_ms()).tolist():
            self._links[number].review()
        if not self._tasks:
            self._connect()
        if self._on_traffic:
            self._on_traffic.raise_held()
        if self._failure:
            raise self._failure

    def next_expiry_ms(self) -> int:
        """When `expire` or `settle` next has work to do, on the station's clock.

        Timers on another clock are left out, so `expire` must then be called several times a second.
        """
        if self._closed:
            return NEVER_MS
        due_ms = earliest_of(self._due_ms)
        if due_ms == 0 or not self._tasks or self._unsettled():
            return self._chargers.now_ms()
        if not self.on_station_clock:
            return NEVER_MS
        return max(min(due_ms, self._chargers.station.next_follow_ms), self._now_ms())

    async def settle(self) -> None:
        """Look at the physics, and wait until all that can be online are, with all their calls answered.

        A charge point that is silent or has failed to connect is not waited for. `settle_s` limits the wait.
        """
        if self._looked_ms != self._chargers.now_ms() or earliest_of(self._due_ms) <= self._now_ms():
            self.expire()
        await self._await_answers()

    async def send_samples(self, ports: Ints) -> None:
        """Have meter values sent for each of these ports that draws or may have changed, and await them."""
        sampled_ms, now_ms = self._sampled_ms[ports], self._now_ms()
        ports = ports[(sampled_ms == 0) | (self._drawing[ports] & (sampled_ms < now_ms))]
        for port in ports.tolist():
            self._link_of(port).send_sample(port, now_ms)
        self._sampled_ms[ports] = now_ms
        await self._await_answers()

    async def _await_answers(self) -> None:
        while self._unsettled():
            try:
                await self._await_progress(self._settle_s)
            except TimeoutError:
                self._stalled = True
            if self._failure:
                raise self._failure

    def set_wire_fault(
        self, ports: Ints, kind: str, active: bool, *, delay_s: float = 0.0, jitter_s: float = 0.0
    ) -> None:
        """Start or end a fault. A kind that OCPP lacks does nothing. Delays are on the wall clock."""
        for port in ports[self._link_numbers[ports] >= 0].tolist():
            link = self._link_of(port)
            link.point.faults.set(port, kind, active, delay_s, jitter_s)
            if active and kind in ("refusal", "connection-reset"):
                link.point.hang_up(abruptly=True)
            link.follow_faults()
        self._review(ports)

    def is_silent(self, port: int) -> bool:
        """Whether a fault makes the port's charge point answer too late or never."""
        return self._link_of(port).point.faults.silent

    def registers(self, port: int) -> list[Any]:
        """A charge point has no registers."""
        return []

    def describe(self, port: int) -> dict[str, str]:
        """What the port's charge point holds, in words: its state, its profiles and its configuration."""
        return describe(self._link_of(port).point, port)

    def _link_of(self, port: int) -> Link:
        return self._links[int(self._link_numbers[port])]

    async def _await_progress(self, timeout_s: float | None) -> None:
        self._progress.clear()
        async with asyncio.timeout(timeout_s):
            await self._progress.wait()

    def _unsettled(self) -> bool:
        waits = self._settle_s != 0 and not (self._stalled or self._closed)
        return waits and any(not link.point.faults.silent for link in self._busy)

    def _connect(self) -> None:
        self._busy.update(self._links)
        self._tasks = [asyncio.create_task(link.run(self.url)) for link in self._links]
        for task in self._tasks:
            task.add_done_callback(self._note_end)

    def _note_review(self, number: int, due_ms: int) -> None:
        self._due_ms[number] = due_ms
        for connector in self._links[number].point.connectors:
            self._sampled_ms[connector.port] = 0

    def _note_end(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled():
            self._failure = self._failure or task.exception()
        self._progress.set()

    def _note_activity(self, link: Link, busy: bool) -> None:
        if busy:
            self._busy.add(link)
        else:
            self._busy.discard(link)
            self._note_progress()

    def _note_progress(self) -> None:
        self._stalled = False
        if self._settle_s is not None or self._closed or not self._unsettled():
            self._progress.set()

    def _review(self, ports: Ints) -> None:
        for number in sorted(set(self._link_numbers[ports].tolist()) - {-1}):
            self._links[number].review()

    def _after_port_change(self, ports: Ints) -> None:
        # A departure is seen before the next car can come. An arrival waits until its driver is known.
        plugged = self._chargers.station.plugged[ports]
        self._review(ports[~plugged])
        arrived = self._link_numbers[ports[plugged]]
        self._due_ms[arrived[arrived >= 0]] = 0
