"""Requests a second from `serve` with 900 charging ports, beside pymodbus's stock server of static values.

Both spread 900 units over four listeners and get the same requests, as prepared bytes from this process,
with one in flight on each of eight connections. The two take short turns, so that the machine's drift falls
on both alike. `ratio` is the median of the turns' ratios of requests a second. `cpu_ratio` compares the
servers' processor time for a request, so it holds even where this client or other work is the limit.

read    20 live registers of the generic map, from each port in turn.
poll    All the reads that chargeloop's own driver makes of that make, from each port in turn.
hold    Each poll is followed by a write of the limit that the port already has, as a keep-alive is.
steer   Each poll is followed by a write that changes the limit.
alone   As `read`, from a single client, which asks the units of one listener.
"""

import asyncio
import selectors
import socket
import statistics
import struct
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import cycle
from typing import NamedTuple

import psutil

from benchmarks.processes import ROOT, Served, serving
from charger_drivers.modbus.client.read_plans import plans_for
from charger_drivers.profiles import Profile, load_profile

LISTENERS, UNITS, WORDS = 4, 225, 20
CLIENTS = 8
TURNS, TURN_S = 15, 0.2
# A short block, long blocks of floats, and a request for each value.
MAKES = ("generic", "alfen-ng9xx", "keba-p30")
STOCK_REGISTERS = 5100  # The highest address of these makes is below this.
STOCK_LIFE_S = 600


class Request(NamedTuple):
    """A request's PDU, and the length of the frame that must answer it."""

    pdu: bytes
    reply_bytes: int


def read(function: int, address: int, words: int) -> Request:
    """A read of holding or input registers."""
    return Request(struct.pack(">BHH", function, address, words), 9 + 2 * words)


def write_limit(profile: Profile, limit_a: float) -> Request:
    """A write of this limit to the make's setpoint."""
    register = profile.setters["setpoint_a"]
    if register.words == 1:
        return Request(struct.pack(">BH", 6, register.address) + register.encode(limit_a), 12)
    head = struct.pack(">BHHB", 16, register.address, register.words, 2 * register.words)
    return Request(head + register.encode(limit_a), 12)


class Workload(NamedTuple):
    """What the clients send, and how many they are."""

    passes: list[list[Request]]  # what each port is sent on each pass; the passes are repeated
    clients: int = CLIENTS


def workloads(profile: Profile) -> dict[str, Workload]:
    """The workloads for a make, by name."""
    poll = [read(block.function, block.address, block.words) for block in plans_for(profile).poll]
    block = [[read(3, 0, WORDS)]]
    return ({"read": Workload(block), "alone": Workload(block, 1)} if profile.name == "generic" else {}) | {
        "poll": Workload([poll]),
        "hold": Workload([[*poll, write_limit(profile, 12)]]),
        "steer": Workload([[*poll, write_limit(profile, limit_a)] for limit_a in (10, 14)]),
    }


async def serve_stock() -> None:
    """Run pymodbus's stock server in this process."""
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    tcp_ports = []
    for _ in range(LISTENERS):
        registers = [SimData(0, count=STOCK_REGISTERS, values=7, datatype=DataType.REGISTERS)]
        server = ModbusTcpServer(
            [SimDevice(n, registers) for n in range(1, UNITS + 1)], address=("127.0.0.1", 0)
        )
        await server.serve_forever(background=True)
        tcp_ports.append(server.transport.sockets[0].getsockname()[1])  # type: ignore[attr-defined]
    print(*tcp_ports, flush=True)
    await asyncio.sleep(STOCK_LIFE_S)


@contextmanager
def serving_stock() -> Iterator[Served]:
    """Start the stock server in a process of its own, and yield it."""
    command = [sys.executable, "-m", "benchmarks.serve_load"]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout
            tcp_ports = map(int, process.stdout.readline().split())
            chargers = [(tcp_port, unit) for tcp_port in tcp_ports for unit in range(1, UNITS + 1)]
            yield Served(psutil.Process(process.pid), chargers, "")
        finally:
            process.kill()


def frame(unit: int, request: Request) -> bytes:
    """A request with its Modbus TCP header."""
    return struct.pack(">HHHB", 1, 0, len(request.pdu) + 1, unit) + request.pdu


class Turn(NamedTuple):
    """What one server did in one turn."""

    answered: int
    seconds: float
    server_cpu_s: float


class Clients:
    """Connections to a server. Each has its own units, and takes up a turn where it left the last."""

    def __init__(self, server: Served, workload: Workload, stack: ExitStack) -> None:
        self._server = server
        self._selector = stack.enter_context(selectors.DefaultSelector())
        self.per_pass = 0  # requests of all clients together
        tcp_ports, per_listener = list(dict(server.chargers)), max(workload.clients // LISTENERS, 1)
        for client in range(workload.clients):
            tcp_port = tcp_ports[client % LISTENERS]
            units = [unit for at, unit in server.chargers if at == tcp_port][
                client // LISTENERS :: per_listener
            ]
            script = [
                (frame(unit, request), request.reply_bytes)
                for requests in workload.passes
                for unit in units
                for request in requests
            ]
            link = stack.enter_context(socket.create_connection(("127.0.0.1", tcp_port)))
            self._selector.register(link, selectors.EVENT_READ, (link, cycle(script)))
            self.per_pass += len(units) * len(workload.passes[0])

    def take_turn(self, at_least: int = 0) -> Turn:
        """Send requests for the length of a turn, and until `at_least` have been answered."""
        answered, began_s, cpu_s = 0, time.perf_counter(), sum(self._server.process.cpu_times()[:2])
        awaited_bytes = {}
        for link, script in (key.data for key in self._selector.get_map().values()):
            request, awaited_bytes[link] = next(script)
            link.sendall(request)
        while awaited_bytes:
            goes_on = time.perf_counter() - began_s < TURN_S or answered < at_least
            for key, _ in self._selector.select(10) or sys.exit("a request was not answered"):
                link, script = key.data
                if len(reply := link.recv(512)) != awaited_bytes.pop(link):
                    sys.exit(f"a request was answered with {reply.hex()}")
                answered += 1
                if goes_on:
                    request, awaited_bytes[link] = next(script)
                    link.sendall(request)
        seconds = time.perf_counter() - began_s
        return Turn(answered, seconds, sum(self._server.process.cpu_times()[:2]) - cpu_s)


def require_charging(station: Served, profile: Profile) -> None:
    """Exit unless a sample of the ports shows current."""
    current = plans_for(profile).currents[0]
    for tcp_port, unit in station.chargers[::50]:
        with socket.create_connection(("127.0.0.1", tcp_port)) as link:
            link.sendall(frame(unit, read(3, current.address, current.words)))
            if not current.number(link.recv(512)[9:]) > 0:
                sys.exit(f"unit {unit} of {profile.name} is not charging")


def compare(ours: Served, stock: Served, workload: Workload) -> dict[str, float]:
    """Return our rate under a workload, and its ratios to the stock server's."""
    with ExitStack() as stack:
        both = [Clients(server, workload, stack) for server in (ours, stock)]
        for clients in both:
            clients.take_turn(at_least=clients.per_pass)  # to warm up
        turns = [[clients.take_turn() for clients in both] for _ in range(TURNS)]
    our_turns, stock_turns = zip(*turns, strict=True)
    our_cpu_s, stock_cpu_s = (
        sum(turn.server_cpu_s for turn in each) / sum(turn.answered for turn in each)
        for each in (our_turns, stock_turns)
    )
    return {
        "per_s": statistics.median(turn.answered / turn.seconds for turn in our_turns),
        "ratio": statistics.median(a.answered / a.seconds / (b.answered / b.seconds) for a, b in turns),
        "cpu_ratio": stock_cpu_s / our_cpu_s,
    }


def measure() -> dict[str, float]:
    """Return the figures of every make and workload."""
    figures = {}
    with serving_stock() as stock:
        for profile in map(load_profile, MAKES):
            with serving("--ports", LISTENERS * UNITS, "--profile", profile.name) as ours:
                for kind, workload in workloads(profile).items():
                    for name, value in compare(ours, stock, workload).items():
                        figures[f"{profile.name}_{kind}_{name}"] = value
                    require_charging(ours, profile)
                figures[f"{profile.name}_mb"] = ours.process.memory_info().rss / 1e6
    return figures


if __name__ == "__main__":
    asyncio.run(serve_stock())
