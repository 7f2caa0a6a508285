import json
import os
import re
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import pytest

from chargeloop import open_run
from tests.emulator.engine.harness import (
    WALLBOX,
    as_endpoint,
    replay_file,
    scenario_file,
    serving,
    wait_until,
)

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def limited(which, most):
    import resource

    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(getattr(resource, which), (most, most))

    return limit


def test_a_run_writes_its_results_and_never_overwrites_them_unasked(cli, tmp_path):
    assert "results/bench/report.html" in cli("run", "bench").stdout.replace("\\", "/")
    names = {path.name for path in (tmp_path / "results" / "bench").iterdir()} - {".lock"}
    assert names == {"run.sqlite", "summary.json", "vehicles.csv", "report.html"}
    assert "already holds results" in cli("run", "bench", "--out", "results/bench", status=2).stderr
    assert "bench-2" in cli("run", "bench").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "papr"], "Did you mean 'paper'?"),
        (["run", "absent.toml"], "absent.toml: there is no such file"),
        (["run", "paper", "--set", "ports.0.count=-1"], "--set ports.0.count: must be greater"),
        (["run", "paper", "--set", "carbon.file=absent.csv"], "absent.csv"),
        (["run", "paper", "--set", "ports.0.profile=kebba-p30"], "keba-p30"),
        (["run", "paper", "--set", "meter_interval=1ms"], "the limit is 20,000,000"),
        (["run", "paper", "--speed", "0"], "--speed 0"),
        (["run", "paper", "--set", f"ports.0.profile={'a' * 5000}"], "There is no profile"),
        (["serve", "paper", "--ports", "3"], "it has 2 groups of ports"),
        (["scenarios", "dpot"], "Did you mean 'depot'?"),
    ],
)
def test_a_mistake_gets_one_message_and_leaves_nothing(cli, tmp_path, arguments, message):
    done = cli(*arguments, status=2)
    assert (done.stdout, len(done.stderr.splitlines())) == ("", 1)
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


@posix
def test_an_unpaced_run_shows_progress_on_a_terminal_and_not_in_a_pipe(cli, tmp_path):
    assert cli("run", "depot", "--set", "duration=1d").stderr == ""
    own, terminal = os.openpty()
    command = [
        sys.executable,
        "-m",
        "chargeloop",
        "run",
        "depot",
        "--set=duration=1d",
        "--out",
        tmp_path / "o",
    ]
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment) as process:
        os.close(terminal)
        # Linux reports the other end's closing as an error.
        with os.fdopen(own, "rb", buffering=0) as screen, suppress(OSError):
            while piece := screen.read(4096):
                shown += piece
    assert process.returncode == 0
    assert re.search(rb"depot.*\d%", shown)


def test_a_printed_scenario_runs_from_a_file(cli, tmp_path):
    assert re.search(r"^paper +The paper's station", cli("scenarios").stdout, re.MULTILINE)
    (tmp_path / "mine.toml").write_text(cli("scenarios", "depot").stdout, encoding="utf-8")
    assert "mine:" in cli("run", "mine.toml", "--set", "duration=1d").stdout


@posix
@pytest.mark.skipif(not shutil.which("mbpoll"), reason="mbpoll is not installed")
def test_mbpoll_changes_a_served_limit_and_breaking_the_site_limit_is_reported(cli, tmp_path):
    flags = ("--set", "site.limit_kw=8", "--set", "car_reaction=100ms")
    with serving(tmp_path, *flags) as (server, [address]):
        host, port = address["endpoint"].split(":")
        probe = ("probe", address["endpoint"], "--json")
        assert json.loads(cli(*probe).stdout)["power_w"] == 11_040
        subprocess.run(
            ["mbpoll", "-0", "-1", "-p", port, "-r", "1", host, "100"], check=True, capture_output=True
        )
        wait_until(lambda: json.loads(cli(*probe).stdout)["power_w"] == 6900)
        server.send_signal(signal.SIGINT)
        output, errors = server.communicate()
    assert server.returncode == 0
    assert address["endpoint"] in output
    assert "limit-exceeded: site: 11.0 of 8 kW" in errors
    assert open_run(tmp_path / "served").table("events")["kind"].tolist() == [
        "limit-exceeded",
        "limit-restored",
    ]


@pytest.mark.parametrize(("limit_kw", "violations"), [(30, 0), (15, 1)])
def test_serve_with_no_controller_fails_its_verdict_and_exits_with_1(cli, tmp_path, limit_kw, violations):
    stays = [("A", 0, 1, 50), ("B", 0, 1, 50)]
    path = replay_file(
        tmp_path, stays, site={"limit_kw": limit_kw}, verdict={"reaction": "0s"}, car_reaction="0s"
    )
    done = cli("serve", path, "--port", 0, "--speed", 20_000, status=1)
    assert "Verdict: FAIL" in done.stdout
    assert re.search(rf"Limit violations.* {violations} ", done.stdout)
    assert "before a watchdog of 60 s can expire" in done.stderr


def test_a_tcp_port_in_use_is_named_and_leaves_the_folder_usable(cli, tmp_path):
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        port = taken.getsockname()[1]
        assert f"127.0.0.1:{port}" in cli("serve", "--port", port, "--out", "out", status=1).stderr
    assert not (tmp_path / "out" / "run.sqlite").exists()


@posix
def test_too_few_file_descriptors_are_named(cli):
    done = cli("serve", "--ports", 90, "--port", 0, status=1, preexec_fn=limited("RLIMIT_NOFILE", 64))
    assert "open files" in done.stderr


def test_a_second_process_on_the_same_folder_is_refused(cli, tmp_path):
    with serving(tmp_path):
        assert "another chargeloop" in cli("run", "bench", "--out", "served", "--overwrite", status=2).stderr
        assert open_run(tmp_path / "served").summary["status"] == "running"


@pytest.mark.slow
@posix
def test_a_full_disk_keeps_what_was_booked_and_leaves_real_ports_safe(cli, tmp_path):
    with serving(tmp_path, "--set", "car_reaction=0s") as (_, [address]):
        ports = [as_endpoint(address, safe_a=7), {**WALLBOX, "count": 200}]
        path = scenario_file(tmp_path, meter_interval="100ms", ports=ports, fleet={"count": 300})
        flags = ("--allow-writes", "--out", "out")
        done = cli("run", path, *flags, status=1, preexec_fn=limited("RLIMIT_FSIZE", 3_000_000))
        assert "run.sqlite: cannot be written" in done.stderr
        assert json.loads(cli("probe", address["endpoint"], "--json").stdout)["power_w"] == 7 * 690
    assert open_run(tmp_path / "out").summary["energy_kwh"] > 0


def test_resume_without_a_ledger_says_so_and_overwrites_nothing(cli, tmp_path):
    assert "no run to resume" in cli("run", "bench", "--out", "out", "--resume").stderr
    # Bytes 18 and 19 are 2 in a file that needs a log beside it, which a read-only folder cannot have.
    assert (tmp_path / "out" / "run.sqlite").read_bytes()[18:20] == b"\1\1"
    (tmp_path / "out" / "run.sqlite").unlink()
    assert "already holds results" in cli("run", "bench", "--out", "out", "--resume", status=2).stderr


def test_a_ledger_of_a_newer_format_is_refused(cli, tmp_path):
    cli("run", "bench", "--out", "out")
    with closing(sqlite3.connect(tmp_path / "out" / "run.sqlite")) as ledger:
        ledger.execute("PRAGMA user_version = 99")
    for arguments in (["report", "out"], ["run", "bench", "--resume", "--out", "out"]):
        assert "has format 99" in cli(*arguments, status=2).stderr
