"""One charger's transactions: which messages belong together, and which have come before."""

import math
from collections.abc import Callable, Mapping
from typing import TypedDict

from charger_drivers.event_kinds import EventKind
from charger_drivers.interface import Notice
from charger_drivers.ocpp.central_system.charger_clock import Instant
from charger_drivers.ocpp.central_system.connector import IN_TRANSACTION, SAME_MOMENT_MS, Connector
from charger_drivers.ocpp.central_system.meter_values import Sample
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.transactions import Stage
from stations.arrays import DAY_MS, MS_PER_HOUR

# How many starts and stops of each charger are remembered, to recognise one that is sent again.
REMEMBERED = 200
# A status and the transaction's own message may be this far apart, in either order.
GRACE_MS = 30_000
# Timestamps further apart than this show that the charger's clock was set.
LONGEST_STEP_MS = DAY_MS


class Transaction(TypedDict):
    """A connector's latest transaction, as plain data. Values that have not been sent are NaN."""

    id: int
    known_as: int | None  # the id that the charger uses, which is not ours if the start was not seen
    card: str
    start_ms: int
    start_kwh: float
    last_at: tuple[int, int]  # the `Instant` of its last reading
    last_kwh: float
    last_kw: float
    ended: bool
    stopped: bool  # whether its StopTransaction has come


class TransactionLog:
    """Puts a charger's starts, samples and stops in order. `connectors` are those that are ports."""

    saved_state = "latest set_aside starts stops online_ms"

    def __init__(
        self, connectors: Mapping[int, Connector], outbox: Outbox, warn_once: Callable[[EventKind, str], None]
    ) -> None:
        self._connectors, self._outbox, self._warn_once = connectors, outbox, warn_once
        self._latest: dict[int, Transaction] = {}
        self._set_aside: dict[int, Transaction] = {}  # a running one, while an older one is reported
        self._starts: dict[str, int] = {}  # the id that each start was given
        self._stops: dict[str, int] = {}
        self._busy_ms = 0  # when the last message came, which may be followed by more of a backlog
        self._online_ms = outbox.now_ms()  # when the charger was last seen connected, with no backlog to come

    def start(self, number: int, card: str, at: Instant, register_kwh: float) -> int:
        """Take a StartTransaction at the connector with this number, and return the transaction's id."""
        self._busy_ms = self._outbox.now_ms()
        if (message := f"{number} {at.stamp_ms} {register_kwh} {card}") not in self._starts:
            is_port = number in self._connectors
            given_id = self._start(number, card, at, register_kwh) if is_port else self._outbox.new_id()
            _remember(self._starts, message, given_id)
        return self._starts[message]

    def sample(self, number: int, known_as: int | None, sample: Sample) -> None:
        """Take a sample of a connector that is a port. `known_as` is the message's transaction id."""
        if sample.at.ms < self._outbox.now_ms() - GRACE_MS:
            self._busy_ms = self._outbox.now_ms()
        self._take_up(known_as)
        transaction = self._latest.get(number)
        if transaction and self._belongs(transaction, known_as, sample, self._connectors[number]):
            if transaction["known_as"] is None and self._is_stranger(known_as):
                transaction["known_as"] = known_as
        elif (self._is_stranger(known_as) or known_as == -1) and self._is_new(transaction, sample.at):
            self._adopt(number, known_as, sample.at, sample.energy_kwh)
        else:
            if sample.at.ms < self._outbox.since_ms and self._is_stranger(known_as):
                self._warn_once(
                    EventKind.OCPP_BACKLOG, "meter values of transactions before the run are not booked"
                )
            return
        self._report_sample(number, sample)

    def stop(
        self, known_as: int | None, card: str, at: Instant, register_kwh: float, data: list[Sample]
    ) -> None:
        """Take a StopTransaction, with the samples of its `transactionData`."""
        self._busy_ms = self._outbox.now_ms()
        message = f"{at.stamp_ms} {register_kwh}"
        self._take_up(known_as)
        number = self.connector_of(known_as)
        is_placed = number is not None and not self._latest[number]["stopped"]
        # A charger that makes up ids may use the same one for every stop.
        if not (is_placed or message in self._stops or known_as in self._starts.values()):
            number = self._find_stopped(known_as, card, at, register_kwh, data)
        _remember(self._stops, message, known_as or 0)
        if number is None or (transaction := self._latest[number])["stopped"]:
            return
        transaction["card"] = transaction["card"] or card
        for sample in data:
            self._report_sample(number, sample)
        transaction["ended"] = transaction["stopped"] = True
        is_still = register_kwh == transaction["start_kwh"] and not transaction["last_kw"] > 0
        has_no_meter = is_still and self._connectors[number].charges_unseen(at.ms)
        if at.ms < transaction["last_at"][0] - GRACE_MS:
            at = Instant(self._outbox.now_ms(), at.stamp_ms)  # the charger's clock has been set back
        self._report(number, Stage.STOP, at, math.nan if has_no_meter else register_kwh)
        self._connectors[number].note_stop(at.ms)

    def connector_of(self, known_as: int | None) -> int | None:
        """The number of the connector whose latest transaction has this id."""
        return next((number for number, each in self._latest.items() if _is_called(each, known_as)), None)

    def running_id(self, number: int) -> int | None:
        """The id by which the charger knows this connector's running transaction."""
        return self._latest[number]["known_as"] if self._is_open(number) else None

    def running_for_s(self, number: int) -> int | None:
        """For how long the connector's transaction has run: 0 without one, and None if that is unknown."""
        if not self._is_open(number):
            return 0
        each = self._latest[number]
        return (self._outbox.now_ms() - each["start_ms"]) // 1000 if each["known_as"] == each["id"] else None

    def follow_statuses(self, connected_ms: int) -> None:
        """End or begin transactions whose statuses have long said so, while the charger is connected."""
        now_ms = self._outbox.now_ms()
        if connected_ms <= (settled_ms := now_ms - GRACE_MS):
            self._online_ms = now_ms
        if max(self._busy_ms, connected_ms) > settled_ms:
            return
        for number, connector in self._connectors.items():
            if self._is_open(number):
                if connector.idle_since_ms is not None and connector.idle_since_ms <= settled_ms:
                    self._end_unstopped(number, now_ms)
            elif connector.status in IN_TRANSACTION and connector.status_ms <= settled_ms:
                self._adopt(number, None, Instant(now_ms, now_ms), math.nan)

    def close_books(self, *, connected: bool) -> None:
        """Have open transactions booked as far as they are known, and mark those that may have more."""
        now_ms = self._outbox.now_ms()
        for number in filter(self._is_open, self._connectors):
            connector, last_ms = self._connectors[number], self._latest[number]["last_at"][0]
            missed_one = connector.status == "Charging" and now_ms - last_ms > connector.spacing_ms
            is_overdue = connector.is_overdue(last_ms, now_ms) and (
                connector.is_stale(now_ms) or not connected
            )
            if connector.idle_since_ms is not None:
                self._end_unstopped(number, now_ms)
            elif is_overdue or (missed_one and not connected):
                self._note(
                    number, Stage.BREAK, "it has no recent meter value, so its latest energy is not booked"
                )
            else:
                self._note(number, Stage.BREAK, "")

    def _start(self, number: int, card: str, at: Instant, register_kwh: float) -> int:
        connector, last = self._connectors[number], self._latest.get(number)
        if last and _is_retry(last, connector, card, register_kwh):
            return last["id"]
        if last and not last["stopped"]:
            if last["known_as"] != last["id"] and at.ms < last["last_at"][0] - SAME_MOMENT_MS:
                # Its samples have overtaken this start.
                last["card"], last["known_as"] = card, last["id"]
                self._emit(
                    number, Stage.START, (min(at.ms, last["start_ms"]), last["start_ms"]), register_kwh
                )
                return last["id"]
            if at.ms < last["start_ms"] and register_kwh < last["start_kwh"]:
                # A port has one session at a time, so a backlog that is out of order splits the running one.
                self._set_aside[number], last["ended"] = last, True
                self._note(number, Stage.BREAK, "it was split by an older one that came late")
            else:
                self._end_unstopped(number, at.ms, register_kwh)
        transaction = self._begin(number, card, at, register_kwh, "")
        transaction["known_as"] = transaction["id"]
        connector.note_start(at.ms)
        return transaction["id"]

    def _take_up(self, known_as: int | None) -> None:
        for number in [n for n, each in self._set_aside.items() if _is_called(each, known_as)]:
            earlier = self._set_aside.pop(number)
            self._adopt(number, known_as, Instant(*earlier["last_at"]), earlier["last_kwh"], earlier["card"])

    def _begin(self, number: int, card: str, at: Instant, register_kwh: float, doubt: str) -> Transaction:
        self._latest[number] = Transaction(
            id=self._outbox.new_id(),
            known_as=None,
            card=card,
            start_ms=at.ms,
            start_kwh=register_kwh,
            last_at=(at.ms, at.stamp_ms),
            last_kwh=register_kwh,
            last_kw=math.nan,
            ended=False,
            stopped=False,
        )
        self._emit(number, Stage.START, (at.ms, at.ms), register_kwh, doubt=doubt)
        return self._latest[number]

    def _adopt(
        self, number: int, known_as: int | None, at: Instant, register_kwh: float, card: str = ""
    ) -> None:
        if self._is_open(number):
            self._end_unstopped(number, at.ms)
        transaction = self._begin(number, card, at, register_kwh, "its start was not seen")
        transaction["known_as"] = known_as if known_as and known_as > 0 else None

    def _end_unstopped(self, number: int, by_ms: int, next_kwh: float = math.nan) -> None:
        """End a transaction that has no stop. The next one's first value, if any, stands in for it."""
        transaction, last_ms = self._latest[number], self._latest[number]["last_at"][0]
        end_ms = max(min(self._connectors[number].idle_since_ms or by_ms, by_ms), last_ms)
        transaction["ended"], stage = True, Stage.BREAK if math.isnan(next_kwh) else Stage.STOP
        self._emit(number, stage, (last_ms, end_ms), next_kwh, doubt="the charger sent no StopTransaction")

    def _belongs(self, last: Transaction, known_as: int | None, sample: Sample, connector: Connector) -> bool:
        if last["stopped"] or _is_called(last, known_as):
            return not last["stopped"]
        if self._has_seen(known_as) or sample.at.ms < last["start_ms"] - SAME_MOMENT_MS:
            return False
        if known_as in (None, 0):
            return not (last["ended"] and connector.status in IN_TRANSACTION)
        return not last["ended"]

    def _is_new(self, last: Transaction | None, at: Instant) -> bool:
        """Whether something happened during the run, and after the connector's last transaction."""
        if last is None:
            return at.ms >= self._outbox.since_ms - SAME_MOMENT_MS
        return at.ms > last["last_at"][0] + SAME_MOMENT_MS

    def _find_stopped(
        self, known_as: int | None, card: str, at: Instant, register_kwh: float, data: list[Sample]
    ) -> int | None:
        """The connector that a stop with an unknown id most likely means."""

        def misfit(number: int) -> tuple[bool, bool, bool, bool, float]:
            each, connector = self._latest[number], self._connectors[number]
            step_kwh, hours = (
                register_kwh - each["last_kwh"],
                max(at.ms - each["last_at"][0], 0) / MS_PER_HOUR,
            )
            is_far_off = not -0.005 <= step_kwh <= 2 * connector.target.rating_kw * hours + 1
            other_card = bool(card and each["card"] and card != each["card"])
            long_over = (connector.idle_since_ms or at.ms) < at.ms - GRACE_MS
            off_kwh = abs(step_kwh - (each["last_kw"] * hours if each["last_kw"] > 0 else 0))
            return is_far_off, other_card, long_over, connector.idle_since_ms is None, off_kwh

        unstopped = [
            number
            for number, each in self._latest.items()
            if not each["stopped"] and at.ms >= each["start_ms"] - SAME_MOMENT_MS
        ]
        if unstopped:
            number = min(unstopped, key=misfit)
            # If the stop is another's, that one will get a wrong stop in turn.
            rivals = [each for each in unstopped if each != number and not any(misfit(each)[:2])]
            for each in (number, *rivals) if len(self._connectors) > 1 or misfit(number)[0] else ():
                self._note(each, Stage.SAMPLE, "a stop came with an unknown id")
            return number
        if any(abs(register_kwh - each["last_kwh"]) < 1e-3 for each in self._latest.values()):
            return None
        number = next(iter(self._connectors))
        if len(self._connectors) > 1 or not self._is_new(last := self._latest.get(number), at):
            detail = f"a stop at {register_kwh:,.3f} kWh belongs to no known transaction, and is not booked"
            self._outbox.notices.append(
                Notice(self._connectors[number].target.port, EventKind.STOP_UNMATCHED, detail)
            )
            return None
        if data:
            self._adopt(number, known_as, data[0].at, data[0].energy_kwh)
        elif last:
            self._adopt(number, known_as, Instant(*last["last_at"]), last["last_kwh"])
        else:
            self._adopt(number, known_as, at, register_kwh)
        return number

    def _has_seen(self, known_as: int | None) -> bool:
        """Whether the id is of a transaction whose start or stop has come."""
        return (known_as or 0) > 0 and (known_as in self._starts.values() or known_as in self._stops.values())

    def _is_stranger(self, known_as: int | None) -> bool:
        return (known_as or 0) > 0 and not self._has_seen(known_as)

    def _is_open(self, number: int) -> bool:
        return number in self._latest and not self._latest[number]["ended"]

    def _report_sample(self, number: int, sample: Sample) -> None:
        last_ms, last_stamp_ms = self._latest[number]["last_at"]
        if sample.at.ms >= last_ms or sample.at.stamp_ms >= last_stamp_ms:
            power_kw = self._connectors[number].sure_power_kw(sample)
            self._report(number, Stage.SAMPLE, sample.at, sample.energy_kwh, power_kw)

    def _report(
        self, number: int, stage: Stage, at: Instant, register_kwh: float, kw: float = math.nan
    ) -> None:
        transaction = self._latest[number]
        from_ms, from_stamp_ms = transaction["last_at"]
        to_ms, stamped_ms = max(at.ms, from_ms), at.stamp_ms - from_stamp_ms
        # Timestamps of a clock that was never set all become the present, but still measure durations.
        if to_ms - from_ms < SAME_MOMENT_MS <= stamped_ms <= LONGEST_STEP_MS:
            from_ms = to_ms - stamped_ms
        doubt, has_leapt = (
            "",
            to_ms - from_ms < SAME_MOMENT_MS and register_kwh - transaction["last_kwh"] > 0.1,
        )
        if has_leapt and transaction["start_kwh"] > 0 and self._online_ms < from_ms - GRACE_MS:
            # Some chargers stamp their backlog as they send it.
            from_ms, kw, doubt = (
                self._online_ms,
                math.nan,
                "its energy is spread over the time it was offline",
            )
        transaction["last_at"] = to_ms, at.stamp_ms
        transaction["last_kwh"] = register_kwh if register_kwh >= 0 else transaction["last_kwh"]
        transaction["last_kw"] = kw if kw >= 0 else transaction["last_kw"]
        self._emit(number, stage, (from_ms, to_ms), register_kwh, kw, doubt)

    def _note(self, number: int, stage: Stage, doubt: str) -> None:
        last_ms = self._latest[number]["last_at"][0]
        self._emit(number, stage, (last_ms, last_ms), math.nan, doubt=doubt)

    def _emit(
        self,
        number: int,
        stage: Stage,
        span_ms: tuple[int, int],
        kwh: float,
        kw: float = math.nan,
        doubt: str = "",
    ) -> None:
        each, port = self._latest[number], self._connectors[number].target.port
        self._outbox.readings.append(
            (port, each["id"], each["card"], stage.value, *span_ms, kwh, kw, doubt, each["ended"])
        )


def _is_called(transaction: Transaction, known_as: int | None) -> bool:
    return known_as is not None and known_as == transaction["known_as"]


def _is_retry(last: Transaction, connector: Connector, card: str, register_kwh: float) -> bool:
    """Whether a start is the last one again, under a new timestamp."""
    is_running = not last["ended"] and connector.idle_since_ms is None
    is_same = last["card"] == card and last["start_kwh"] == register_kwh
    # A register that starts from zero each time says nothing once it has counted.
    return is_running and is_same and (register_kwh > 0 or not last["last_kwh"])


def _remember(messages: dict[str, int], message: str, transaction_id: int) -> None:
    messages[message] = transaction_id
    if len(messages) > REMEMBERED:
        del messages[next(iter(messages))]
