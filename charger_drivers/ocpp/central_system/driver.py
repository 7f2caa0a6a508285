"""The charger interface for real chargers that connect over OCPP."""

import asyncio
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from websockets.asyncio.server import ServerConnection

from charger_drivers.interface import Notice, Readings, SafeCurrent, Traits
from charger_drivers.ocpp.central_system.charger import Charger, Terms, chargers_of
from charger_drivers.ocpp.central_system.connector import Connector, Reading, Target
from charger_drivers.ocpp.central_system.listener import Access, Listener, why_closed
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.ocpp.central_system.readings import as_columns
from charger_drivers.ocpp.central_system.supervisor import Supervisor
from charger_drivers.transactions import TransactionReading
from stations.arrays import Bools, Floats, Ints

# However much the chargers send, the run is asked for a reading no more often than this.
NEWS_EVERY_S = 0.5
# Strangers cannot fill the ledger: only this many of their ids are reported.
MOST_STRANGERS = 20


class Control(NamedTuple):
    """How chargers are driven, where writes are allowed."""

    limit_life_s: int
    sample_interval_s: int


class CentralSystem:
    """A `ChargerDriver` and a `TransactionSource`. No method waits for a charger, except `close`.

    Chargers live by `wall_ms`, the time of day, and `to_run_ms` turns such a time into the run's own.
    Without `control`, chargers are only answered.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        traits: Traits,
        access: Access,
        terms: Terms,
        control: Control | None,
        *,
        wall_ms: Callable[[], int],
        to_run_ms: Callable[[int], int],
    ) -> None:
        self._traits, self._wall_ms, self._to_run_ms = traits, wall_ms, to_run_ms
        self._outbox = Outbox(wall_ms)
        self._chargers = chargers_of(targets, terms, self._outbox, self._note_news)
        self._supervisors = {
            identity: Supervisor(charger, *control) for identity, charger in self._chargers.items() if control
        }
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
        # A resumed run restores its state after `start`, so chargers wait until the first reading.
        self._reading_began = asyncio.Event()
        for port, (_, connector) in self._ports.items():
            traits.reports_transactions[port] = True
            self._update_traits(connector)
            if control:
                detail = _after_crash(connector.target.safe, control.limit_life_s)
                self._outbox.notices.append(Notice(port, "after-crash", detail))

    @property
    def url(self) -> str:
        """What a charger is set to connect to, without its id."""
        return self._listener.url

    async def start(self) -> None:
        """Listen. Raises `LinkError` if the address cannot be had."""
        await self._listener.start()

    async def close(self) -> dict[int, str]:
        """Hand the chargers back, and disconnect. Says for each port what could not be restored."""
        self._outbox.is_closed, self._on_news = True, None
        self._outbox.receipts.release(saved=False)
        try:
            left = await asyncio.gather(*(each.hand_back() for each in self._supervisors.values()))
        finally:
            self._reading_began.set()
            await self._listener.close()
        return {port: text for each in left for port, text in each.items()}

    def parts(self) -> dict[str, object]:
        """The objects whose `saved_state` a checkpoint holds."""
        return {
            "ocpp": self._outbox,
            **{f"ocpp charger {identity}": charger for identity, charger in self._chargers.items()},
            **{f"ocpp supervisor {identity}": each for identity, each in self._supervisors.items()},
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
        if self._failure:
            raise self._failure
        return as_columns([self._reading(*self._ports[port]) for port in ports.tolist()])

    async def set_limits(self, ports: Ints, limit_a: Floats) -> Bools:
        """Have the limits sent and kept alive. True where the port is known to draw no more already."""
        confirmed = np.zeros(len(ports), dtype=np.bool_)
        for index, (port, each_a) in enumerate(zip(ports.tolist(), limit_a.tolist(), strict=True)):
            charger, connector = self._ports[port]
            connector.wanted_a = each_a
            charger.changed.set()
            confirmed[index] = bool(charger.peer) and connector.holds(each_a, self._wall_ms())
        return confirmed

    async def set_phases(self, ports: Ints, phases: int) -> Bools:
        """Have the limits sent with this number of phases. True where the charger is connected."""
        chosen = [self._ports[port] for port in ports.tolist()]
        for charger, connector in chosen:
            connector.wanted_phases = phases
            charger.changed.set()
        return np.array([bool(charger.peer) for charger, _ in chosen], dtype=np.bool_)

    async def set_available(self, ports: Ints, available: bool) -> Bools:
        """OCPP cannot interrupt the pilot during a transaction."""
        return np.full(len(ports), available)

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
        for identity, supervisor in self._supervisors.items() if last else ():
            # The last checkpoint comes before `close`.
            supervisor.found.is_handed_back |= bool(self._chargers[identity].peer)
        readings, self._outbox.readings, to_run_ms = self._outbox.readings, [], self._to_run_ms
        return [
            each._replace(from_ms=to_run_ms(each.from_ms), to_ms=to_run_ms(each.to_ms))
            for each in map(TransactionReading._make, readings)
        ]

    def watch(self, on_news: Callable[[], None]) -> None:
        """Have `on_news` called after a change of status, a start, a stop, or a limit that has shown."""
        self._on_news = on_news

    def save_before_answering(self, ask_to_save: Callable[[], None]) -> None:
        """Have `ask_to_save` called at each start and stop, whose answer then waits for `note_saved`."""
        self._outbox.receipts.ask_to_save = ask_to_save

    def note_saved(self) -> None:
        """All that the chargers have sent so far would outlast a crash."""
        self._outbox.receipts.release(saved=True)

    def _reading(self, charger: Charger, connector: Connector) -> Reading | None:
        self._update_traits(connector)
        if not (charger.peer and connector.status):
            return None
        reading = connector.reading(now_ms := self._wall_ms())
        if math.isnan(reading.power_w) and connector.is_overdue(connector.status_ms, now_ms):
            detail = "it charges and reports no power, which is missing from peaks and from the limits' check"
            charger.warn_once("ocpp-no-samples", detail)
        return reading._replace(time_ms=self._to_run_ms(reading.time_ms))

    def _update_traits(self, connector: Connector) -> None:
        target = connector.target
        self._traits.fallback_a[target.port] = (
            connector.lasting_a if connector.has_safe_limit else target.rating_a
        )
        self._traits.reading_age_ms[target.port] = connector.spacing_ms
        self._traits.resolution_kwh[target.port] = connector.resolution_wh / 1000

    async def _serve(self, identity: str, socket: ServerConnection) -> None:
        await self._reading_began.wait()
        charger, supervisor = self._chargers[identity], self._supervisors.get(identity)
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
            charger.warn_once("ocpp-refused", f"a connection was refused, because {cause}")
        elif len(self._strangers) < MOST_STRANGERS and identity not in self._strangers:
            self._strangers.add(identity)
            detail = f"the charger {identity[:48]!a} was refused, because {cause}"
            self._outbox.notices.append(Notice(None, "ocpp-refused", detail))

    def _note_news(self) -> None:
        if self._news_timer is None:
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
