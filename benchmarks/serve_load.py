"""Requests a second from `serve` with 900 live ports, beside pymodbus's stock server with static registers.

Both spread 900 units over four listeners. This process sends reads of 20 registers as prepared
bytes, one in flight on each of eight connections. Its own share of a core shows that it is not the limit.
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

import psutil

from benchmarks.processes import ROOT, Served, serving

LISTENERS, UNITS, WORDS = 4, 225, 20
ROUNDS, ROUND_S = 3, 3.0


async def serve_stock() -> None:
    """Run pymodbus's stock server in this process."""
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import DataType, SimData, SimDevice

    tcp_ports = []
    for _ in range(LISTENERS):
        registers = [SimData(0, count=100, values=7, datatype=DataType.REGISTERS)]
        server = ModbusTcpServer(
            [SimDevice(n, registers) for n in range(1, UNITS + 1)], address=("127.0.0.1", 0)
        )
        await server.serve_forever(background=True)
        tcp_ports.append(server.transport.sockets[0].getsockname()[1])  # type: ignore[attr-defined]
    print(*tcp_ports, flush=True)
    await asyncio.sleep(10 * ROUNDS * ROUND_S)


@contextmanager
def serving_stock() -> Iterator[Served]:
    """Start the stock server in a process of its own, and yield it."""
    with subprocess.Popen(
        [sys.executable, "-m", __name__], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        try:
            assert process.stdout
            tcp_ports = map(int, process.stdout.readline().split())
            chargers = [(tcp_port, unit) for tcp_port in tcp_ports for unit in range(1, UNITS + 1)]
            yield Served(psutil.Process(process.pid), chargers, "")
        finally:
            process.kill()


def load(station: Served) -> tuple[float, float]:
    """Requests a second, and the share of a core that sending them took."""
    with ExitStack() as stack:
        selector = stack.enter_context(selectors.DefaultSelector())
        for tcp_port in 2 * list(dict(station.chargers)):
            link = stack.enter_context(socket.create_connection(("127.0.0.1", tcp_port)))
            units = [unit for at, unit in station.chargers if at == tcp_port]
            requests = cycle([struct.pack(">HHHBBHH", 1, 0, 6, unit, 3, 0, WORDS) for unit in units])
            selector.register(link, selectors.EVENT_READ, (link, requests))
            link.sendall(next(requests))
        answered, began_s, cpu_s = 0, time.perf_counter(), time.process_time()
        while (elapsed_s := time.perf_counter() - began_s) < ROUND_S:
            for key, _ in selector.select(1):
                link, requests = key.data
                if len(reply := link.recv(256)) != 9 + 2 * WORDS:
                    sys.exit(f"a read was answered with {reply.hex()}")
                answered += 1
                link.sendall(next(requests))
        return answered / elapsed_s, (time.process_time() - cpu_s) / elapsed_s


def measure() -> dict[str, float]:
    """Return the figures of both servers under the same load."""
    with serving("--ports", LISTENERS * UNITS) as ours, serving_stock() as stock:
        rounds = [(*load(ours), *load(stock)) for _ in range(ROUNDS)]
        our_mb, stock_mb = (each.process.memory_info().rss / 1e6 for each in (ours, stock))
    our_rate, client_share, stock_rate, _ = map(statistics.median, zip(*rounds, strict=True))
    return {
        "chargeloop_per_s": our_rate,
        "pymodbus_per_s": stock_rate,
        "ratio": our_rate / stock_rate,
        "client_share_of_a_core": client_share,
        "chargeloop_mb": our_mb,
        "pymodbus_mb": stock_mb,
    }


if __name__ == "__main__":
    asyncio.run(serve_stock())
