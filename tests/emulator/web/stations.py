"""Runs with a web server, in a thread of the test's process."""

import time
from contextlib import ExitStack, contextmanager

import httpx

from emulator.live.background import BackgroundRun
from emulator.live.hooks import Live
from emulator.setup.options import Options
from emulator.web.server import WebServer
from scenarios.loader import build_scenario

PORT = {"volts": 230, "amps": 16, "phases": 3}


def client_of(url):
    return httpx.Client(base_url=url, trust_env=False, verify=False)


@contextmanager
def running(document, folder, *, token=None, **options):
    """Gives a client of the run's API."""
    live = Live()
    with ExitStack() as stack:
        server = stack.enter_context(WebServer(live, 0, token=token))
        run = BackgroundRun(live)
        stack.callback(run.close)
        loaded = build_scenario(document, name="test", label="test")
        run.start(loaded, Options(watch_traffic=True, **options), folder, [server.attach])
        yield stack.enter_context(client_of(server.url))


def beside_a_real_port(charger):
    """Port 1 is emulated, and port 2 is reached over Modbus as a real charger is."""
    real = {**PORT, "endpoint": charger.address().endpoint}
    return {"ports": [{**PORT, "count": 1}, real], "modbus": {"poll": "100ms"}}


def eventually(condition):
    give_up_s = time.monotonic() + 20
    while not (outcome := condition()):
        assert time.monotonic() < give_up_s
        time.sleep(0.01)
    return outcome
