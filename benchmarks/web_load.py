"""What the live page costs a station of 900 ports.

Latency. Two `serve --ports 900` processes run, one with --web. A client reads 16 registers from
each port in turn, one request at a time with a 1 ms pause, so that whatever holds up the server is
met about as often as a polling controller would meet it. Rounds of four conditions take turns, so
that the machine's drift falls on all alike: no --web; --web with no page; the page's stream with no
browser, as when that is on another machine; and the page open in headless Chromium on this one.
Ratios are of the p99 of all of a condition's requests. One burst of other work can decide that, so
the median of the rounds' own ratios is given too.

Stalls. A station is sent an update every 10 ms instead of every second, so that the kernel's buffers
fill within seconds. Eight clients ask for the stream and never read. Once the station has stopped
sending to them, its resident memory and its clock are followed for as long as it takes to make
2,000 updates, which is 33 minutes' worth. The same station's pace is first taken with no client.
"""

import json
import re
import shutil
import socket
import struct
import sys
import time
from contextlib import ExitStack, closing
from datetime import datetime
from http.client import HTTPConnection
from itertools import cycle

import numpy as np
from playwright.sync_api import sync_playwright

from benchmarks.processes import Served, serving

PORTS = 900
ROUNDS = 8
ROUND_S = 4.0
STALLED_CLIENTS = 8
STALL_S = 20.0
STALL_SPEED = 60
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
BROWSER_FLAGS = [
    "--disable-gpu",
    "--disable-background-networking",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
_MAIN = "from emulator.cli import main; main()"
_HURRIED = f"from emulator.web import feed; feed.INTERVAL_S, feed.MOST_LOAD = 0.005, 1; {_MAIN}"


def web_port(station: Served) -> int:
    """Return the TCP port of the station's live page."""
    return int(re.findall(r"http://127\.0\.0\.1:(\d+)", station.said)[0])


def poll(station: Served, seconds: float) -> list[float]:
    """The milliseconds that each request took."""
    taken_ms: list[float] = []
    with ExitStack() as stack:
        links = {
            tcp_port: stack.enter_context(socket.create_connection(("127.0.0.1", tcp_port)))
            for tcp_port in dict(station.chargers)
        }
        until_s = time.perf_counter() + seconds
        for tcp_port, unit in cycle(station.chargers):
            if (began_s := time.perf_counter()) > until_s:
                break
            links[tcp_port].sendall(struct.pack(">HHHBBHH", 1, 0, 6, unit, 3, 0, 16))
            reply = links[tcp_port].recv(256)
            taken_ms.append((time.perf_counter() - began_s) * 1000)
            if len(reply) != 9 + 32:
                sys.exit(f"a read was answered with {reply.hex()}")
            time.sleep(0.001)
    return taken_ms


def open_stream(station: Served) -> socket.socket:
    """Connect to the station and request its stream of updates."""
    client = socket.create_connection(("127.0.0.1", web_port(station)))
    client.sendall(b"GET /api/stream?port=1 HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n")
    if b" 200 " not in client.recv(20):
        sys.exit("the stream was refused")
    return client


def measure_latency() -> dict[str, float]:
    """Return the Modbus latencies under the four conditions."""
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        sys.exit(f"none of {', '.join(BROWSERS)} is on PATH")
    rounds: dict[str, list[list[float]]] = {"no_web": [], "no_page": [], "stream": [], "page": []}
    with (
        serving("--ports", PORTS) as plain,
        serving("--ports", PORTS, "--web", "0") as shown,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=executable, args=BROWSER_FLAGS)
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        for station in (plain, shown):
            poll(station, ROUND_S)  # to warm up
        for _ in range(ROUNDS):
            rounds["no_web"].append(poll(plain, ROUND_S))
            rounds["no_page"].append(poll(shown, ROUND_S))
            with open_stream(shown):  # a round's updates fit in the socket, so nobody need read them
                rounds["stream"].append(poll(shown, ROUND_S))
            page.goto(f"http://127.0.0.1:{web_port(shown)}/")
            page.wait_for_selector(f'.port[data-port="{PORTS}"]')
            time.sleep(1)
            shown_before = page.inner_text("#time")
            rounds["page"].append(poll(shown, ROUND_S))
            if page.inner_text("#time") == shown_before:
                sys.exit("the page stood still")
            page.goto("about:blank")
            time.sleep(1)
    figures = {}
    for name, each in rounds.items():
        for percent in (50, 99):
            figures[f"p{percent}_{name}_ms"] = float(np.percentile(np.concatenate(each), percent))
    by_round = {name: np.array([np.percentile(one, 99) for one in each]) for name, each in rounds.items()}
    for name, base in (("stream", "no_page"), ("page", "no_page"), ("page", "no_web")):
        figures[f"p99_{name}_to_{base}"] = figures[f"p99_{name}_ms"] / figures[f"p99_{base}_ms"]
        figures[f"p99_{name}_to_{base}_median"] = float(np.median(by_round[name] / by_round[base]))
    return figures


def clock_s(station: Served) -> float:
    """Return the station's time in seconds."""
    with closing(HTTPConnection("127.0.0.1", web_port(station))) as connection:
        connection.request("GET", "/api/clock")
        return datetime.fromisoformat(json.load(connection.getresponse())["time"]).timestamp()


def follow(station: Served, seconds: float) -> tuple[float, float, float]:
    """The clock's speed, the share of a core used, and the megabytes gained."""

    def sample() -> np.ndarray:
        cpu_s, resident = sum(station.process.cpu_times()[:2]), station.process.memory_info().rss
        return np.array([clock_s(station), time.perf_counter(), cpu_s, resident])

    before = sample()
    time.sleep(seconds)
    station_s, wall_s, cpu_s, grown_bytes = (sample() - before).tolist()
    return station_s / wall_s, cpu_s / wall_s, grown_bytes / 1e6


def measure_stalls() -> dict[str, float]:
    """Return what clients that never read cost the station."""
    with ExitStack() as stack:
        station = stack.enter_context(
            serving("--ports", PORTS, "--web", "0", "--speed", str(STALL_SPEED), program=("-c", _HURRIED))
        )
        follow(station, 3)  # to warm up
        free_speed, free_cpu, free_mb = follow(station, STALL_S)
        for _ in range(STALLED_CLIENTS):
            stack.enter_context(open_stream(station))
        # If the station never stops sending, this gives up and the figures show it.
        for _ in range(20):
            if follow(station, 2)[1] < free_cpu + 0.02:
                break
        speed, cpu, grown_mb = follow(station, STALL_S)
    return {
        "speed_stalled_to_free": speed / free_speed,
        "cpu_share_free": free_cpu,
        "cpu_share_stalled": cpu,
        "growth_free_mb": free_mb,
        "growth_stalled_mb": grown_mb,
    }


def measure() -> dict[str, float]:
    """Return the figures of both parts."""
    return measure_latency() | measure_stalls()
