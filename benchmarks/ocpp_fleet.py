"""Whether 1,000 OCPP charge points that report every 10 s keep pace, and in how much memory.

`serve --ocpp` runs in a process of its own, with a car charging at each port. This process is the central
system. It answers every call, and gives each charge point a new limit once a minute. They are measured for
two minutes, once all have their transactions. A sample's lateness runs from when it was due to its arrival.
"""

import asyncio
import json
import time
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import UTC, datetime
from itertools import count
from typing import Any

import numpy as np
import psutil
from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.typing import Subprotocol

from benchmarks.processes import serving
from charger_drivers.descriptors import require_descriptors

INTERVAL_S = 10
LIMIT_EVERY_S = 60
LONGEST_START_S = 120


class CentralSystem:
    """Accepts everything, and notes when each sample was due and when it came."""

    def __init__(self) -> None:
        self.sockets: list[ServerConnection] = []
        self.started_s: dict[int, float] = {}
        self.samples: list[tuple[float, float]] = []
        self.answers: Counter[str] = Counter()
        self._ids = count(1)

    async def converse(self, socket: ServerConnection) -> None:
        """Serve one charge point."""
        self.sockets.append(socket)
        with suppress(ConnectionClosed):
            async for text in socket:
                kind, call_id, *rest = json.loads(text)
                if kind == 2:
                    await socket.send(json.dumps([3, call_id, self._answer(*rest)]))
                else:
                    self.answers[rest[0]["status"] if kind == 3 else "error"] += 1

    async def steer(self) -> None:
        """Change each limit in turn, for ever."""
        began_s, sockets = time.monotonic(), list(self.sockets)
        for number in count():
            await asyncio.sleep(began_s + number * LIMIT_EVERY_S / len(sockets) - time.monotonic())
            period = {"startPeriod": 0, "limit": 6 + number // len(sockets) % 10}
            profile = {
                "chargingProfileId": 1,
                "stackLevel": 0,
                "chargingProfilePurpose": "TxDefaultProfile",
                "chargingProfileKind": "Relative",
                "chargingSchedule": {"chargingRateUnit": "A", "chargingSchedulePeriod": [period]},
            }
            call = [2, str(number), "SetChargingProfile", {"connectorId": 1, "csChargingProfiles": profile}]
            await sockets[number % len(sockets)].send(json.dumps(call))

    def _answer(self, action: str, payload: dict[str, Any]) -> dict[str, object]:
        now, card = datetime.now(UTC), {"idTagInfo": {"status": "Accepted"}}
        match action:
            case "BootNotification":
                return {"status": "Accepted", "interval": 60, "currentTime": now.isoformat()}
            case "Heartbeat":
                return {"currentTime": now.isoformat()}
            case "Authorize":
                return dict(card)
            case "StartTransaction":
                self.started_s[number := next(self._ids)] = _seconds(payload["timestamp"])
                return {**card, "transactionId": number}
            case "MeterValues":
                taken_s = _seconds(payload["meterValue"][0]["timestamp"])
                due_s = taken_s - round(taken_s - self.started_s[payload["transactionId"]], 3) % INTERVAL_S
                self.samples.append((due_s, now.timestamp()))
        return {}


def measure(boxes: int = 1000, seconds: int = 120) -> dict[str, float]:
    """Run the case. `seconds` is a multiple of the interval."""
    require_descriptors(boxes, f"{boxes} connections", preferred=2 * boxes)
    return asyncio.run(_measure(boxes, seconds))


async def _measure(boxes: int, seconds: int) -> dict[str, float]:
    central = CentralSystem()
    protocols = [Subprotocol("ocpp1.6")]
    async with serve(central.converse, "127.0.0.1", 0, subprotocols=protocols, close_timeout=1) as server:
        url = f"ws://127.0.0.1:{next(iter(server.sockets)).getsockname()[1]}"
        interval = f"ocpp.configuration.MeterValueSampleInterval={INTERVAL_S}"
        with ExitStack() as stack:
            started = serving("--ocpp", url, "--ports", boxes, "--set", interval)
            process = (await asyncio.to_thread(stack.enter_context, started)).process
            listening_s = time.time()
            async with asyncio.timeout(LONGEST_START_S):
                while len(central.started_s) < boxes:
                    await asyncio.sleep(0.05)
            steering = asyncio.create_task(central.steer())
            began_s, used_s, peak_mb = time.time(), _processor_s(process), 0.0
            # A further interval lets the last samples arrive, however late.
            while time.time() < began_s + seconds + INTERVAL_S:
                await asyncio.sleep(0.5)
                peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
            cores = (_processor_s(process) - used_s) / (time.time() - began_s)
            steering.cancel()

    late_s = np.array([came - due for due, came in central.samples if began_s < due <= began_s + seconds])
    return {
        "all_charging_after_s": began_s - listening_s,
        "samples_due": boxes * seconds / INTERVAL_S,
        "samples_received": len(late_s),
        "late_median_ms": float(np.median(late_s)) * 1000,
        "late_99th_percentile_ms": float(np.percentile(late_s, 99)) * 1000,
        "late_worst_ms": float(late_s.max()) * 1000,
        "limits_accepted": central.answers.pop("Accepted", 0),
        "limits_refused": central.answers.total(),
        "reconnections": len(central.sockets) - boxes,
        "cores_used": cores,
        "peak_mb": peak_mb,
    }


def _seconds(timestamp: str) -> float:
    return datetime.fromisoformat(timestamp).timestamp()


def _processor_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])
