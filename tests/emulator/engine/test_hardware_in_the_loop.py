"""`serve` in one process stands in for real chargers, and `run` in another drives them."""

import json
import signal
import socket
import sys
from contextlib import closing

import pytest

from chargeloop import InputError, open_run, run, serve
from tests.emulator.engine.harness import WALLBOX, as_endpoint, command, scenario_file, serving, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

THREE_MAKES = [
    {**WALLBOX, "count": 1, "profile": name} for name in ("alfen-ng9xx", "keba-p40", "phoenix-charx")
]
QUICK = {"meter_interval": "1s", "modbus": {"poll": "250ms"}}
KWH_PER_S = 11.04 / 3600


def stop(process, how=signal.SIGINT):
    process.send_signal(how)
    return process.communicate()


def booked_kwh(folder):
    try:
        return open_run(folder).summary["energy_kwh"]
    except InputError:
        return 0


def probed(cli, address):
    flags = ("--profile", address["profile"], "--unit", address["unit"], "--json")
    return json.loads(cli("probe", address["endpoint"], *flags).stdout)


@pytest.mark.slow
def test_both_ledgers_agree_on_a_mixed_station_of_three_makes(tmp_path):
    makes = [
        {**WALLBOX, "count": 1, "profile": name} for name in ("alfen-ng9xx", "abb-terra-ac", "phoenix-charx")
    ]
    served = scenario_file(tmp_path, "served", meter_interval="250ms", car_reaction="200ms", ports=makes)
    with serving(tmp_path, served) as (server, addresses):
        path = scenario_file(
            tmp_path,
            duration="6s",
            ports=[*(as_endpoint(address, safe_a=0) for address in addresses), {**WALLBOX, "count": 2}],
            fleet={"count": 9},
            site={"limit_kw": 40},
            control={"policy": "round-robin", "period": "2s", "scheduler": "fair", "settle": "300ms"},
            meter_interval="1s",
        )
        ours = run(path, out=tmp_path / "run", allow_writes=True, report=False)
        stop(server)
    theirs = open_run(tmp_path / "served")
    assert ours.table("periods")["grants"].tolist() == [5] * 3
    assert ours.summary["estimated_sessions"] == 0

    # The served cars were charging before the run first read their meters.
    before_kwh = ours.table("readings").groupby("port")["meter_kwh"].first()
    our_kwh, their_kwh = (each.table("ports").set_index("port")["energy_kwh"] for each in (ours, theirs))
    for port in "123":
        assert our_kwh[port] > 3 * KWH_PER_S
        # The meters' resolution, and one polling interval of a second.
        assert our_kwh[port] == pytest.approx(their_kwh[port] - before_kwh[port], abs=0.001 + KWH_PER_S)


@pytest.mark.slow
def test_a_watching_run_finds_sessions_and_sends_no_write(tmp_path):
    with serving(tmp_path, scenario_file(tmp_path, "served", ports=THREE_MAKES), "--log-traffic") as (
        server,
        addresses,
    ):
        path = scenario_file(
            tmp_path,
            duration="4s",
            ports=[*map(as_endpoint, addresses), {**WALLBOX, "count": 1}],
            fleet={"count": 3},
            site={"limit_kw": 3 * 11.04 + 6.9},
            control={"policy": "round-robin", "period": "2s", "scheduler": "fair", "settle": "0s"},
            **QUICK,
        )
        results = run(path, out=tmp_path / "run", report=False)
        stop(server)
    traffic = (tmp_path / "served" / "traffic.log").read_text(encoding="utf-8").splitlines()
    assert len(traffic) > 30
    assert all(" read " in line for line in traffic)
    sessions = results.table("sessions")
    assert sorted(sessions["port"][sessions["vehicle"] == "unknown"]) == ["1", "2", "3"]
    assert set(results.table("periods")["capacity"]) == {1}
    # The emulated port gets what the watched ones leave.
    assert results.table("load")["peak_kw"].iloc[-1] == pytest.approx(3 * 11.04 + 6.9, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_a_real_port_at_its_safe_current(cli, tmp_path, how):
    with serving(tmp_path, "--set", "car_reaction=0s") as (_, [address]):
        path = scenario_file(tmp_path, ports=[as_endpoint(address, amps=12, safe_a=8)], **QUICK)
        with command(tmp_path, "run", path, "--allow-writes", "--out", "run") as process:
            wait_until(lambda: booked_kwh(tmp_path / "run"))
            assert probed(cli, address)["power_w"] == 12 * 690
            stop(process, how)
        assert process.returncode == 0
        assert probed(cli, address)["power_w"] == 8 * 690


def test_an_empty_real_port_is_not_paused_where_nothing_limits_it(tmp_path):
    with serve() as station:
        address = station.address()
        path = scenario_file(
            tmp_path, duration="1s", ports=[{**WALLBOX, "endpoint": f"{address.host}:{address.port}"}]
        )
        run(path, out=tmp_path / "run", allow_writes=True, report=False)
        assert [write.value for write in station.writes() if write.name == "limit"] == [16]


def test_a_real_port_declared_with_one_phase_is_budgeted_for_the_three_that_it_uses(tmp_path):
    with serve(parked_cars=True) as station:
        port = {**WALLBOX, "phases": 1, "endpoint": station.address().endpoint}
        limited = {"site": {"limit_kw": 6.9}, "control": {"scheduler": "fair"}}
        path = scenario_file(tmp_path, duration="2s", ports=[port], **limited, **QUICK)
        run(path, out=tmp_path / "run", allow_writes=True, report=False)
        # 6.9 kW is 10 A on three phases. It was found at 16 A, which it does not get back.
        assert [write.value for write in station.writes() if write.name == "limit"][-1] == 10


@pytest.mark.slow
def test_a_resumed_logger_books_the_outage_exactly_once(cli, tmp_path):
    with serving(tmp_path) as (_, [address]):
        path = scenario_file(tmp_path, ports=[as_endpoint(address)], **QUICK)
        for flags, how in (
            ([], signal.SIGKILL),
            (["--resume"], signal.SIGKILL),
            (["--resume"], signal.SIGINT),
        ):
            before_kwh = booked_kwh(tmp_path / "run")
            with command(tmp_path, "run", path, "--out", "run", *flags) as process:
                wait_until(lambda before_kwh=before_kwh: booked_kwh(tmp_path / "run") > before_kwh)
                stop(process, how)
    results = open_run(tmp_path / "run")
    readings, sessions = results.table("readings"), results.table("sessions")
    elapsed_s = (readings["time"].iloc[-1] - readings["time"].iloc[0]).total_seconds()
    assert sessions["energy_kwh"].item() == pytest.approx(
        readings["meter_kwh"].iloc[-1] - readings["meter_kwh"].iloc[0]
    )
    assert sessions["energy_kwh"].item() == pytest.approx(elapsed_s * KWH_PER_S, abs=KWH_PER_S)
    assert sessions["quality"].item() == "estimated"
    assert results.table("load")["energy_kwh"].sum() == pytest.approx(sessions["energy_kwh"].item())


@pytest.mark.slow
def test_a_silent_charger_gets_no_grant_and_does_not_hold_up_the_others(tmp_path):
    with closing(socket.create_server(("127.0.0.1", 0))) as silent, serving(tmp_path) as (_, [address]):
        dead = {**WALLBOX, "endpoint": f"127.0.0.1:{silent.getsockname()[1]}"}
        path = scenario_file(
            tmp_path,
            duration="3s",
            ports=[dead, as_endpoint(address)],
            fleet={"count": 4},
            control={"policy": "round-robin", "period": "1s"},
            meter_interval="1s",
            modbus={"poll": "100ms", "timeout": "500ms"},
        )
        results = run(path, out=tmp_path / "run", allow_writes=True, report=False)
    assert results.table("periods")["capacity"].tolist() == [1, 1, 1]
    assert results.table("events")[["port", "kind"]].values.tolist()[0] == ["1", "unreachable"]
    # Waiting out each timeout would allow six.
    assert len(results.table("readings")) > 15


@pytest.mark.slow
def test_a_killed_run_that_is_resumed_hands_back_the_limit_that_it_first_found(cli, tmp_path):
    with serving(tmp_path, "--set", "car_reaction=0s") as (_, [address]):
        path = scenario_file(tmp_path, ports=[as_endpoint(address, amps=8)], **QUICK)
        for flags, how in (([], signal.SIGKILL), (["--resume"], signal.SIGINT)):
            before_kwh = booked_kwh(tmp_path / "run")
            with command(tmp_path, "run", path, "--allow-writes", "--out", "run", *flags) as process:
                wait_until(lambda before_kwh=before_kwh: booked_kwh(tmp_path / "run") > before_kwh)
                assert probed(cli, address)["limit_a"] == 8
                _, said = stop(process, how)
        assert probed(cli, address)["limit_a"] == 16
    assert "After a crash, port 1 would go to 6 A when its watchdog expires after 60 s." in said


def test_the_python_api_logs_in_few_lines_what_ports_would_do_and_what_was_not_restored(tmp_path, caplog):
    with serve(ports=4, profile="peblar") as station:
        ports = [{"endpoint": station.address(port).endpoint, "profile": "peblar"} for port in "1234"]
        path = scenario_file(tmp_path, duration="1s", ports=ports, site={"limit_kw": 4 * 8 * 0.69})
        run(path, out=tmp_path / "run", allow_writes=True, report=False)
    assert [line for line in caplog.messages if "ports 1 to 4" in line] == [
        "After a crash, each of ports 1 to 4 would keep its last limit, and stay paused if that was a pause, "
        "because its make has no watchdog.",
        "Warning: each of ports 1 to 4 was not handed back as it was found: it is left at 8 A, not at 16 A, "
        "so that the limits hold.",
    ]
