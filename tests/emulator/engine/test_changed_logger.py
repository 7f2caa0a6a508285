"""A logger of real chargers that is resumed with a changed scenario."""

import pandas as pd
import pytest

from chargeloop import InputError, run
from tests.charger_drivers.ocpp.central_system.wallbox import until
from tests.emulator.engine.harness import scenario_file
from tests.release.test_checkpoints import resume


@pytest.fixture
def station(start_station):
    return start_station(
        ports=3, parked_cars=True, speed=1, set={"car_reaction": "0s", "ports.0.meter_kwh": 50}
    )


def logger(tmp_path, station, ports, **keys):
    real = [{"endpoint": station.address(port).endpoint} for port in ports]
    return scenario_file(tmp_path, ports=real, modbus={"poll": "200ms"}, **keys)


def log(path, condition=None, **options):
    """Begin or resume the logger, and stop it once `condition` holds, or after half a second."""

    async def script(simulation):
        stop_ms = simulation.clock.now_ms() + 500
        await until(lambda: simulation.clock.now_ms() > stop_ms and (not condition or condition()))

    return resume(path, path.parent / "out", script, **options)


def test_a_new_port_is_booked_from_its_first_reading_and_the_others_carry_on(tmp_path, station):
    site = {"site": {"limit_kw": 40}, "building": {"kw": 1}}
    log(logger(tmp_path, station, [1, 2], **site))
    results = log(logger(tmp_path, station, [1, 2, 3], **site))
    meter_kwh, ports = results.table("readings").groupby("port")["meter_kwh"], results.table("ports")
    assert ports["energy_kwh"].tolist() == pytest.approx((meter_kwh.last() - meter_kwh.first()).tolist())
    assert 0 < ports["energy_kwh"][2] < ports["energy_kwh"][0]
    assert ports["sessions"].tolist() == [1, 1, 1]
    assert "ports.2.endpoint" in results.table("events").set_index("kind")["detail"]["scenario-changed"]


def test_a_lowered_limit_is_kept_at_once_by_a_logger_that_only_watched(tmp_path, station):
    log(logger(tmp_path, station, [1], site={"limit_kw": 11.04}))
    path = logger(tmp_path, station, [1], site={"limit_kw": 6.9})
    results = log(path, lambda: station.port(1).limit_a == 10, allow_writes=True)
    assert results.summary["limit_kw"] == 6.9


def test_a_longer_carbon_file_is_taken_and_both_stay_on_record(tmp_path, station):
    path, hour = (
        logger(tmp_path, station, [1], carbon={"file": "grid.csv", "fallback": 900}),
        pd.Timestamp.now("UTC").floor("h"),
    )
    for hours in (6, 48):
        times = pd.date_range(hour - pd.Timedelta(hours=2), periods=hours, freq="h")
        pd.DataFrame({"time": times, "g/kWh": 250}).to_csv(tmp_path / "grid.csv", index=False)
        results = log(path)
    assert results.summary["mean_g_per_kwh"] == pytest.approx(250)
    run(path, out=results.folder, resume=True, set={"duration": "1s"})
    page = (results.folder / "report.html").read_text(encoding="utf-8")
    assert "6 rows" in page and "48 rows" in page and "The last carbon file applies from" in page


@pytest.mark.parametrize(
    ("ports", "keys", "reason"),
    [
        ([2, 1], {}, "port 1 is no longer in its place"),
        ([3, 1, 2], {}, "port 1 is no longer in its place"),
        ([1], {}, r"has changed since the run began \(ports\)"),
        ([1, 2], {"timezone": "Asia/Tokyo"}, r"\(timezone\)"),
        ([1, 2], {"site": {"limit_kw": 30}}, r"\(site\). Put back site.limit_kw"),
    ],
)
def test_a_change_that_would_spoil_the_books_is_refused(tmp_path, station, ports, keys, reason):
    run(logger(tmp_path, station, [1, 2], duration="200ms"), out=tmp_path / "out", report=False)
    with pytest.raises(InputError, match=reason):
        run(logger(tmp_path, station, ports, **keys), out=tmp_path / "out", resume=True)
