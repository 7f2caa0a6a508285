"""What other people's central systems send, and what an outside implementation makes of our frames."""

import time
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
from ocpp.v16.enums import Measurand

from tests.charger_drivers.ocpp.charge_point.back_office import ENERGY, BackOffice, StrictOffice, values
from tests.charger_drivers.ocpp.profiles import DEFAULT, MAX, TX, profile

ONLY_STRICT = pytest.mark.parametrize("office", ["ocpp-rpc"], indirect=True)
ONLY_SCRIPTED = pytest.mark.parametrize("office", ["scripted"], indirect=True)


@pytest.fixture(params=["scripted", "ocpp-rpc"])
def office(request):
    strict = request.param == "ocpp-rpc"
    with closing(StrictOffice(request.getfixturevalue("node")) if strict else BackOffice()) as office:
        yield office
    assert not office.invalid


def power_w(office):
    return values(office.triggered("MeterValues", connectorId=1))["Power.Active.Import"]


def test_the_opening_sequence_of_evcc(office, connect):
    station = connect({"ocpp.clock": "wall"}, parked_cars=True)
    office.triggered("BootNotification")
    assert office.status_of("ChangeAvailability", connectorId=0, type="Operative") == "Accepted"
    keys = {each["key"]: each["value"] for each in office.call("GetConfiguration")["configurationKey"]}
    wanted = f"Power.Active.Import,{ENERGY},Current.Import,Voltage,Current.Offered,Power.Offered,SoC"
    for value in (*wanted.split(","), wanted):
        assert office.configure("MeterValuesSampledData", value) == "Accepted"
    station.advance("0s")
    assert {name.split()[0] for name in values(office.triggered("MeterValues"))} == set(wanted.split(","))
    assert office.configure("MeterValueSampleInterval", 10) == "Accepted"
    assert office.configure("WebSocketPingInterval", 30) == "Accepted"

    # It drops a status that is stamped more than a minute ago, whatever the station's clock says.
    status = office.triggered("StatusNotification", connectorId=1)
    assert (status["status"], status["errorCode"]) == ("Charging", "NoError")
    assert abs(datetime.fromisoformat(status["timestamp"]).timestamp() - time.time()) < 60

    number, level = int(keys["MaxChargingProfilesInstalled"]), int(keys["ChargeProfileMaxStackLevel"])
    start = (datetime.now(UTC) - timedelta(seconds=60)).isoformat()
    for limit_a, expected_w in ((10, 6900), (6.1, 4209), (0, 0)):
        assert office.set_profile(1, profile(number, DEFAULT, level, limit_a, start)) == "Accepted"
        assert power_w(office) == expected_w


def test_the_opening_sequence_of_home_assistant(office, connect):
    station = connect(parked_cars=True)
    assert {"SmartCharging", "RemoteTrigger"} < set(office.key("SupportedFeatureProfiles").split(","))
    assert office.key("NumberOfConnectors") == "1"
    assert int(office.key("HeartbeatInterval")) >= 3600
    assert office.configure("MeterValuesSampledData", ",".join(Measurand)) == "Rejected"
    assert ENERGY in office.key("MeterValuesSampledData")
    assert (office.key("MeterValueSampleInterval"), office.key("ClockAlignedDataInterval")) == ("60", "0")
    assert office.configure("ClockAlignedDataInterval", 900) == "Accepted"
    assert office.status_of("ChangeAvailability", connectorId=0, type="Operative") == "Accepted"
    office.triggered("StatusNotification")

    assert "Current" in office.key("ChargingScheduleAllowedChargingRateUnit")
    level = int(office.key("ChargeProfileMaxStackLevel"))
    assert office.set_profile(0, profile(1000, MAX, level, 10)) == "Accepted"
    station.advance("1m")
    assert power_w(office) == 6900


@ONLY_STRICT
def test_ocpp_rpc_finds_no_invalid_message_among_all_that_a_charge_point_sends(office, connect):
    everything = (
        f"{ENERGY},Power.Active.Import,Power.Offered,Current.Import,Current.Offered,Voltage,Frequency,SoC"
    )
    keys = {
        "MeterValuesSampledData": everything,
        "StopTxnSampledData": everything,
        "ClockAlignedDataInterval": 60,
    }
    station = connect({"ocpp.configuration": keys}, ports=2, connectors=2, parked_cars=True)
    assert office.set_profile(1, profile(1, TX, 0, {0: 10, 600: 7.3})) == "Accepted"
    assert power_w(office) == 6900
    for action, payload in [
        ("GetCompositeSchedule", {"connectorId": 1, "duration": 3600}),
        ("GetCompositeSchedule", {"connectorId": 0, "duration": 3600, "chargingRateUnit": "W"}),
        ("GetConfiguration", {"key": ["Colour"]}),
        ("ClearChargingProfile", {}),
        ("ClearCache", {}),
        ("DataTransfer", {"vendorId": "x"}),
        ("TriggerMessage", {"requestedMessage": "Heartbeat"}),
        ("TriggerMessage", {"requestedMessage": "MeterValues", "connectorId": 0}),
        ("RemoteStopTransaction", {"transactionId": 102}),
        ("RemoteStartTransaction", {"idTag": "A"}),
        ("ChangeAvailability", {"connectorId": 1, "type": "Inoperative"}),
        ("UnlockConnector", {"connectorId": 1}),
        ("Reset", {"type": "Soft"}),
    ]:
        assert isinstance(office.call(action, **payload), dict)
        station.advance("1m")
    station.inject("state-f", 2)
    station.unplug(2)
    station.advance("0s")
    assert office.call("GetLocalListVersion") == "NotSupported"
    assert len({action for _, action, _ in office.received}) == 7
    assert not office.invalid

    # The check can fail.
    station.inject("ocpp-unit-hz", 1)
    office.call("TriggerMessage", requestedMessage="MeterValues")
    station.advance("0s")
    office.wait_until(lambda: len(office.invalid) == 2)
    office.invalid.clear()


@ONLY_SCRIPTED
@pytest.mark.parametrize(("maximum_a", "verdict"), [(20, "pass"), (30, "fail")])
def test_a_central_system_gets_a_verdict(maximum_a, verdict, office, connect):
    keys = {"duration": "10m", "site.limit_kw": 14, "verdict.reaction": "30s"}
    station = connect(keys, ports=2, connectors=2, parked_cars=True)
    office.set_profile(0, profile(1, MAX, 0, maximum_a))
    station.advance("10m")
    summary = station.results().summary
    assert (summary["verdict"], summary["controller_writes"]) == (verdict, 2)
    assert summary["energy_kwh"] == pytest.approx(maximum_a * 0.69 / 6)
