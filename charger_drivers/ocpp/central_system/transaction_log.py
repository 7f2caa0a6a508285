"""One charger's transactions: which messages belong together, and which have come before."""

import math
from collections.abc import Callable, Mapping
from typing import TypedDict

from charger_drivers.interface import Notice
from charger_drivers.ocpp.central_system import transaction_meter as meters
from charger_drivers.ocpp.central_system.charger_clock import Instant
from charger_drivers.ocpp.central_system.connector import IN_TRANSACTION, SAME_MOMENT_MS, Connector
from charger_drivers.ocpp.central_system.meter_values import Sample
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.ocpp.central_system.transaction_meter import Booking, MeterState

# How many starts and stops of each charger are remembered, to recognise one that is sent again.
REMEMBERED = 200
# A status and the transaction's own message may be this far apart, in either order.
GRACE_MS = 30_000


class Transaction(TypedDict):
    """A connector's latest transaction."""

    id: int
    known_as: int | None  # the id that the charger uses, which is not ours if the start was not seen
    card: str
    meter: MeterState
    ended: bool
    stopped: bool  # whether its StopTransaction has come
    marked: bool


class TransactionLog:
    """Turns a charger's starts, samples and stops into updates. `connectors` are those that are ports."""

    saved_state = "latest set_aside starts stops"

    def __init__(
        self, connectors: Mapping[int, Connector], outbox: Outbox, warn_once: Callable[[str, str], None]
    ) -> None:
        self._connectors, self._outbox, self._warn_once = connectors, outbox, warn_once
        self._latest: dict[int, Transaction] = {}
        self._set_aside: dict[int, Transaction] = {}  # a running one, while an older one is reported
        self._starts: dict[str, int] = {}  # the id that each start was given
        self._stops: dict[str, int] = {}
        self._busy_ms = 0  # when the last message came, which may be followed by more of a backlog

    def start(self, number: int | None, card: str, at: Instant, register_kwh: float) -> int:
        """Take a StartTransaction at the connector with this number, and return the transaction's id."""
        self._busy_ms = self._outbox.now_ms()
        message = f"{number} {at.stamp_ms} {register_kwh} {card}"
        if message not in self._starts:
            if number is not None and number in self._connectors:
                _remember(self._starts, message, self._start(number, card, at, register_kwh))
            else:
                _remember(self._starts, message, self._outbox.new_id())
        return self._starts[message]

    def sample(self, number: int, known_as: int | None, sample: Sample) -> None:
        """Take a sample of a connector that is a port. `known_as` is the message's transaction id."""
        if sample.at.ms < self._outbox.now_ms() - GRACE_MS:
            self._busy_ms = self._outbox.now_ms()
        self._take_up(known_as)
        transaction, connector = self._latest.get(number), self._connectors[number]
        is_stranger = known_as is not None and known_as > 0 and not self._has_seen(known_as)
        if transaction and self._belongs(transaction, known_as, sample, connector):
            if is_stranger and transaction["known_as"] is None:
                transaction["known_as"] = known_as
        elif (is_stranger or known_as == -1) and self._is_new(transaction, sample.at):
            transaction = self._adopt(number, known_as, sample.at, sample.energy_kwh)
        else:
            if is_stranger and sample.at.ms < self._outbox.since_ms:
                self._warn_once("ocpp-backlog", "meter values of transactions before the run are not booked")
            return
        power_kw = connector.power_kw(sample)
        if booking := meters.advance(transaction["meter"], sample.at, sample.energy_kwh, power_kw):
            self._emit(number, booking)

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
        connector, meter = self._connectors[number], transaction["meter"]
        transaction["card"], transaction["stopped"] = transaction["card"] or card, True
        for sample in data:
            if booking := meters.advance(meter, sample.at, sample.energy_kwh, connector.power_kw(sample)):
                self._emit(number, booking)
        transaction["ended"] = True
        self._emit(number, meters.finish(meter, at, register_kwh if register_kwh >= 0 else math.nan))
        connector.note_stop(at.ms, register_kwh)

    def connector_of(self, known_as: int | None) -> int | None:
        """The number of the connector whose latest transaction has this id."""
        return next((number for number, each in self._latest.items() if _is_called(each, known_as)), None)

    def running_id(self, number: int) -> int | None:
        """The id by which the charger knows this connector's running transaction."""
        return self._latest[number]["known_as"] if self._is_open(number) else None

    def follow_statuses(self, connected_ms: int) -> None:
        """End or begin transactions whose statuses have long said so, while the charger is connected."""
        settled_ms = self._outbox.now_ms() - GRACE_MS
        if max(self._busy_ms, connected_ms) > settled_ms:
            return
        for number, connector in self._connectors.items():
            if self._is_open(number):
                if connector.idle_since_ms is not None and connector.idle_since_ms <= settled_ms:
                    self._end_unstopped(number, math.nan)
            elif connector.status in IN_TRANSACTION and connector.status_ms <= settled_ms:
                now_ms = self._outbox.now_ms()
                self._adopt(number, None, Instant(now_ms, 0), math.nan)

    def close_books(self, *, connected: bool) -> None:
        """Mark each open transaction whose energy is not known up to now."""
        now_ms = self._outbox.now_ms()
        for number, connector in self._connectors.items():
            if not self._is_open(number):
                continue
            meter = self._latest[number]["meter"]
            missed_one = (
                connector.status == "Charging" and now_ms - meter["register_ms"] > connector.spacing_ms
            )
            is_overdue = connector.is_overdue(meter["register_ms"], now_ms) or (missed_one and not connected)
            if connector.idle_since_ms is not None:
                self._end_unstopped(number, math.nan)
            elif doubt := meters.doubt_so_far(meter, is_overdue):
                self._emit(number, Booking(meter["booked_ms"], meter["booked_ms"], 0.0, doubt))

    def _start(self, number: int, card: str, at: Instant, register_kwh: float) -> int:
        connector, last = self._connectors[number], self._latest.get(number)
        if last and self._is_retry(last, connector, card, register_kwh):
            return last["id"]
        doubt = "" if register_kwh >= 0 else "its register's first value is missing"
        if last and not last["stopped"]:
            # Samples that overtook this start have been booked already.
            if last["known_as"] != last["id"] and at.ms < last["meter"]["booked_ms"] - SAME_MOMENT_MS:
                return self._claim(number, card, at, register_kwh)
            if at.ms < last["meter"]["start_ms"] and register_kwh < last["meter"]["start_kwh"]:
                self._put_aside(number)
            else:
                self._end_unstopped(number, register_kwh, at)
        transaction = self._begin(number, card, at, register_kwh, doubt)
        transaction["known_as"] = transaction["id"]
        connector.note_start(at.ms, register_kwh)
        return transaction["id"]

    def _is_retry(self, last: Transaction, connector: Connector, card: str, register_kwh: float) -> bool:
        """Whether a start is the last one again, under a new timestamp."""
        is_running = not last["ended"] and connector.idle_since_ms is None
        is_same = last["card"] == card and last["meter"]["start_kwh"] == register_kwh
        # A register that starts from zero each time says nothing once it has counted.
        return is_running and is_same and (register_kwh > 0 or not last["meter"]["booked_kwh"])

    def _put_aside(self, number: int) -> None:
        """A port has one session at a time, so a backlog that is out of order splits the running one."""
        transaction = self._set_aside[number] = self._latest[number]
        transaction["ended"], until_ms = True, transaction["meter"]["booked_ms"]
        self._emit(number, Booking(until_ms, until_ms, 0.0, "it was split by an older one that came late"))

    def _take_up(self, known_as: int | None) -> None:
        for number in [n for n, each in self._set_aside.items() if _is_called(each, known_as)]:
            earlier = self._set_aside.pop(number)
            self._adopt(number, known_as, *meters.reached(earlier["meter"]), earlier["card"])

    def _claim(self, number: int, card: str, at: Instant, register_kwh: float) -> int:
        """Give an adopted transaction the start that has come after all."""
        transaction = self._latest[number]
        transaction["card"], transaction["known_as"] = card, transaction["id"]
        self._emit(number, meters.backdate(transaction["meter"], at, register_kwh))
        return transaction["id"]

    def _begin(self, number: int, card: str, at: Instant, register_kwh: float, doubt: str) -> Transaction:
        meter = meters.begin(at, register_kwh, self._connectors[number].target.rating_kw)
        self._latest[number] = Transaction(
            id=self._outbox.new_id(),
            known_as=None,
            card=card,
            meter=meter,
            ended=False,
            stopped=False,
            marked=False,
        )
        self._emit(number, Booking(at.ms, at.ms, 0.0, doubt))
        return self._latest[number]

    def _adopt(
        self, number: int, known_as: int | None, at: Instant, register_kwh: float, card: str = ""
    ) -> Transaction:
        if self._is_open(number):
            self._end_unstopped(number, math.nan, at)
        transaction = self._begin(number, card, at, register_kwh, "its start was not seen")
        transaction["known_as"] = known_as if known_as and known_as > 0 else None
        return transaction

    def _end_unstopped(self, number: int, register_kwh: float, by: Instant | None = None) -> None:
        """End a transaction that has no stop. `register_kwh` is the next one's first value, or NaN."""
        transaction, idle_ms = self._latest[number], self._connectors[number].idle_since_ms
        end_ms = min(each for each in (idle_ms, by and by.ms, self._outbox.now_ms()) if each is not None)
        transaction["ended"] = True
        booking = meters.cut_off(transaction["meter"], end_ms, register_kwh)
        self._emit(number, booking._replace(doubt="the charger sent no StopTransaction"))

    def _belongs(self, last: Transaction, known_as: int | None, sample: Sample, connector: Connector) -> bool:
        if last["stopped"] or _is_called(last, known_as):
            return not last["stopped"]
        if self._has_seen(known_as) or sample.at.ms < last["meter"]["start_ms"] - SAME_MOMENT_MS:
            return False
        if known_as in (None, 0):
            return not (last["ended"] and connector.status in IN_TRANSACTION)
        return not last["ended"]

    def _is_new(self, last: Transaction | None, at: Instant) -> bool:
        """Whether something happened during the run, and after the connector's last transaction."""
        if last is None:
            return at.ms >= self._outbox.since_ms - SAME_MOMENT_MS
        return at.ms > last["meter"]["sample_ms"] + SAME_MOMENT_MS

    def _find_stopped(
        self, known_as: int | None, card: str, at: Instant, register_kwh: float, data: list[Sample]
    ) -> int | None:
        """The connector that a stop with an unknown id most likely means."""

        def misfit(number: int) -> tuple[bool, bool, bool, bool, float]:
            each, idle_ms = self._latest[number], self._connectors[number].idle_since_ms
            is_possible, off_kwh = meters.fit(each["meter"], at, register_kwh)
            other_card = bool(card and each["card"] and card != each["card"])
            long_over = idle_ms is not None and idle_ms < at.ms - GRACE_MS
            return not is_possible, other_card, long_over, idle_ms is None, off_kwh

        unstopped = [
            number
            for number, each in self._latest.items()
            if not each["stopped"] and at.ms >= each["meter"]["start_ms"] - SAME_MOMENT_MS
        ]
        if unstopped:
            number = min(unstopped, key=misfit)
            # If the stop is another's, that one will get a wrong stop in turn.
            rivals = [each for each in unstopped if each != number and not any(misfit(each)[:2])]
            for each in (number, *rivals) if len(self._connectors) > 1 or misfit(number)[0] else ():
                self._emit(each, Booking(at.ms, at.ms, 0.0, "a stop came with an unknown id"))
            return number
        if any(
            abs(register_kwh - meters.reached_kwh(each["meter"])) < 1e-3 for each in self._latest.values()
        ):
            return None
        number = next(iter(self._connectors))
        if len(self._connectors) > 1 or not self._is_new(last := self._latest.get(number), at):
            detail = f"a stop at {register_kwh:,.3f} kWh belongs to no known transaction, and is not booked"
            self._outbox.notices.append(
                Notice(self._connectors[number].target.port, "stop-unmatched", detail)
            )
            return None
        if data:
            self._adopt(number, known_as, data[0].at, data[0].energy_kwh)
        elif last:
            self._adopt(number, known_as, *meters.reached(last["meter"]))
        else:
            self._adopt(number, known_as, at, register_kwh)
        return number

    def _has_seen(self, known_as: int | None) -> bool:
        """Whether the id is of a transaction whose start or stop has come."""
        return bool(known_as and known_as > 0) and (
            known_as in self._starts.values() or known_as in self._stops.values()
        )

    def _is_open(self, number: int) -> bool:
        return number in self._latest and not self._latest[number]["ended"]

    def _emit(self, number: int, booking: Booking) -> None:
        transaction, port = self._latest[number], self._connectors[number].target.port
        if booking.doubt and not transaction["marked"]:
            transaction["marked"] = True
            self._outbox.notices.append(Notice(port, "session-estimated", booking.doubt))
        self._outbox.updates.append(
            (
                port,
                transaction["id"],
                transaction["card"],
                *booking[:3],
                transaction["marked"],
                transaction["ended"],
            )
        )


def _is_called(transaction: Transaction, known_as: int | None) -> bool:
    return known_as is not None and known_as == transaction["known_as"]


def _remember(messages: dict[str, int], message: str, transaction_id: int) -> None:
    messages[message] = transaction_id
    if len(messages) > REMEMBERED:
        del messages[next(iter(messages))]
