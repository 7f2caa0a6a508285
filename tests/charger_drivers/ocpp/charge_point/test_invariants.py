"""Whatever the cars, the faults and the central system do, the messages tell a lawful and true story."""

import random
from contextlib import suppress

import pytest

from chargeloop import InputError
from tests.charger_drivers.ocpp.profiles import DEFAULT, MAX, TX, profile

MAXIMUM_A = 20
IN_TRANSACTION = {"Charging", "SuspendedEV", "SuspendedEVSE"}
# The changes of status that the table in section 4.9 of the standard does not allow.
BARRED = {
    *((each, "Preparing") for each in IN_TRANSACTION),
    *(("Finishing", each) for each in IN_TRANSACTION),
    ("Available", "Finishing"),
    ("Unavailable", "Finishing"),
}


def take_a_step(rng, station, office):
    port = rng.choice([1, 2])
    limits = {0: rng.choice([0, 5, 6, 16]), 70: rng.choice([0, 9.9, 32])}
    calls = [
        (
            "SetChargingProfile",
            {"connectorId": port, "csChargingProfiles": profile(2, rng.choice([DEFAULT, TX]), 0, limits)},
        ),
        ("RemoteStartTransaction", {"connectorId": port, "idTag": "A"}),
        ("RemoteStopTransaction", {"transactionId": 100 + len(office.payloads("StartTransaction"))}),
        (
            "ChangeAvailability",
            {"connectorId": rng.choice([0, port]), "type": rng.choice(["Operative"] * 3 + ["Inoperative"])},
        ),
        ("Reset", {"type": rng.choice(["Soft", "Hard"])}),
    ]
    action, payload = rng.choice(calls)
    online = station.port(1).charge_point["connection"] == "online"
    steps = [
        lambda: station.plug(port, wanted_kwh=rng.choice([0.2, 50])),
        lambda: station.unplug(port),
        lambda: station.inject(rng.choice(["state-f", "reboot", "refusal", "locked"]), port, duration="50s"),
        lambda: online and office.call(action, **payload),
    ]
    with suppress(InputError):  # the port has a car already, or has none
        rng.choices(steps, [3, 1, 1, 4])[0]()
    station.advance(f"{rng.choice([0, 1, 45])}s")


@pytest.mark.parametrize("seed", [0, 12, 18])
def test_a_random_day_at_one_box(seed, office, connect):
    rng, station = random.Random(seed), connect(ports=2, connectors=2)
    office.set_profile(0, profile(1, MAX, 0, MAXIMUM_A))
    for _ in range(80):
        take_a_step(rng, station, office)
        assert sum(each.limit_a for each in station.ports()) <= MAXIMUM_A
    station.advance("1m")
    for each in station.ports():
        if each.plugged:
            station.unplug(each.port)
    station.advance("0s")

    # Each transaction is stopped once, and together they cover all the energy without a gap.
    starts = dict(enumerate(office.payloads("StartTransaction"), 101))
    stops = {each["transactionId"]: each for each in office.payloads("StopTransaction")}
    assert len(starts) == len(stops) == len(office.payloads("StopTransaction")) > 2
    for connector, port in enumerate(station.ports(), 1):
        own = [
            (each["meterStart"], stops[number]["meterStop"])
            for number, each in starts.items()
            if each["connectorId"] == connector
        ]
        readings_wh = [5000, *(wh for pair in own for wh in pair), 5000 + port.energy_kwh * 1000]
        assert readings_wh[::2] == pytest.approx(readings_wh[1::2], abs=1)

    # Within one connection, each status may follow the one before it.
    last = {}
    for _, action, each in office.received:
        if action == "StatusNotification" and each["connectorId"] == 0:
            last.clear()
        elif action == "StatusNotification":
            assert (last.get(each["connectorId"]), each["status"]) not in BARRED
            last[each["connectorId"]] = each["status"]
