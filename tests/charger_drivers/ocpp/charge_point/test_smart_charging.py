"""Profiles over the wire: what the composite schedule says, and what the car then draws."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from charger_drivers.ocpp.charge_point.limits import share
from tests.charger_drivers.ocpp.charge_point.back_office import NOW
from tests.charger_drivers.ocpp.profiles import DEFAULT, MAX, TX, profile

ENDLESS = {"wanted_kwh": 1000}
FIRST = [
    (1, profile(1, DEFAULT, 0, 16)),
    (1, profile(2, DEFAULT, 1, 8, "2026-01-07T12:10:00Z", duration=1200)),
]
WATTS = {0: 12420, 300: 8280, 600: 6210, 900: 4140, 1200: 2070}
FALLING = (0, profile(1, DEFAULT, 0, {0: 16, 1800: 15, 2700: 14}))
VALIDITY = {"validFrom": "2026-01-07T12:15:00Z", "validTo": "2026-01-07T12:30:00Z"}

# Each is asked at 12:00 for an hour, of a 32 A connector at 230 V, unless it says otherwise.
EXAMPLES = {
    "1 stack levels": {"profiles": FIRST, "answer": {0: 16, 600: 8, 1800: 16}},
    "2 purposes": {
        "profiles": [
            (1, profile(1, DEFAULT, 5, 10)),
            (1, profile(2, TX, 0, 25, NOW, duration=1800)),
            (0, profile(3, MAX, 0, 20, NOW)),
        ],
        "answer": {0: 20, 1800: 10},
    },
    "3 relative": {
        "profiles": [(1, profile(1, DEFAULT, 0, {0: 6, 900: 16, 2700: 10}, duration=3600))],
        "charging_for": "10m",
        "answer": {0: 6, 300: 16, 2100: 10, 3000: 32},
    },
    "4 recurring": {
        "profiles": [
            (1, profile(1, DEFAULT, 0, 16)),
            (1, profile(2, DEFAULT, 1, 0, "2026-01-05T22:00:00Z", duration=8 * 3600, recurs="Daily")),
        ],
        "start": "2026-01-07T05:00:00Z",
        "seconds": 20 * 3600,
        "answer": {0: 0, 3600: 16, 61200: 0},
    },
    "5 validity": {
        "profiles": [
            (1, profile(1, DEFAULT, 0, 10)),
            (1, profile(2, DEFAULT, 1, {0: 6, 1200: 20}, NOW, **VALIDITY)),
        ],
        "answer": {0: 10, 900: 6, 1200: 20, 1800: 10},
    },
    "6 watts": {
        "profiles": [
            (0, profile(1, MAX, 0, 16, NOW)),
            (1, profile(2, DEFAULT, 0, WATTS, unit="W", phases=3)),
        ],
        "answer": {0: 16, 300: 12, 600: 9, 900: 6, 1200: 3},
    },
    "7 one phase": {
        "profiles": [
            (0, profile(1, MAX, 0, 16, NOW)),
            (1, profile(2, DEFAULT, 0, WATTS, unit="W", phases=1)),
        ],
        "phases": 1,
        "answer": {0: 16, 1200: 9},
        "in_watts": {0: 3680, 1200: 2070},
    },
    "8 two connectors": {"profiles": [FALLING], "ports": 2, "answer": {0: 32, 1800: 30, 2700: 28}},
    "9 with a maximum": {
        "profiles": [FALLING, (0, profile(2, MAX, 0, 29, NOW))],
        "ports": 2,
        "answer": {0: 29, 2700: 28},
    },
    "10 cleared by level": {"profiles": FIRST, "clear": {"stackLevel": 1}, "answer": {0: 16}},
    "10 cleared by id": {
        "profiles": FIRST,
        "clear": {"id": 1, "stackLevel": 1},
        "answer": {0: 32, 600: 8, 1800: 32},
    },
}


def composite(office, connector, seconds=3600, **unit):
    result = office.call("GetCompositeSchedule", connectorId=connector, duration=seconds, **unit)
    assert result["chargingSchedule"]["duration"] == seconds
    return {
        each["startPeriod"]: each["limit"] for each in result["chargingSchedule"]["chargingSchedulePeriod"]
    }


def limits(station):
    return [each.limit_a for each in station.ports()]


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_worked_example_gives_its_schedule_and_the_cars_follow_it(name, office, connect):
    example = EXAMPLES[name]
    ports, seconds, answer = example.get("ports", 1), example.get("seconds", 3600), example["answer"]
    keys = {
        "start": example.get("start", NOW),
        "meter_interval": "1h",
        "ocpp.configuration.MeterValueSampleInterval": 0,
    }
    station = connect(keys, ports=ports, connectors=ports)
    for port in range(1, ports + 1):
        station.plug(port, **ENDLESS)
    station.advance(example.get("charging_for", "0s"))
    for connector, fields in example["profiles"]:
        assert office.set_profile(connector, fields) == "Accepted"
    if "clear" in example:
        assert office.status_of("ClearChargingProfile", **example["clear"]) == "Accepted"

    assert composite(office, 0 if ports > 1 else 1, seconds) == answer
    if "in_watts" in example:
        assert composite(office, 1, chargingRateUnit="W") == example["in_watts"]

    before_kwh = station.site().energy_kwh
    station.advance(f"{seconds}s")
    # The pilot cannot signal less than 6 A.
    spans = zip(answer.items(), [*answer, seconds][1:], strict=True)
    amp_seconds = sum(amps * (end - start) for (start, amps), end in spans if amps >= 6)
    expected_kwh = amp_seconds * 230 * example.get("phases", 3) / 3.6e6
    assert station.site().energy_kwh - before_kwh == pytest.approx(expected_kwh)


def test_a_transaction_profile_needs_its_transaction_and_goes_with_it(office, connect):
    station = connect()
    assert office.set_profile(1, profile(1, TX, 0, 8)) == "Rejected"
    station.plug()
    assert office.set_profile(1, profile(1, TX, 0, 8, transactionId=5)) == "Rejected"
    assert office.set_profile(1, profile(1, TX, 0, 8.3, transactionId=101)) == "Accepted"
    assert limits(station) == [8.3]
    station.unplug()
    station.plug()
    assert limits(station) == [32]
    assert office.status_of("ClearChargingProfile") == "Unknown"


def test_a_profile_beyond_the_charge_points_bounds_is_rejected_and_the_events_say_why(office, connect):
    bounds = {
        "ChargeProfileMaxStackLevel": 3,
        "ChargingScheduleMaxPeriods": 2,
        "MaxChargingProfilesInstalled": 1,
    }
    station = connect({"ocpp.configuration": bounds | {"ChargingScheduleAllowedChargingRateUnit": "Current"}})
    assert office.set_profile(1, profile(1, DEFAULT, 3, 16)) == "Accepted"
    assert office.set_profile(1, profile(1, DEFAULT, 2, {0: 6, 9: 7})) == "Accepted"
    for connector, fields in [
        (1, profile(1, DEFAULT, 4, 16)),
        (1, profile(1, DEFAULT, 0, {0: 6, 1: 7, 2: 8})),
        (1, profile(2, DEFAULT, 0, 16)),
        (1, profile(1, DEFAULT, 0, 11000, unit="W")),
    ]:
        assert office.set_profile(connector, fields) == "Rejected"
    elsewhere = {"connectorId": 2, "csChargingProfiles": profile(1, DEFAULT, 0, 16)}
    assert office.call("SetChargingProfile", **elsewhere) == "PropertyConstraintViolation"
    assert office.status_of("ClearCache") == "Rejected"
    assert composite(office, 1) == {0: 6, 9: 7}
    assert office.status_of("GetCompositeSchedule", connectorId=2, duration=60) == "Rejected"
    station.advance("0s")
    assert "CP1 rejected a SetChargingProfile, because its stackLevel is above 3" in [
        each.detail for each in station.events()
    ]


def test_a_boxs_maximum_is_shared_as_cars_come_finish_and_go(office, connect):
    station = connect(ports=3, connectors=3)
    office.set_profile(0, profile(1, MAX, 0, 17))
    station.plug(2, wanted_kwh=1)
    assert limits(station) == [0, 17, 0]
    station.plug(3, **ENDLESS)
    station.plug(1, **ENDLESS)
    assert limits(station) == [0, 8.5, 8.5]
    office.set_profile(3, profile(2, DEFAULT, 0, 7))
    assert limits(station) == [0, 10, 7]
    station.advance("20m")
    assert limits(station) == [10, 0, 7]
    station.unplug(3)
    assert limits(station) == [11, 6, 0]


@given(
    st.floats(0, 100), st.lists(st.tuples(st.floats(0, 32), st.sampled_from([6, 8])), min_size=1, max_size=5)
)
def test_shares_respect_every_bound_and_waste_nothing(total_a, connectors):
    wanted_a, least_a = zip(*connectors, strict=True)
    shares_a = share(total_a, wanted_a, least_a)
    served = [
        (each, wanted, least) for each, wanted, least in zip(shares_a, wanted_a, least_a, strict=True) if each
    ]
    assert all(least <= each <= wanted for each, wanted, least in served)
    assert sum(shares_a) == pytest.approx(min(total_a, sum(wanted for _, wanted, _ in served)), abs=1e-6)
    for each, wanted, least in zip(shares_a, wanted_a, least_a, strict=True):
        assert each or wanted < least or least + sum(floor for _, _, floor in served) > total_a


def test_profiles_outlast_the_connection_and_a_reboot(office, connect):
    station = connect()
    station.plug()
    office.set_profile(0, profile(1, DEFAULT, 0, {0: 10, 60: 12}, NOW))
    station.inject("refusal")
    station.advance("2m")
    assert limits(station) == [12]
    station.clear()
    station.inject("reboot")
    station.advance("1m")
    assert (limits(station), len(office.payloads("BootNotification"))) == ([12], 2)
