import re
import signal
import socket
import subprocess
import sys
import threading

import pytest
from pytest import approx
from typer.testing import CliRunner

import chargeloop
from emulator.cli.app import app
from emulator.web import feed
from tests.emulator.web.stations import client_of, eventually


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("run paper --web 0", "Add --speed"),
        ("serve --web 0 --web-host 0.0.0.0", "needs a token"),
        ("serve --web 0 --web-token short", "8 or more"),
        ("serve --web-host 127.0.0.1", "without --web"),
    ],
)
def test_wrong_flags_are_refused_before_anything_is_written(tmp_path, arguments, advice):
    done = CliRunner().invoke(
        app, [*arguments.split(), "--out", tmp_path / "out"], env={"CHARGELOOP_WEB_TOKEN": None}
    )
    assert done.exit_code == 2 and advice in done.output
    assert not (tmp_path / "out").exists()


def test_a_port_in_use_leaves_no_results(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = CliRunner().invoke(app, ["serve", "--web", port, "--out", tmp_path / "out"])
    assert done.exit_code == 1 and f"cannot listen on 127.0.0.1:{port}" in done.output
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_a_signal_ends_serve_and_its_streams_with_the_books_written(tmp_path, monkeypatch):
    monkeypatch.setenv("CHARGELOOP_WEB_TOKEN", "open-sesame")
    command = [sys.executable, "-m", "chargeloop", "serve", "--port", "0", "--web", "0", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            with client_of(re.search(r"http://\S+", process.stderr.readline())[0]) as api:
                assert api.get("/api/ports").status_code == 401
                api.headers["authorization"] = "Bearer open-sesame"
                api.post("/api/clock", json={"paused": True})
                api.post("/api/clock/advance", json={"duration": "1m"})
                energy_kwh = api.post("/api/ports/1/unplug").json()["energy_kwh"]
                with api.stream("GET", "/api/stream") as stream:
                    process.send_signal(signal.SIGINT)
                    assert "event: end" in stream.iter_lines()
            assert "Traceback" not in process.stderr.read()
            assert process.wait() == 0
        finally:
            process.kill()
    assert chargeloop.open_run(tmp_path).summary["energy_kwh"] == approx(energy_kwh)
    assert energy_kwh >= 11.04 / 60 - 1e-9


def test_a_client_that_does_not_read_is_sent_no_more_and_cannot_hold_up_the_end(monkeypatch):
    sent = []
    monkeypatch.setattr(feed.Feed, "_latest", lambda *_: sent.append(1) or b" " * 1_000_000)
    with socket.socket() as stalled:
        with chargeloop.serve(web=0) as station, client_of(station.url) as api:
            stalled.connect((api.base_url.host, api.base_url.port))
            stalled.sendall(b"GET /api/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
            eventually(lambda: sent)
            # Each of these takes several turns of the loop, and any turn could send an update.
            for _ in range(100):
                api.get("/api/clock").raise_for_status()
            assert len(sent) < 50
        assert "chargeloop" not in [thread.name for thread in threading.enumerate()]
