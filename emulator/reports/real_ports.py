"""What a user is told of real ports: what each would do after a crash, and what could not be restored."""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager
from itertools import groupby

from charger_drivers.event_kinds import EventKind
from emulator.accounting.events import Event
from emulator.engine.simulation import Simulation
from emulator.reports.terminal import printable

# Ports that report within this time of each other share a line.
_GATHER_S = 0.5


@asynccontextmanager
async def report_on_real_ports(say: Callable[[str], object], simulation: Simulation) -> AsyncIterator[None]:
    """A run hook, once `say` is bound. Ports of which the same is true are named in one line."""
    names, connections = simulation.plan.layout.names, simulation.connections
    gathered: dict[int, str] = {}

    def say_gathered() -> None:
        for ports, detail in _alike(gathered.items(), names):
            say(printable(f"After a crash, {ports} {detail}."))
        gathered.clear()

    def gather(event: Event) -> None:
        if event.kind == EventKind.AFTER_CRASH and event.port is not None:
            if not gathered:
                asyncio.get_running_loop().call_later(_GATHER_S, say_gathered)
            gathered[event.port] = event.detail

    def say_not_restored() -> None:
        for ports, why in _alike(connections.not_restored.items(), names):
            say(printable(f"Warning: {ports} was not handed back as it was found: {why}."))

    simulation.parts.events.listeners.append(gather)
    # The chargers are handed back after the hooks have ended, and also when the run has failed.
    connections.after_closing.callback(say_not_restored)
    try:
        yield
    finally:
        say_gathered()


def _alike(texts: Iterable[tuple[int, str]], names: Sequence[str]) -> list[tuple[str, str]]:
    ports_of: dict[str, list[int]] = {}
    for port, text in sorted(texts):
        ports_of.setdefault(text, []).append(port)
    return [(name_ports(ports, names), text) for text, ports in ports_of.items()]


def name_ports(ports: Sequence[int], names: Sequence[str]) -> str:
    """Ports in ascending order as the singular subject of a sentence, such as "each of ports 1 to 4, 7"."""
    parts: list[str] = []
    for _, neighbours in groupby(enumerate(ports), lambda pair: pair[1] - pair[0]):
        run = [names[port] for _, port in neighbours]
        parts += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else run
    return f"{'each of ports' if len(ports) > 1 else 'port'} {', '.join(parts)}"
