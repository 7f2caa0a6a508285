"""One charger's calls on a clock that the test moves, with no sockets."""

import math
import random
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from charger_drivers.interface import SafeCurrent, Traits
from charger_drivers.ocpp.central_system.charger import Charger, Terms
from charger_drivers.ocpp.central_system.connector import Target
from charger_drivers.ocpp.central_system.outbox import Outbox
from charger_drivers.ocpp.frames import RpcError
from charger_drivers.ocpp.schemas import check_result
from charger_drivers.transactions import TransactionReading
from emulator.accounting.meter_judge import MeterJudge
from emulator.accounting.transaction_gaps import TransactionMeters

NOON_S = 1_767_614_400  # 2026-01-05T12:00:00Z


class Desk:
    """A charger of 3 x 16 A at 230 V. Times are seconds after noon, when the run began."""

    def __init__(self, connectors=1, **terms):
        self.now_s = 0
        self.outbox = Outbox(lambda: round((NOON_S + self.now_s) * 1000))
        targets = [Target(n, "BOX", n + 1, 230, 16, 3, SafeCurrent(6)) for n in range(connectors)]
        self.charger = Charger(targets, Terms(1, **terms), self.outbox, lambda: None)
        self.connector = self.charger.connectors[1]
        ones = np.ones(connectors)
        self.traits = Traits(ones, ones / 1000, ones > 0, ones, ones > 0, ones > 0)
        self.traits.reports_transactions[:] = True
        self.meters = TransactionMeters(MeterJudge(11.04 * ones, 0.8 * ones, self.traits))
        self.meters.judge.allow_lag(60_000)
        self.judged = []

    def send(self, action, **payload):
        result = self.charger.answer(action, payload)
        check_result(action, result)
        self.judge()
        return result

    def stamp(self, at_s):
        """Nothing is sent before it has happened."""
        self.now_s = max(self.now_s, at_s)
        return datetime.fromtimestamp(NOON_S + at_s, UTC).isoformat()

    def status(self, at_s, status, connector=1):
        self.send("StatusNotification", connectorId=connector, status=status, timestamp=self.stamp(at_s))

    def start(self, at_s, wh, card="A", connector=1):
        payload = {"connectorId": connector, "idTag": card, "meterStart": wh, "timestamp": self.stamp(at_s)}
        return self.send("StartTransaction", **payload)["transactionId"]

    def values(self, at_s, values, transaction=None, connector=1):
        group = {"timestamp": self.stamp(at_s), "sampledValue": values}
        self.send("MeterValues", connectorId=connector, transactionId=transaction, meterValue=[group])

    def sample(self, at_s, transaction, wh=None, w=None, amps=None, connector=1):
        measured = {"Energy.Active.Import.Register": wh, "Power.Active.Import": w, "Current.Import": amps}
        values = [
            {"measurand": name, "value": str(each)} for name, each in measured.items() if each is not None
        ]
        self.values(at_s, values, transaction, connector)

    def stop(self, at_s, transaction, wh, **more):
        self.send(
            "StopTransaction", transactionId=transaction, meterStop=wh, timestamp=self.stamp(at_s), **more
        )

    def wait_until(self, at_s):
        self.now_s = at_s
        self.charger.transactions.follow_statuses(0)

    def reading(self):
        return self.connector.reading(self.outbox.now_ms())

    def judge(self):
        """Each reading so far, with what the judge of meters made of it."""
        readings, self.outbox.readings = self.outbox.readings, []
        for each in map(TransactionReading._make, readings):
            self.traits.resolution_kwh[each.port] = (
                self.charger.connectors[each.port + 1].resolution_wh / 1000
            )
            is_new = all(earlier.transaction != each.transaction for earlier, _ in self.judged)
            self.judged.append((each, self.meters.take(each, is_new=is_new)))
        return self.judged

    def sessions(self):
        """Each transaction's card, Wh and mark."""
        found = {}
        for reading, bookings in self.judge():
            _, wh, marked = found.get(reading.transaction, ("", 0, False))
            for (from_ms, to_ms), kwh, doubt, _ in bookings:
                assert not kwh < 0 and from_ms <= to_ms <= self.outbox.now_ms()
                kwh, doubt = (0, "unknown") if math.isnan(kwh) else (kwh, doubt)
                wh, marked = wh + kwh * 1000, marked or bool(doubt)
            found[reading.transaction] = (reading.card, wh, marked or bool(reading.doubt))
        return [(card, round(wh), marked) for card, wh, marked in found.values()]

    def bookings(self):
        """From when to when, in seconds, and how many Wh."""
        return [
            (from_ms / 1000 - NOON_S, to_ms / 1000 - NOON_S, round(kwh * 1000))
            for _, bookings in self.judge()
            for (from_ms, to_ms), kwh, *_ in bookings
            if kwh > 0
        ]


@pytest.fixture
def desk():
    return Desk()


def test_a_backlog_is_booked_to_the_times_at_which_it_flowed(desk):
    desk.now_s = 9000
    first = desk.start(100, 5000)
    desk.sample(700, first, 6000)
    desk.sample(1300, first, 6000, w=0)
    desk.stop(1900, first, 6500)
    desk.stop(3000, desk.start(2000, 6500, "B"), 8500)
    assert desk.bookings() == [(100, 700, 1000), (1300, 1900, 500), (2000, 3000, 2000)]
    assert desk.sessions() == [("A", 1500, False), ("B", 2000, False)]


@settings(max_examples=40)
@given(st.data())
def test_repeats_late_delivery_and_lost_stops_book_each_wh_once(data):
    desk, at_s, wh, expected = Desk(), 0, 1000, []
    desk.now_s = data.draw(st.sampled_from([0, 100_000]))

    def deliver(send, *arguments):
        [result] = {send(*arguments) for _ in range(data.draw(st.integers(1, 3)))}
        return result

    for card in "ABC":
        first_wh, transaction = wh, deliver(desk.start, at_s, wh, card)
        for step_wh in data.draw(st.lists(st.integers(0, 1800), max_size=3)):
            at_s, wh = at_s + 600, wh + step_wh
            deliver(desk.sample, at_s, transaction, wh)
        at_s, wh = at_s + 600, wh + data.draw(st.integers(200, 1800))
        fate = data.draw(st.sampled_from(["sent", "wrong id", "lost"][: 2 if card == "C" else 3]))
        if fate != "lost":
            deliver(desk.stop, at_s, transaction if fate == "sent" else 4711, wh)
        expected.append((card, wh - first_wh, fate == "lost"))
        at_s += 60
    assert desk.sessions() == expected


def test_a_whole_transaction_that_is_sent_again_is_booked_once(desk):
    for _ in range(2):
        transaction = desk.start(0, 0)
        desk.sample(600, transaction, 1000)
        desk.stop(1200, transaction, 2000)
        later = desk.start(1300, 2000, "B")
    desk.stop(1900, later, 2500)
    assert desk.sessions() == [("A", 2000, False), ("B", 500, False)]


def test_an_older_transaction_that_comes_during_a_newer_one_costs_neither_any_energy(desk):
    running = desk.start(5000, 9000, "NEW")
    desk.sample(5600, running, 10_000)
    desk.stop(4000, desk.start(100, 2000, "OLD"), 9000)
    desk.stop(6200, running, 11_500)
    assert desk.sessions() == [("NEW", 1000, True), ("OLD", 7000, False), ("NEW", 1500, True)]


def test_a_card_is_one_vehicle_in_either_case(desk):
    desk.stop(600, desk.start(0, 0, "04ab"), 1000)
    desk.start(700, 1000, "04AB")
    assert [card for card, _, _ in desk.sessions()] == ["04ab", "04ab"]


def test_a_start_that_is_tried_again_with_a_new_timestamp_gets_the_same_id(desk):
    assert desk.start(0, 500) == desk.start(30, 500)


def test_a_missing_stop_ends_with_the_status_and_a_late_one_adds_the_rest(desk):
    transaction = desk.start(0, 0)
    desk.sample(600, transaction, 1000, w=6000)
    desk.status(660, "Available")
    desk.wait_until(689)
    assert not desk.judge()[-1][0].ended
    desk.wait_until(690)
    assert desk.judge()[-1][0].ended and desk.sessions() == [("A", 1000, True)]
    desk.stop(660, transaction, 1100)
    assert desk.sessions() == [("A", 1100, True)]


def test_a_transaction_that_was_running_already_is_marked_and_gets_its_card_at_the_stop(desk):
    desk.sample(10, 77, 40_000)
    desk.sample(610, 77, 41_000)
    desk.stop(1210, 77, 42_000, idTag="LATE")
    assert desk.sessions() == [("LATE", 2000, True)]


def test_a_charging_status_with_no_transaction_becomes_a_marked_session(desk):
    desk.status(0, "SuspendedEVSE")
    desk.wait_until(30)
    desk.sample(40, None, 9000, w=0)
    desk.sample(640, None, 10_000, w=6000)
    assert desk.sessions() == [("", 1000, True)]


def test_samples_that_overtake_their_start_are_booked_once(desk):
    desk.sample(600, -1, 1000)
    desk.sample(1200, -1, 2000)
    desk.stop(1800, desk.start(0, 0), 3000)
    assert desk.sessions() == [("A", 3000, True)]


def test_a_stop_whose_start_was_lost_books_what_came_since_the_last(desk):
    desk.stop(600, desk.start(0, 0), 1000)
    desk.stop(4000, -1, 4000, idTag="B")
    assert desk.sessions() == [("A", 1000, False), ("B", 3000, True)]


def test_a_stop_with_an_unknown_id_goes_to_the_connector_whose_register_fits():
    desk = Desk(connectors=2)
    desk.start(0, 900_000, "A", connector=1)
    desk.start(0, 5000, "B", connector=2)
    desk.stop(600, 0, 6000)
    assert desk.sessions() == [("A", 0, False), ("B", 1000, True)]


def test_a_connector_that_is_no_port_does_not_end_the_session_of_one_that_is(desk):
    desk.start(0, 0)
    desk.stop(600, desk.start(0, 0, "B", connector=2), 1000)
    assert desk.sessions() == [("A", 0, False)]
    assert [notice.kind for notice in desk.outbox.notices] == ["ocpp-unlisted"]


@pytest.mark.parametrize(
    ("registers", "stop_wh", "expected"),
    [
        ([51_000, 0, 53_000], 54_000, (4000, True)),
        ([51_000, 4e9, 53_000], 54_000, (4000, True)),
        ([1000, 2000, 3000], 54_000, (4000, False)),  # samples count from the start
        ([51, 52, 53], 54_000, (4000, True)),
        ([50_000, 50_000, 50_000], 50_000, (4000, True)),
        ([51_000, 1000, 2000], 3000, (4000, True)),  # the meter was reset
        ([51_000, 52_000, 53_000], 0, (4000, True)),
        ([51_000, 52_000, 53_000], 4_000_000_000, (4000, True)),
        ([51_000, 52_000, 53_000], None, (4000, True)),
        ([51_000, 52_000, 53_000], 90_000, (4000, True)),
    ],
)
def test_a_wrong_register_gives_the_right_energy_or_a_mark(desk, registers, stop_wh, expected):
    transaction = desk.start(0, 50_000)
    for number, wh in enumerate(registers, 1):
        desk.sample(600 * number, transaction, wh, w=6000)
    desk.stop(2400, transaction, stop_wh)
    assert desk.sessions() == [("A", *expected)]


def test_a_register_in_whole_kwh_is_believed(desk):
    transaction = desk.start(0, 0)
    for minute in range(1, 60):
        desk.sample(60 * minute, transaction, minute * 100 // 1000 * 1000, w=6000)
    desk.stop(3600, transaction, 6000)
    assert desk.sessions() == [("A", 6000, False)]


def test_kwh_sent_as_wh_is_marked_even_with_no_power_to_compare(desk):
    desk.stop(3600, desk.start(0, 120), 127)
    assert desk.sessions() == [("A", 7, True)]


def test_a_car_that_is_full_long_before_it_leaves_casts_no_doubt(desk):
    transaction = desk.start(0, 0)
    desk.sample(900, transaction, 2700, w=11_000)
    desk.status(1000, "SuspendedEV")
    desk.stop(30_000, transaction, 3000)
    assert desk.sessions() == [("A", 3000, False)]


def test_a_running_transaction_is_marked_at_the_end_only_if_its_meter_is_silent():
    desk = Desk(connectors=2)
    desk.start(0, 0, "silent", connector=1)
    desk.sample(590, desk.start(0, 0, "heard", connector=2), 1000, connector=2)
    desk.now_s = 600
    desk.charger.transactions.close_books(connected=True)
    assert desk.sessions() == [("silent", 0, True), ("heard", 1000, False)]


@pytest.mark.parametrize(("status", "marked"), [("Charging", True), ("SuspendedEV", False)])
def test_a_charger_that_went_offline_while_charging_is_marked_at_the_end(desk, status, marked):
    transaction = desk.start(0, 0)
    desk.status(0, status)
    desk.sample(10, transaction, 19, w=6900 * marked)
    desk.now_s = 60
    desk.charger.transactions.close_books(connected=False)
    assert desk.sessions() == [("A", 19, marked)]


def test_a_stop_with_an_unknown_id_goes_to_the_connector_whose_power_leads_to_its_register():
    desk = Desk(connectors=2)
    fast, slow = desk.start(0, 0, "fast", connector=1), desk.start(0, 0, "slow", connector=2)
    desk.sample(300, fast, 900, w=10_800, connector=1)
    desk.sample(590, slow, 1475, w=9000, connector=2)
    desk.stop(600, -1, 1800)
    desk.stop(1200, -1, 3000)
    assert desk.sessions() == [("fast", 1800, True), ("slow", 3000, True)]


def test_a_stop_with_an_unknown_id_is_not_given_to_a_transaction_that_ended_long_before():
    desk = Desk(connectors=2)
    desk.sample(100, desk.start(0, 0, "unstopped", connector=1), 200, connector=1)
    desk.start(0, 0, "running", connector=2)
    desk.status(100, "Available", connector=1)
    desk.stop(600, -1, 1000)
    desk.wait_until(700)
    assert desk.sessions() == [("unstopped", 200, True), ("running", 1000, True)]


def test_units_phases_and_junk_in_meter_values(desk):
    desk.start(0, 0)
    values = [
        {"value": "3", "unit": "kWh", "context": "Transaction.Begin"},
        {"value": "99", "unit": "kWh", "location": "Inlet"},
        {"value": "12.5", "unit": "kWh"},
        {"value": "AQID", "format": "SignedData"},
        *({"value": 2.3, "measurand": "Power.Active.Import", "unit": "kW", "phase": f"L{n}-N"} for n in "12"),
        *(
            {"value": a, "measurand": "Current.Import", "phase": line}
            for line, a in (("L1", "10"), ("L2", "9"))
        ),
        {"value": "30", "measurand": "Current.Import", "phase": "N"},
        {"value": "NaN", "measurand": "Current.Import", "phase": "L3"},
        None,
    ]
    desk.values(10, values)
    reading = desk.reading()
    assert (reading.energy_kwh, reading.power_w, reading.current_a, reading.phases) == (12.5, 4600, 10, 2)


_JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.text(max_size=4)
    | st.sampled_from([1, 1e308, "\ud800", "Charging"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["value", "sampledValue", "timestamp", "unit", "measurand"]), inner)
    ),
    max_leaves=5,
)
_STAMPS = st.sampled_from(
    ["0001-01-01T00:00:00", "9999-12-31T23:59:59-23:00", "2026-01-05T12:00:00Z", "soon"]
)
_FIELDS = (
    "idTag",
    "meterStart",
    "meterStop",
    "transactionId",
    "status",
    "meterValue",
    "transactionData",
    "info",
)
_CALLS = st.tuples(
    st.sampled_from(
        ["StartTransaction", "StopTransaction", "MeterValues", "StatusNotification", "Authorize"]
    ),
    st.fixed_dictionaries(
        {"connectorId": st.just(1) | _JUNK, "timestamp": _STAMPS}, optional=dict.fromkeys(_FIELDS, _JUNK)
    ),
)


@settings(max_examples=20)
@given(st.lists(_CALLS, max_size=5))
def test_any_payload_gets_a_valid_answer_and_books_a_finite_energy(calls):
    desk = Desk(zone=ZoneInfo("Asia/Tokyo"))
    for action, payload in calls:
        desk.send(action, **payload)
    desk.charger.transactions.close_books(connected=True)
    assert all(card.isprintable() and 0 <= wh <= 1e6 for card, wh, _ in desk.sessions())


def test_unknown_and_misdirected_calls_get_the_standards_error_codes(desk):
    for action, code in (("Dance", "NotImplemented"), ("Reset", "NotSupported")):
        with pytest.raises(RpcError, match=code):
            desk.send(action)


def test_only_listed_cards_are_accepted_in_any_case():
    desk = Desk(cards={"04AB"})
    assert [desk.send("Authorize", idTag=card)["idTagInfo"]["status"] for card in ("04ab", "04ac")] == [
        *("Accepted", "Invalid")
    ]


def test_a_local_time_is_read_in_the_scenarios_zone():
    desk = Desk(zone=ZoneInfo("Europe/Oslo"))
    desk.now_s = 5000
    assert desk.charger.clock.read("2026-01-05T13:01:40").ms == (NOON_S + 100) * 1000


@pytest.mark.parametrize("ahead_s", [7777, -7777, -NOON_S + 500])
def test_a_wrong_clock_is_corrected_and_reported(desk, ahead_s):
    for desk.now_s in (0, 10):
        stamp = datetime.fromtimestamp(NOON_S + desk.now_s + ahead_s, UTC).isoformat()
        desk.send("StatusNotification", connectorId=1, status="Available", timestamp=stamp)
    assert desk.charger.clock.ahead_ms == ahead_s * 1000
    assert [notice.kind for notice in desk.outbox.notices] == ["ocpp-clock"]


def charging_at_16_a(desk):
    transaction = desk.start(0, 0)
    desk.status(0, "Charging")
    desk.connector.note_accepted(16, desk.outbox.now_ms())
    desk.sample(10, transaction, amps=16)
    return transaction


def test_a_lower_limit_is_believed_once_a_sample_shows_it(desk):
    transaction = charging_at_16_a(desk)
    desk.now_s = 15
    desk.connector.note_accepted(8, desk.outbox.now_ms())
    assert desk.reading()[:3] == ((NOON_S + 10) * 1000, 2, 16)
    desk.sample(20, transaction, amps=15)
    assert desk.reading().limit_a == 15
    desk.sample(30, transaction, amps=8.1)
    assert desk.reading().limit_a == 8


def test_a_backlog_does_not_change_the_status_that_overtook_it(desk):
    desk.status(10, "Available")
    desk.stop(10, desk.start(9, 0), 0)
    assert desk.reading().state == 0


def test_a_pause_is_believed_from_the_status(desk):
    charging_at_16_a(desk)
    desk.connector.note_accepted(0, desk.outbox.now_ms())
    desk.status(12, "SuspendedEVSE")
    assert desk.reading()[1:4] == (1, 0, 0)


def test_a_car_whose_samples_have_stopped_may_draw_the_rating(desk):
    transaction = charging_at_16_a(desk)
    desk.connector.note_accepted(8, desk.outbox.now_ms())
    desk.sample(20, transaction, amps=8)
    desk.now_s = 200
    assert desk.reading().limit_a == 8
    desk.now_s = 201
    assert desk.reading().limit_a == 16 and math.isnan(desk.reading().power_w)


def test_a_charger_that_sends_only_its_register_shows_its_limit_by_that(desk):
    transaction = desk.start(0, 0)
    desk.connector.note_accepted(10, desk.outbox.now_ms())
    desk.sample(60, transaction, 100)
    desk.sample(120, transaction, 215)
    assert desk.reading()[2:6] == pytest.approx((10, math.nan, 0, 6900), nan_ok=True)


def test_a_start_at_zero_is_not_believed_against_the_samples_or_the_rating(desk):
    transaction = desk.start(0, 0)
    for at_s in (10, 20):
        desk.sample(at_s, transaction, 640_000 + 3 * at_s, w=10_800)
    desk.stop(30, transaction, 640_090)
    # With no sample, the last stop stands in for the start.
    desk.stop(700, desk.start(100, 0, "B"), 641_090)
    assert desk.sessions() == [("A", 90, True), ("B", 1000, True)]


@pytest.mark.parametrize("lifetime_wh", [20, 503, 90_000])
def test_ends_that_count_from_zero_beside_lifetime_samples_give_the_stop(desk, lifetime_wh):
    transaction = desk.start(0, 0)
    for at_s in range(30, 120, 30):
        desk.sample(at_s, transaction, lifetime_wh + 3 * at_s, w=10_800)
    desk.stop(120, transaction, 358)
    assert desk.sessions() == [("A", 358, False)]


@pytest.mark.parametrize(("start_wh", "stop_wh"), [(0, 640_138), (5000, 5000), (5000, None)])
def test_energy_that_nothing_shows_is_unknown_and_not_zero(desk, start_wh, stop_wh):
    transaction = desk.start(0, start_wh)
    desk.status(0, "Charging")
    desk.stop(90, transaction, stop_wh)
    assert math.isnan(desk.judge()[-1][1][-1].energy_kwh)


def test_a_car_that_never_charged_took_nothing(desk):
    transaction = desk.start(0, 5000)
    desk.status(0, "SuspendedEVSE")
    desk.stop(900, transaction, 5000)
    assert desk.sessions() == [("A", 0, False)]


def test_a_power_that_is_always_zero_during_a_charge_is_unknown(desk):
    transaction = desk.start(0, 5000)
    desk.status(0, "Charging")
    desk.sample(30, transaction, 5000, w=0)
    assert desk.reading().power_w == 0
    desk.sample(60, transaction, 5000, w=0)
    assert math.isnan(desk.reading().power_w) and desk.reading().limit_a == 16


def test_a_counter_that_outruns_the_rating_with_no_other_witness_is_booked_and_marked(desk):
    desk.stop(3600, desk.start(0, 5000), 27_000)
    assert desk.sessions() == [("A", 22_000, True)]


@pytest.mark.parametrize(
    ("w", "amps", "status", "marked"),
    [(18_000, None, "Charging", True), (6000, None, "SuspendedEV", False), (None, 1.5, "Charging", False)],
    ids=["three times too high", "stale", "reactive"],
)
def test_a_wrong_power_does_not_outweigh_a_counter_that_runs(desk, w, amps, status, marked):
    transaction, wh = desk.start(0, 50_001), 50_001
    desk.status(0, status)
    for at_s in range(60, 3660, 60):
        wh += 100 * (w == 18_000)
        desk.sample(at_s, transaction, wh, w=w, amps=amps)
    desk.stop(3600, transaction, wh)
    assert desk.sessions() == [("A", wh - 50_001, marked)]


def test_power_alone_places_the_energy_of_the_stop(desk):
    transaction = desk.start(0, 1000)
    for at_s in range(0, 3601, 60):
        desk.sample(at_s, transaction, w=6000 * (at_s <= 900))
    desk.stop(3600, transaction, 2550)
    assert desk.bookings() == [(0, 900, 1500), (900, 1800, 50)]


@pytest.mark.parametrize(
    "values",
    [
        [("Power.Active.Import", None, 0), ("Power.Active.Import", "L1", 2300)],
        [("Power.Active.Import", None, 2.3), ("Current.Import", "L1", 10)],
        [("Power.Active.Import", None, 0), ("Current.Import", "L1", 10)],
        [("Current.Import", "N", 10)],
        [("Current.Export", None, 10)],
    ],
)
def test_ten_amps_on_one_phase_are_found_among_values_that_contradict_them(desk, values):
    desk.start(0, 0)
    desk.values(10, [{"measurand": name, "phase": phase, "value": value} for name, phase, value in values])
    assert desk.reading().power_w == pytest.approx(2300)


def test_a_time_of_day_that_is_set_back_costs_no_energy_and_hides_no_sample(desk):
    transaction = desk.start(7200, 1000)
    desk.sample(7800, transaction, 2000, w=6000)
    desk.now_s = 0
    desk.outbox.now_ms()
    for at_s in (600, 1200):
        desk.sample(at_s, transaction, 2000 + at_s, w=3600)
    assert desk.reading().power_w == 3600
    desk.stop(1800, transaction, 3800)
    assert [wh for _, wh, _ in desk.sessions()] == [2800]


def test_a_charge_that_goes_on_after_a_long_pause_is_booked_to_its_end(desk):
    transaction = desk.start(0, 1001)
    desk.sample(60, transaction, 1001, w=0)
    desk.sample(7200, transaction, 1101, w=6000)
    assert desk.bookings() == [(7140, 7200, 100)]


def test_a_backlog_that_is_stamped_as_it_is_sent_is_spread_over_the_time_offline(desk):
    desk.wait_until(600)
    desk.stop(7800, desk.start(7800, 5000), 12_000)
    assert (desk.bookings(), desk.sessions()) == ([(600, 7800, 7000)], [("A", 7000, True)])


@pytest.mark.parametrize("seed", range(5))
def test_power_that_has_nothing_to_do_with_the_counter_changes_no_energy(desk, seed):
    rng, wh, transaction = random.Random(seed), 0, desk.start(0, 0)
    for at_s in range(60, 7200, 60):
        wh += rng.randrange(180)
        desk.sample(at_s, transaction, 3000 + wh, w=rng.randrange(11_000))
    desk.stop(7200, transaction, wh)
    assert desk.sessions()[0][1] == wh
