"""Whole runs in this process, beside a script that plays the chargers."""

import asyncio
from contextlib import asynccontextmanager

from chargeloop import open_run
from emulator.engine.runner import run_scenario
from emulator.setup.options import Options
from scenarios.loader import load_scenario
from tests.emulator.engine.harness import scenario_file


def ocpp_scenario(folder, *identities, ports=(), ocpp=(), **keys):
    real = [{"ocpp_id": identity, "names": [identity]} for identity in identities]
    return scenario_file(folder, ports=[*real, *ports], ocpp={"listen": "127.0.0.1:0", **dict(ocpp)}, **keys)


def run_beside(path, script, hooks=(), **options):
    """Run the scenario until `script(url, simulation)` returns, and open its results."""

    @asynccontextmanager
    async def play(simulation):
        playing = asyncio.create_task(script(simulation.connections.central.url, simulation))
        playing.add_done_callback(lambda _: simulation.stop())
        yield
        assert playing.done(), "the run ended before the script"
        playing.result()

    out = path.parent / "out"
    outcome = asyncio.run(run_scenario(load_scenario(path), Options(**options), out, [*hooks, play]))
    results = open_run(out)
    return results, outcome


def sessions_of(results, port=None):
    """Each session's vehicle, energy to the Wh, and quality."""
    table = results.table("sessions")
    rows = table if port is None else table[table.port == port]
    return list(zip(rows.vehicle, rows.energy_kwh.round(3), rows.quality, strict=True))


def event_kinds(results, port=None):
    table = results.table("events")
    return list(table.kind if port is None else table[table.port == port].kind)
