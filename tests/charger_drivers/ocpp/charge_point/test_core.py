"""Boot, statuses, transactions, configuration and meter values, as a central system sees them."""

import json

import pytest

from chargeloop import serve
from charger_drivers.ocpp.charge_point import charge_points
from tests.charger_drivers.ocpp.charge_point.back_office import ACCEPTED, ENERGY, values
from tests.charger_drivers.ocpp.profiles import DEFAULT, TX, profile

BOOT = ["BootNotification", "0 Available", "1 Available"]
START = ["1 Preparing", "Authorize", "StartTransaction", "1 Charging"]
INVALID = {"idTagInfo": {"status": "Invalid"}}


def since(office, station, count):
    station.advance("0s")
    return office.actions()[count:]


def test_a_session_goes_in_the_usual_order_with_the_meters_values(office, connect):
    station = connect()
    station.plug(wanted_kwh=0.5, phases=1)
    station.advance("5m")
    station.unplug()

    assert since(office, station, 0) == [
        *BOOT,
        *START,
        *["MeterValues"] * 4,
        *("1 SuspendedEV", "MeterValues", "StopTransaction", "1 Finishing", "1 Available"),
    ]
    assert office.payloads("StartTransaction") == [
        {"connectorId": 1, "idTag": "CARD-1", "meterStart": 5000, "timestamp": "2026-01-07T12:00:00.000Z"}
    ]
    third = office.payloads("MeterValues")[2]
    assert (third["transactionId"], third["meterValue"][0]["timestamp"]) == (101, "2026-01-07T12:03:00.000Z")
    assert values(third) == {
        ENERGY: 5368,
        "Power.Active.Import": 7360,
        **{"Current.Import L1": 32, "Current.Import L2": 0, "Current.Import L3": 0, "Current.Offered": 32},
        **{f"Voltage L{line}-N": 230 for line in (1, 2, 3)},
    }
    [stop] = office.payloads("StopTransaction")
    assert (stop["transactionId"], stop["meterStop"], stop["reason"]) == (101, 5500, "EVDisconnected")
    assert station.results().summary["energy_kwh"] == pytest.approx(0.5)
    assert f"{ENERGY} 5500 Wh, Power.Active.Import 0 W" in station.port().traffic[3].text
    assert [each.action for each in station.calls()] == [action for _, action, _ in office.received]


def test_boxes_are_numbered_or_take_their_ports_names(office, connect):
    groups = [{"count": 3, "connectors": 2}, {"names": ["Yard 1/ä"]}]
    station = connect({"ports": groups})
    assert sorted(office.sockets) == ["CP1", "CP2", "Yard%201%2F%C3%A4"]
    assert [(at.identity, at.socket) for at in map(station.address, (1, 2, 3))] == [
        ("CP1", 1),
        ("CP1", 2),
        ("CP2", 1),
    ]
    assert office.key("NumberOfConnectors") == "2"


def test_a_pending_box_answers_but_calls_only_when_triggered(office, connect):
    accepted = office.answers["BootNotification"]
    office.answers["BootNotification"] = accepted | {"status": "Pending", "interval": 30}
    station = connect(parked_cars=True)
    assert office.configure("MeterValueSampleInterval", 5) == "Accepted"
    assert office.status_of("RemoteStartTransaction", idTag="A") == "Rejected"
    assert office.triggered("StatusNotification", connectorId=1)["status"] == "Preparing"
    office.answers["BootNotification"] = accepted | {"interval": 2}
    station.advance("29s")
    assert (office.actions(), station.port().power_w) == (["BootNotification", "1 Preparing"], 0)
    station.advance("5s")
    assert office.actions()[2:] == ["BootNotification", "0 Available", *START, "Heartbeat", "Heartbeat"]


def test_a_rejected_box_is_silent_until_it_asks_again(office, connect):
    accepted = office.answers["BootNotification"]
    office.answers["BootNotification"] = accepted | {"status": "Rejected", "interval": 60}
    station = connect()
    office.send('[2,"ignored","ClearCache",{}]')
    assert office.sockets["CP1"].ping().wait(60)
    station.advance("59s")
    assert office.actions() == ["BootNotification"]
    assert [each.result for each in station.calls() if each.from_central] == [None]
    office.answers["BootNotification"] = accepted
    station.advance("1s")
    assert office.actions()[1:] == BOOT


def test_a_refused_card_gets_no_energy(office, connect):
    office.answers["Authorize"] = INVALID
    station = connect({"ocpp.id_tag": "04A2"})
    station.plug()
    station.advance("2m")
    assert office.actions() == [*BOOT, "1 Preparing", "Authorize", "1 Finishing"]
    assert (office.payloads("Authorize"), station.port().energy_kwh) == ([{"idTag": "04A2"}], 0)


@pytest.mark.parametrize(("stops", "status"), [(True, "1 Finishing"), (False, "1 SuspendedEVSE")])
def test_a_card_refused_at_the_start_ends_the_energy(stops, status, office, connect):
    office.answers["StartTransaction"] = INVALID | {"transactionId": 9}
    station = connect({"ocpp.configuration.StopTransactionOnInvalidId": stops})
    station.plug()
    assert (office.actions()[-1], station.port().power_w) == (status, 0)
    assert [each["reason"] for each in office.payloads("StopTransaction")] == ["DeAuthorized"] * stops


def test_remote_start_and_stop(office, connect):
    station = connect({"ocpp.auto_start": False}, parked_cars=True)
    assert station.port().power_w == 0
    assert (
        office.status_of("RemoteStartTransaction", idTag="A", chargingProfile=profile(1, DEFAULT, 0, 8))
        == "Rejected"
    )
    assert (
        office.status_of("RemoteStartTransaction", idTag="A", chargingProfile=profile(1, TX, 0, 10))
        == "Accepted"
    )
    assert since(office, station, 3) == ["StartTransaction", "1 Charging"]
    assert station.port().power_w == pytest.approx(6900)
    assert office.status_of("RemoteStartTransaction", idTag="B", connectorId=1) == "Rejected"
    assert office.status_of("RemoteStopTransaction", transactionId=7) == "Rejected"
    assert office.status_of("RemoteStopTransaction", transactionId=101) == "Accepted"
    assert since(office, station, 5) == ["StopTransaction", "1 Finishing"]
    assert (station.port().power_w, office.payloads("StopTransaction")[0]["reason"]) == (0, "Remote")

    office.configure("AuthorizeRemoteTxRequests", "True")
    office.call("RemoteStartTransaction", idTag="B")
    assert since(office, station, 7) == START
    assert (station.port().limit_a, office.payloads("StartTransaction")[1]["idTag"]) == (32, "B")


def test_a_remote_start_waits_for_the_plug_until_its_timeout(office, connect):
    station = connect()
    office.call("RemoteStartTransaction", idTag="late")
    station.advance("60s")
    office.call("RemoteStartTransaction", idTag="in time")
    station.advance("59s")
    station.plug()
    assert office.actions()[3:] == [
        "1 Preparing",
        "1 Available",
        "1 Preparing",
        "StartTransaction",
        "1 Charging",
    ]
    assert office.payloads("StartTransaction")[0]["idTag"] == "in time"


def test_going_out_of_service_waits_for_the_transaction_and_outlasts_a_reboot(office, connect):
    station = connect(parked_cars=True)
    assert office.status_of("ChangeAvailability", connectorId=0, type="Inoperative") == "Scheduled"
    assert station.port().state == "C"
    assert office.status_of("UnlockConnector", connectorId=1) == "Unlocked"
    assert since(office, station, 6) == ["StopTransaction", "1 Unavailable", "0 Unavailable"]
    station.inject("reboot", duration="1s")
    station.advance("1s")
    assert (office.actions()[9:], station.port().state) == (
        ["BootNotification", "0 Unavailable", "1 Unavailable"],
        "F",
    )
    assert office.status_of("ChangeAvailability", connectorId=0, type="Operative") == "Accepted"
    assert since(office, station, 12) == [
        "1 Preparing",
        "Authorize",
        "0 Available",
        "StartTransaction",
        "1 Charging",
    ]


@pytest.mark.parametrize(
    ("kind", "order"),
    [("Soft", ["StopTransaction", "BootNotification"]), ("Hard", ["BootNotification", "StopTransaction"])],
)
def test_a_reset_stops_the_transaction_and_boots_again(kind, order, office, connect):
    station = connect(parked_cars=True)
    assert office.status_of("Reset", type=kind) == "Accepted"
    calls = [each for each in since(office, station, 6) if not each[0].isdigit()]
    assert calls == [*order, "Authorize", "StartTransaction"]
    assert (office.payloads("StopTransaction")[0]["reason"], len(office.requests)) == (f"{kind}Reset", 2)


def test_a_fault_and_a_pause_show_in_the_status_and_the_transaction_goes_on(office, connect):
    station = connect(parked_cars=True)
    station.inject("state-f", duration="5s")
    station.advance("5s")
    office.set_profile(1, profile(1, DEFAULT, 0, 0))
    assert since(office, station, 6) == ["1 Faulted", "1 Charging", "1 SuspendedEVSE"]
    assert [each["errorCode"] for each in office.payloads("StatusNotification")[-3:-1]] == [
        "OtherError",
        "NoError",
    ]


def test_configuration(office, connect):
    connect()
    result = office.call("GetConfiguration", key=["heartbeatinterval", "Colour", "AuthorizationKey"])
    assert result == {
        "configurationKey": [{"key": "HeartbeatInterval", "readonly": False, "value": "86400"}],
        "unknownKey": ["Colour", "AuthorizationKey"],
    }
    assert office.configure("Colour", "red") == "NotSupported"
    for key, value in [
        ("NumberOfConnectors", 2),
        ("HeartbeatInterval", -1),
        ("HeartbeatInterval", "1.5"),
        ("LocalPreAuthorize", "yes"),
        ("MeterValuesSampledData", "Voltage,RPM"),
    ]:
        before = office.key(key)
        assert (office.configure(key, value), office.key(key)) == ("Rejected", before)


def test_sampled_values_count_from_the_start_and_aligned_ones_from_midnight(office, connect):
    keys = {
        "ClockAlignedDataInterval": 900,
        "MeterValueSampleInterval": 600,
        "StopTxnSampledData": f"{ENERGY},SoC",
    }
    station = connect({"ocpp.configuration": keys})
    station.advance("17m")
    station.plug(capacity_kwh=100, soc=0.2)
    station.advance("21m")
    station.unplug()
    station.advance("0s")
    sent = [
        (
            group["timestamp"][11:19],
            group["sampledValue"][0]["context"],
            each.get("transactionId"),
            values(each)[ENERGY],
        )
        for each in office.payloads("MeterValues")
        for group in each["meterValue"]
    ]
    assert sent == [
        ("12:15:00", "Sample.Clock", None, 5000),
        ("12:27:00", "Sample.Periodic", 101, 5000 + 22080 * 10 / 60),
        ("12:30:00", "Sample.Clock", 101, 5000 + 22080 * 13 / 60),
        ("12:37:00", "Sample.Periodic", 101, 5000 + 22080 * 20 / 60),
    ]
    groups = [each["sampledValue"] for each in office.payloads("StopTransaction")[0]["transactionData"]]
    data = [each[0] for each in groups]
    assert [each["context"] for each in data] == [
        "Transaction.Begin",
        *["Sample.Periodic"] * 2,
        "Transaction.End",
    ]
    assert [each["value"] for each in data[::3]] == ["5000", "12728"]
    # The car that has left tells its state of charge no more.
    assert [[soc["value"] for soc in each[1:]] for each in groups] == [["20"], ["23"], ["27"], []]


def test_triggers_are_answered_first_and_reach_every_connector(office, connect):
    station = connect(ports=2, connectors=2)
    station.plug(2)
    before = len(station.calls())
    office.triggered("MeterValues")
    station.advance("0s")
    assert [(each.action, each.port) for each in station.calls()[before:]] == [
        ("TriggerMessage", "1"),
        ("MeterValues", "1"),
        ("MeterValues", "2"),
    ]
    assert [each.get("transactionId") for each in office.payloads("MeterValues")] == [None, 101]
    assert values(office.triggered("MeterValues", connectorId=0)) == {
        ENERGY: 10_000,
        "Power.Active.Import": 22080,
    }
    assert office.status_of("TriggerMessage", requestedMessage="MeterValues", connectorId=3) == "Rejected"
    assert (
        office.status_of("TriggerMessage", requestedMessage="FirmwareStatusNotification") == "NotImplemented"
    )


def test_meter_faults_reach_the_central_system_and_not_the_ledger(office, connect):
    station = connect(parked_cars=True)
    station.inject("meter-spike", kwh=100)
    station.advance("1m")
    station.inject("meter-nan")
    station.advance("1m")
    spiked, missing = map(values, office.payloads("MeterValues"))
    assert (spiked[ENERGY], ENERGY in missing) == (105_368, False)
    assert station.results().summary["energy_kwh"] == pytest.approx(0.736)


def test_a_wrong_call_gets_the_standards_error_and_the_box_carries_on(office, connect):
    connect()
    precise = profile(1, DEFAULT, 0, 10.55)
    assert office.call("Dance") == "NotImplemented"
    assert office.call("ReserveNow") == "NotSupported"
    assert office.call("Reset") == "ProtocolError"
    assert office.call("Reset", type="Medium") == "PropertyConstraintViolation"
    assert office.call("UnlockConnector", connectorId="1") == "TypeConstraintViolation"
    assert office.call("ClearCache", extra=1) == "FormationViolation"
    assert (
        office.call("SetChargingProfile", connectorId=1, csChargingProfiles=precise)
        == "PropertyConstraintViolation"
    )
    for text in ("", "{}", '[5,"a",{}]', '[3,"unasked",{}]', "[" * 100_000, b"\xff"):
        office.send(text)
    for text in ('[2,"a","Reset",{"type":', '[2,"a","Reset",[]]', '[2,"a","Reset",{"type":NaN}]'):
        office.send(text)
        assert json.loads(office.reply())[:3] == [4, "a", "FormationViolation"]
    assert office.status_of("DataTransfer", vendorId="x") == "UnknownVendorId"


def test_offline_the_transaction_messages_wait_and_then_go_in_order_with_their_times(office, connect):
    station = connect()
    station.inject("refusal")
    for minutes in (2, 1):
        station.plug()
        station.advance(f"{minutes}m")
        station.unplug()
    station.advance("10m")
    assert office.actions() == BOOT
    station.clear()

    sent = [
        (action, each.get("transactionId"), each.get("meterValue", [each])[0]["timestamp"][14:16])
        for _, action, each in (station.advance("0s") or office.received[3:])
    ]
    assert sent == [
        *[("StartTransaction", None, "00"), ("MeterValues", 101, "01"), ("MeterValues", 101, "02")],
        *[("StopTransaction", 101, "02"), ("StartTransaction", None, "02"), ("MeterValues", 102, "03")],
        *[
            ("StopTransaction", 102, "03"),
            ("StatusNotification", None, "13"),
            ("StatusNotification", None, "13"),
        ],
    ]
    assert [each["meterStop"] for each in office.payloads("StopTransaction")] == [5736, 6104]


def test_a_failing_start_is_tried_three_times_and_its_messages_then_carry_minus_one(office, connect):
    office.answers["StartTransaction"] = "InternalError"
    station = connect({"ocpp.configuration.MeterValueSampleInterval": 100}, parked_cars=True)
    station.advance("3m")
    tries = [each.time.strftime("%M:%S") for each in station.calls() if each.action == "StartTransaction"]
    assert tries == ["00:00", "01:00", "03:00"]
    assert office.actions()[4:] == [
        "StartTransaction",
        "1 Charging",
        *["StartTransaction"] * 2,
        "MeterValues",
    ]
    assert office.payloads("MeterValues")[0]["transactionId"] == -1


def test_a_start_whose_answer_is_lost_with_the_connection_is_repeated(office, connect):
    def lose(_):
        office.answers["StartTransaction"] = ACCEPTED | {"transactionId": 8}
        office.sockets["CP1"].socket.shutdown(2)

    office.answers["StartTransaction"] = lose
    station = connect(parked_cars=True)
    station.advance("1m")
    first, second = office.payloads("StartTransaction")
    assert (first, office.payloads("MeterValues")[0]["transactionId"]) == (second, 8)
    assert office.actions().count("BootNotification") == 1


def test_a_measurand_can_name_one_phase(office, connect):
    connect(parked_cars=True)
    assert office.configure("MeterValuesSampledData", "current.import.l2, Voltage.L3") == "Accepted"
    assert values(office.triggered("MeterValues")) == {"Current.Import L2": 32, "Voltage L3-N": 230}


def test_a_full_queue_skips_meter_values_and_says_so_but_keeps_the_stop(office, connect, monkeypatch):
    monkeypatch.setattr(charge_points, "ROOM", 3)
    monkeypatch.setattr(charge_points, "LEAST_ROOM", 3)
    station = connect(parked_cars=True)
    station.inject("refusal")
    station.advance("10m")
    station.unplug()
    station.clear()
    assert since(office, station, 6)[:4] == [*["MeterValues"] * 3, "StopTransaction"]
    assert office.payloads("StopTransaction")[0]["meterStop"] == 8680
    assert [each.kind for each in station.events()].count("ocpp-queue-full") == 1


def test_an_answer_that_fails_its_schema_is_not_acted_on(office, connect):
    accepted = office.answers["BootNotification"]
    office.answers["BootNotification"] = {"status": "Accepted"}
    station = connect(parked_cars=True)
    office.answers["BootNotification"] = accepted
    station.advance("10s")
    assert office.actions()[:3] == ["BootNotification", "BootNotification", "0 Available"]
    [event] = [each.detail for each in station.events() if each.kind == "ocpp-invalid-message"]
    assert "'currentTime' is a required property" in event


def test_the_end_of_the_run_stops_the_transactions_where_the_ledger_ends(office, tmp_path):
    with serve(ocpp=office.url, parked_cars=True, out=tmp_path) as station:
        station.advance("30s")
    [stop] = office.payloads("StopTransaction")
    assert (stop["meterStop"], stop["reason"]) == (1_000_092, "Other")
    assert station.results().summary["energy_kwh"] == pytest.approx(0.092)


def test_the_vendor_and_the_model_are_the_scenarios(office, connect):
    connect({"ocpp.vendor": "Acme", "ocpp.model": "Wall 11"})
    [boot] = office.payloads("BootNotification")
    assert (boot["chargePointVendor"], boot["chargePointModel"]) == ("Acme", "Wall 11")


def test_a_connector_that_is_preparing_goes_out_of_service_only_once_it_is_free(office, connect):
    station = connect({"ocpp.auto_start": False}, parked_cars=True)
    assert office.status_of("ChangeAvailability", connectorId=1, type="Inoperative") == "Scheduled"
    station.advance("1m")
    assert office.actions()[-1] == "1 Preparing"
    station.unplug()
    station.advance("0s")
    assert office.actions()[-3:] == ["1 Preparing", "1 Available", "1 Unavailable"]
