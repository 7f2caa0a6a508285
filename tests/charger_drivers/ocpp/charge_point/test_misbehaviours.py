"""Each fault shows on the wire as it was reported of a real charger."""

import json
import time

import pytest

from tests.charger_drivers.ocpp.charge_point.back_office import ENERGY, values
from tests.charger_drivers.ocpp.profiles import DEFAULT, MAX, TX, profile


def test_measurands_that_it_lacks_make_it_reboot_until_they_are_taken_back(office, connect):
    station = connect(faults=["ocpp-measurand-reboot"])
    assert office.configure("MeterValuesSampledData", "Voltage,RPM") == "Accepted"
    station.advance("35s")
    assert office.configure("MeterValuesSampledData", "Voltage") == "Accepted"
    station.advance("1m")
    assert len(office.payloads("BootNotification")) == 4


def test_profiles_that_are_refused_or_ignored(office, connect):
    station = connect(faults=["ocpp-top-level-refused"], parked_cars=True)
    top = int(office.key("ChargeProfileMaxStackLevel"))
    assert [office.set_profile(0, profile(1, MAX, level, 20)) for level in (top, top - 1)] == [
        "Rejected",
        "Accepted",
    ]

    station.inject("ocpp-levels-refused")
    assert [office.set_profile(1, profile(2, DEFAULT, level, 16)) for level in (1, 0)] == [
        "Rejected",
        "Accepted",
    ]

    station.inject("ocpp-watts-only")
    assert office.key("ChargingScheduleAllowedChargingRateUnit") == "power"
    assert office.set_profile(1, profile(2, DEFAULT, 0, 8)) == "Rejected"
    assert office.set_profile(1, profile(2, DEFAULT, 0, 6900, unit="W")) == "Accepted"

    station.inject("setpoint-ignored")
    assert office.set_profile(1, profile(2, DEFAULT, 0, 0, unit="W")) == "Accepted"
    assert station.port().limit_a == 10
    office.call("RemoteStopTransaction", transactionId=101)
    assert station.port().power_w == 0


def test_messages_that_fail_their_schemas(office, connect):
    station = connect(faults=["ocpp-long-serial", "ocpp-backlog", "ocpp-unit-hz"], parked_cars=True)
    station.advance("1m")
    *backlog, live = office.payloads("MeterValues")
    assert len(office.payloads("BootNotification")[0]["chargePointSerialNumber"]) > 25
    assert (len(backlog), backlog[0]["meterValue"][0]["timestamp"]) == (24, "2026-01-05T12:00:00.000Z")
    assert values(live)["Frequency"] == 50
    assert {each.split()[1] for each in office.invalid[1:]} == {"'Sample.Stored'", "'Hz'"}
    office.invalid.clear()


def test_wrong_times_and_energies(office, connect):
    station = connect(faults=["ocpp-local-time", "ocpp-repeated-begin"], parked_cars=True)
    station.advance("1m")
    [group] = office.payloads("MeterValues")[0]["meterValue"]
    energies = [
        (each["value"], each["context"]) for each in group["sampledValue"] if each["measurand"] == ENERGY
    ]
    assert group["timestamp"] == "2026-01-07T14:01:00.000"
    assert energies == [("5368", "Sample.Periodic"), ("5000", "Transaction.Begin")]

    station.clear()
    station.inject("ocpp-kwh-as-wh")
    station.advance("2m")
    assert values(office.payloads("MeterValues")[-1])[ENERGY] == 6


def test_meter_values_that_come_seldom_or_never(office, connect):
    station = connect(faults=["ocpp-slow-samples"], parked_cars=True)
    assert office.configure("MeterValueSampleInterval", 10) == "Accepted"
    for kind in ("ocpp-slow-samples", "ocpp-no-meter-values"):
        station.clear()
        station.inject(kind)
        assert office.status_of("TriggerMessage", requestedMessage="MeterValues") == "Accepted"
        station.advance("2m")
        assert len(office.payloads("MeterValues")) == 2


def test_it_connects_without_a_boot(office, connect):
    connect(faults=["ocpp-no-boot"], parked_cars=True)
    assert office.actions() == ["0 Available", "1 Preparing", "Authorize", "StartTransaction", "1 Charging"]


def test_the_first_change_of_availability_is_unanswered_and_drops_the_link(office, connect):
    station = connect(faults=["ocpp-availability-unanswered"])
    office.send('[2,"a","ChangeAvailability",{"connectorId":0,"type":"Operative"}]')
    assert office.reply() is None
    station.advance("0s")
    assert office.status_of("ChangeAvailability", connectorId=0, type="Operative") == "Accepted"


def test_a_call_before_the_boot_is_answered_makes_it_start_over(office, connect):
    def call_early(socket):
        office.on_connect = None
        socket.send('[2,"a","GetConfiguration",{}]')

    office.on_connect = call_early
    connect(faults=["ocpp-early-calls-ignored"])
    assert office.reply() is None
    office.wait_until(lambda: "1 Available" in office.actions())
    assert len(office.requests) == 2


def test_every_other_configuration_is_cut_short(office, connect):
    connect(faults=["ocpp-truncated-json"])
    office.send('[2,"a","GetConfiguration",{}]')
    with pytest.raises(json.JSONDecodeError):
        json.loads(office.reply())
    assert office.key("NumberOfConnectors") == "1"


def test_a_remote_start_under_a_limit_of_zero_never_takes_effect(office, connect):
    station = connect({"ocpp.auto_start": False}, faults=["ocpp-start-blocked"], parked_cars=True)
    for limit, starts in ((0, 0), (6, 1)):
        office.set_profile(0, profile(1, DEFAULT, 0, limit))
        assert office.status_of("RemoteStartTransaction", idTag="A") == "Accepted"
        station.advance("5s")
        assert len(office.payloads("StartTransaction")) == starts


@pytest.mark.parametrize(
    ("kind", "starts", "stopped"),
    [
        ("ocpp-stop-skipped", 1, []),
        ("ocpp-stop-unknown-id", 1, [2**31 - 2]),
        ("ocpp-start-repeated", 2, [102]),
    ],
)
def test_starts_and_stops_that_do_not_pair(kind, starts, stopped, office, connect):
    station = connect(faults=[kind], parked_cars=True)
    station.unplug()
    station.advance("0s")
    assert (office.actions().count("StartTransaction"), office.actions()[-1]) == (starts, "1 Available")
    assert [each["transactionId"] for each in office.payloads("StopTransaction")] == stopped


def test_wire_faults(office, connect):
    station = connect(parked_cars=True)
    station.inject("busy")
    assert office.call("ClearCache") == "InternalError"

    station.clear()
    station.inject("no-reply")
    station.advance("2m")
    assert not office.payloads("MeterValues")
    station.clear()
    station.advance("0s")
    assert len(office.payloads("MeterValues")) == 2

    station.inject("delay", delay="50ms")
    began_s = time.monotonic()
    office.triggered("Heartbeat")
    assert time.monotonic() - began_s >= 0.04


def test_a_sleepy_car_survives_the_wait_for_its_card_but_not_a_pause(office, connect):
    station = connect(faults=["car-asleep"])
    station.plug()
    assert station.port().power_w == pytest.approx(22080)
    for limit_a in (0, 16):
        office.set_profile(1, profile(1, DEFAULT, 0, limit_a))
    assert station.port().power_w < 20


@pytest.mark.parametrize(
    ("kind", "start_sample_stop"),
    [
        ("ocpp-zero-meter-start", (0, 5368, 5368)),
        ("ocpp-ends-from-zero", (0, 5368, 368)),
        ("ocpp-samples-from-zero", (5000, 368, 5368)),
    ],
)
def test_starts_samples_and_stops_that_count_from_different_zeros(kind, start_sample_stop, office, connect):
    station = connect(faults=[kind], parked_cars=True)
    station.advance("1m")
    station.unplug()
    station.advance("0s")
    [start], [sample], [stop] = map(office.payloads, ("StartTransaction", "MeterValues", "StopTransaction"))
    assert (start["meterStart"], values(sample)[ENERGY], stop["meterStop"]) == start_sample_stop


def test_a_total_power_of_zero_beside_its_phases(office, connect):
    connect(faults=["ocpp-total-power-zero"], parked_cars=True)
    sent = values(office.triggered("MeterValues"))
    assert (sent["Power.Active.Import"], sent["Power.Active.Import L3"]) == (0, 32 * 230)


def test_defaults_that_are_read_only_at_a_start_and_profiles_that_must_be_relative(office, connect):
    station = connect(faults=["ocpp-default-read-at-start", "ocpp-relative-only"])
    relative = {"chargingProfileKind": "Relative"}
    assert (
        office.set_profile(1, profile(1, DEFAULT, 0, 10) | {"chargingProfileKind": "Absolute"}) == "Rejected"
    )
    office.set_profile(1, profile(1, DEFAULT, 0, 10) | relative)
    station.plug()
    for purpose, obeyed_a in ((DEFAULT, 10), (TX, 16)):
        assert office.set_profile(1, profile(2, purpose, 0, 16) | relative) == "Accepted"
        assert station.port().limit_a == obeyed_a


def test_pings_that_are_not_answered(office, connect):
    station = connect(faults=["ocpp-no-pong"])
    pong = office.sockets["CP1"].ping()
    assert office.key("NumberOfConnectors") == "1" and not pong.is_set()
    station.clear()
    assert office.sockets["CP1"].ping().wait(60)
