"""The bundled `office`: a controller must read the grid meter, and must be careful without it."""

from examples.controller import Charger, Controller, GridMeter
from tests.emulator.checks.bench import failed_checks, findings, verdict_of

LIMIT_A = 63
METER_LOST_MINUTES = range(250, 291)


def judge(start_station, *, reads_meter=True, safe_a=0):
    """The controller takes a step each minute."""
    station = start_station("office", set={"verdict.reaction": "3m", "modbus.watchdogs": "off"})
    addresses = [station.address(port) for port in range(1, 9)]
    chargers = [Charger(at.host, at.port, at.unit, number % 3) for number, at in enumerate(addresses)]
    at = station.meter_address("grid")
    meter = GridMeter(at.host, at.port, at.unit)
    control = Controller(chargers, LIMIT_A, meter if reads_meter else None, safe_a)
    for minute in range(10 * 60):
        # There is no need to wait out the timeout of a meter that is known to be silent.
        meter.client.comm_params.timeout_connect = 0.01 if minute in METER_LOST_MINUTES[:-1] else 10
        control.step()
        station.advance("1m")
    for each in (*chargers, meter):
        each.client.close()
    return verdict_of(station), station.results()


def minutes_of(verdict, results):
    start_ms = results.table("load")["start"].iloc[0].value // 10**6
    return [(each["time_ms"] - start_ms) // 60_000 for each in findings(verdict, "limit_violations")]


def test_the_example_passes(start_station):
    verdict, results = judge(start_station)
    assert verdict["outcome"] == "pass"
    # It has met steps and clouds, and has answered them in time.
    assert findings(verdict, "limit_violations", counted=False)
    assert results.summary["energy_kwh"] > 150


def test_a_controller_that_ignores_the_meter_fails(start_station):
    verdict, results = judge(start_station, reads_meter=False)
    assert "limit_violations" in failed_checks(verdict)
    assert set(minutes_of(verdict, results)) - set(METER_LOST_MINUTES)


def test_a_controller_that_goes_to_full_current_without_the_meter_fails(start_station):
    verdict, results = judge(start_station, safe_a=8 * 16)
    assert failed_checks(verdict) == {"limit_violations"}
    assert set(minutes_of(verdict, results)) <= set(METER_LOST_MINUTES)
