"""The charger interface over OCPP, for real chargers and for emulated charge points."""

import asyncio
import math
from collections.abc import Callable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Protocol

import numpy as np
from websockets.asyncio.server import ServerConnection

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice, Readings, Reply, SafeCurrent, Traits
from charger_drivers.ocpp.central_system.charger import Charger, Terms
from charger_drivers.ocpp.central_system.connector import Connector, Target
from charger_drivers.ocpp.central_system.listener import Access, Listener, why_closed
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.ocpp.central_system.supervisor import Control, Supervisor
from charger_drivers.transactions import TransactionReading
from stations.arrays import Bools, Floats, Ints

# However much the chargers send, the run is asked for a reading no more often than this.
NEWS_EVERY_S = 0.5
# Strangers cannot fill the ledger: only this many of their ids are reported.
MOST_STRANGERS = 20
# An exchange with emulated charge points ends after this many rounds, as when a connection keeps dropping.
MOST_TRIES = 50
_FAILED = (Reply.FAILED, 0, 0, math.nan, math.nan, 0, *[math.nan] * 5)


class EmulatedChargePoints(Protocol):
    """Charge points that act only when they are told to."""

    url: str

    async def settle(self) -> None:
        """Return once every charge point that can be online is, and has nothing more to say."""

    async def send_samples(self, ports: Ints) -> None:
        """Have meter values sent for each of these ports at which they have changed, and `settle`."""

    def is_silent(self, port: int) -> bool:
        """Whether a call to this port would only run into its timeout, which is then not waited out."""


class ChargerTime(NamedTuple):
    """The time that the chargers live by."""

    time_of_day_ms: Callable[[], int]
    run_time_ms: Callable[[int], int]  # the run's own time at the moment that was this many ms ago
    emulated: EmulatedChargePoints | None = None  # with these, time stands still during each exchange


class CentralSystem:
    """A `ChargerDriver` and a `TransactionSource`. Without `control`, chargers are only answered.

    Real chargers are not waited for, except by `close`: their supervisors run as tasks. Those of emulated
    charge points take their steps within each call, so that its result is of the present instant.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        traits: Traits,
        access: Access,
        terms: Terms,
        control: Control | None,
        time: ChargerTime,
    ) -> None:
        self._traits, self._run_time_ms, self._emulated = traits, time.run_time_ms, time.emulated
        self._outbox = Outbox(time.time_of_day_ms)
        self._now_ms = self._outbox.now_ms
        groups = groupby(sorted(targets, key=attrgetter("identity")), attrgetter("identity"))
        self._chargers = {key: Charger([*own], terms, self._outbox, self._note_news) for key, own in groups}
        self._supervisors = {each: Supervisor(each, control) for each in self._chargers.values() if control}
        self._ports: dict[int, tuple[Charger, Connector]] = {
            connector.target.port: (charger, connector)
            for charger in self._chargers.values()
            for connector in charger.connectors.values()
        }
        self._listener = Listener(access, self._chargers, self._serve, self._note_refusal)
        self._strangers: set[str] = set()
        self._failure: Exception | None = None
        self._on_news: Callable[[], None] | None = None
        self._news_timer: asyncio.TimerHandle | None = None
        self._next_news_s = 0.0
        # A resumed run restores its state after `start`, so real chargers wait until the first reading.
        self._reading_began = asyncio.Event()
        for target in targets:
            traits.reports_transactions[target.port] = True
            self._update_traits(connector := self._ports[target.port][1])
            # Until it is given a limit, a real port keeps its own and an emulated one is paused.
            connector.wanted_a = 0.0 if time.emulated else math.nan
            if control and control.limit_life_s:
                detail = _after_crash(target.safe, control.limit_life_s)
                self._outbox.notices.append(Notice(target.port, EventKind.AFTER_CRASH, detail))

    @property
    def url(self) -> str:
        """What a charger is set to connect to, without its id."""
        return self._listener.url

    async def start(self) -> None:
        """Listen. Raises `LinkError` if the address cannot be had."""
        await self._listener.start()
        if self._emulated:
            self._emulated.url = self.url
            self._reading_began.set()

    async def close(self) -> dict[int, str]:
        """Hand real chargers back, and disconnect. Says for each port what could not be restored."""
        self._outbox.is_closed = self._outbox.is_abandoned = True
        self._outbox.note_saved()
        self._on_news = None
        try:
            left = await asyncio.gather(
                *(each.hand_back() for each in self._supervisors.values() if not self._emulated)
            )
        finally:
            self._reading_began.set()
            await self._listener.close()
        return {port: text for each in left for port, text in each.items()}

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        name = "ocpp link" if self._emulated else "ocpp"
        return {
            name: self._outbox,
            **{f"{name} charger {identity}": charger for identity, charger in self._chargers.items()},
            **{f"{name} supervisor {charger.identity}": each for charger, each in self._supervisors.items()},
            **{f"{name} port {port}": connector for port, (_, connector) in self._ports.items()},
        }

    def last_error(self, port: int) -> str:
        """Why the port has no reading, or else the error that it reports."""
        charger, connector = self._ports[port]
        if not charger.peer:
            return charger.why_offline
        return connector.error if connector.status else "it has reported no status"

    async def read(self, ports: Ints) -> Readings:
        """What each port last reported, with the time at which it was measured."""
        self._reading_began.set()
        await self._exchange(ports)
        now_ms = self._now_ms()
        rows = np.array([self._reading(*each, now_ms) for each in self._at(ports)], dtype=np.float64).reshape(
            -1, len(_FAILED)
        )
        (reply, time_ms, state, phases), columns = rows.T[[0, 1, 2, 5]].astype(np.int64), rows.T
        return Readings(
            reply, time_ms, state, columns[3], columns[4], phases, columns[6], columns[7], rows[:, 8:]
        )

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        """Have the limits sent and kept alive. True where the port is known to draw no more already."""
        for (charger, connector), each_a in zip(self._at(ports), limit_a.tolist(), strict=True):
            # The supervisor renews a limit by itself.
            if each_a != connector.wanted_a or connector.ignores_limit(self._now_ms()):
                charger.changed.set()
            connector.wanted_a = each_a
        return await self._apply(ports, lambda each: each.limit_a(self._now_ms()) <= each.wanted_a + 1e-6)

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        """Have the limits sent with this number of phases. True where the charger is connected."""
        for charger, connector in self._at(ports):
            connector.wanted_phases = phases
            charger.changed.set()
        return await self._apply(ports, lambda _: True)

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        """An interruption ends the transaction. Only an emulated car is sure to begin another after it."""
        for charger, connector in self._at(ports):
            connector.wanted_available = available or not self._emulated
            charger.changed.set()
        return await self._apply(ports, lambda each: each.available == available)

    def take_notices(self) -> list[Notice]:
        """What has happened since the last call."""
        notices, self._outbox.notices = self._outbox.notices, []
        return notices

    def take_transactions(self, *, last: bool = False) -> list[TransactionReading]:
        """The readings since the last call. After the `last`, transactions' messages get no answer."""
        for charger in self._chargers.values():
            if charger.peer:
                charger.transactions.follow_statuses(charger.connected_ms)
            if last:
                charger.transactions.close_books(connected=bool(charger.peer))
        self._outbox.is_closed |= last
        for charger, supervisor in self._supervisors.items() if last else ():
            # The last checkpoint comes before `close`.
            supervisor.found.is_handed_back |= bool(charger.peer)
        readings, self._outbox.readings, now_ms = self._outbox.readings, [], self._now_ms()
        return [
            each._replace(
                from_ms=self._run_time_ms(now_ms - each.from_ms), to_ms=self._run_time_ms(now_ms - each.to_ms)
            )
            for each in map(TransactionReading._make, readings)
        ]

    def watch(self, on_news: Callable[[], None]) -> None:
        """Have `on_news` called after a change of status, a start, a stop, or a limit that has shown."""
        self._on_news = on_news

    def save_before_answering(self, ask_to_save: Callable[[], None]) -> None:
        """Have `ask_to_save` called at each start and stop, whose answer then waits for `note_saved`."""
        self._outbox.ask_to_save = ask_to_save

    def note_saved(self) -> None:
        """All that the chargers have sent so far would outlast a crash."""
        self._outbox.note_saved()

    def _at(self, ports: Ints) -> list[tuple[Charger, Connector]]:
        return [self._ports[port] for port in ports.tolist()]

    def _is_online(self, charger: Charger, connector: Connector) -> bool:
        return bool(charger.peer) and not (self._emulated and self._emulated.is_silent(connector.target.port))

    async def _apply(self, ports: Ints, holds: Callable[[Connector], bool]) -> Bools:
        await self._exchange(ports)
        return np.array([self._is_online(*each) and holds(each[1]) for each in self._at(ports)], np.bool_)

    async def _exchange(self, ports: Ints) -> None:
        """Bring emulated charge points to what is wanted of them, and have them send their meter values."""
        if (emulated := self._emulated) and len(ports):
            chosen, is_sampled = self._at(ports), False
            await emulated.settle()
            for _ in range(MOST_TRIES):
                if due := [each[0] for each in chosen if each[0].changed.is_set() and self._is_online(*each)]:
                    await asyncio.gather(*(self._supervisors[each].step() for each in dict.fromkeys(due)))
                    await emulated.settle()
                elif is_sampled:
                    break
                else:
                    await emulated.send_samples(ports)
                is_sampled = not due
        if self._failure:
            raise self._failure

    def _reading(self, charger: Charger, connector: Connector, now_ms: int) -> tuple[float, ...]:
        self._update_traits(connector, now_ms)
        if not (self._is_online(charger, connector) and connector.status):
            return _FAILED
        reading = connector.reading(now_ms)
        if math.isnan(reading.power_w) and connector.is_overdue(connector.status_ms, now_ms):
            charger.warn_once(
                EventKind.OCPP_NO_SAMPLES, "it charges and reports no power, so its power is unknown"
            )
        return Reply.ANSWERED, self._run_time_ms(now_ms - reading.time_ms), *reading[1:-1], *reading.line_a

    def _update_traits(self, connector: Connector, now_ms: int = 0) -> None:
        traits, target, port = self._traits, connector.target, connector.target.port
        is_sampled = not self._emulated or connector.is_stale(now_ms)
        traits.fallback_a[port] = connector.lasting_a if connector.has_safe_limit else target.rating_a
        traits.reading_age_ms[port] = connector.spacing_ms * is_sampled
        traits.resolution_kwh[port] = connector.resolution_wh / 1000

    async def _serve(self, identity: str, socket: ServerConnection) -> None:
        await self._reading_began.wait()
        charger = self._chargers[identity]
        supervisor = None if self._emulated else self._supervisors.get(charger)
        peer = charger.attach(socket)
        try:
            async with asyncio.TaskGroup() as tasks:
                writing = tasks.create_task(supervisor.run()) if supervisor else None
                await peer.listen()
                if writing:
                    writing.cancel()
        except ExceptionGroup as errors:
            # Such as a full disk under the traffic log. The server would swallow it.
            self._failure = errors.exceptions[0]
        finally:
            charger.detach(peer, why_closed(socket))

    def _note_refusal(self, identity: str, cause: str) -> None:
        if charger := self._chargers.get(identity):
            charger.warn_once(EventKind.OCPP_REFUSED, f"a connection was refused, because {cause}")
        elif len(self._strangers) < MOST_STRANGERS and (identity or cause) not in self._strangers:
            self._strangers.add(identity or cause)
            who = f"the charger {identity[:48]!a}" if identity else "a connection"
            detail = f"{who} was refused, because {cause}"
            self._outbox.notices.append(Notice(None, EventKind.OCPP_REFUSED, detail))

    def _note_news(self) -> None:
        if self._on_news and not (self._news_timer or self._emulated):
            loop = asyncio.get_running_loop()
            self._news_timer = loop.call_at(max(self._next_news_s, loop.time()), self._tell_news)

    def _tell_news(self) -> None:
        self._news_timer, self._next_news_s = None, asyncio.get_running_loop().time() + NEWS_EVERY_S
        if self._on_news:
            self._on_news()


def _after_crash(safe: SafeCurrent, life_s: int) -> str:
    if math.isinf(safe.amps):
        return f"would go back to its own limit within {life_s} s"
    if not safe.amps:
        return f"would pause within {life_s} s, and stay paused"
    return f"would fall back to {'' if safe.stated else 'at most '}{safe.amps:g} A within {life_s} s"
