"""A small OCPP 1.6J back office, which shares one feeder by the rules of controller.py beside it.

chargeloop check --ocpp ws://127.0.0.1:{port} \\
    --controller "python examples/back_office.py {addresses} --limit-a {limit_a} --port {port}"

It accepts every card. With --sessions it also writes each finished session to a CSV file.
"""

import csv
import json
import logging
import math
import time
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any

from controller import CHARGING, CONNECTED, NO_CAR, VOLTS, Port, argument_parser, control, wait_for_station
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import ServerConnection, serve

Payload = dict[str, Any]

CALL, RESULT = 2, 3
ANSWER_S = 2
FAULTED = 5
STATES = {
    **dict.fromkeys(("Preparing", "SuspendedEV", "SuspendedEVSE"), CONNECTED),
    **dict.fromkeys(("Available", "Finishing"), NO_CAR),
    "Charging": CHARGING,
}
ACCEPTED = {"idTagInfo": {"status": "Accepted"}}
NUMBERS = count(1)


class ChargePoint(Port):
    """A charge point with one connector. One thread reads its socket, and another controls it."""

    sessions: Path | None = None

    def __init__(self, first_phase: int) -> None:
        super().__init__(first_phase)
        self.socket: ServerConnection | None = None
        self.status, self.line_a, self.unit = "Available", [0.0] * 3, "A"
        self.answers: SimpleQueue[list[Any]] = SimpleQueue()
        self.starts: dict[int, Payload] = {}
        self.is_limited = False  # whether the charge point is known to have `limit_a`

    def talk(self, socket: ServerConnection) -> None:
        """Answer its calls, and pass its answers on, until it hangs up."""
        self.socket, self.is_limited = socket, False
        with suppress(ConnectionClosed):
            for text in socket:
                with suppress(ValueError):  # a frame that was cut short
                    kind, number, *rest = frame = json.loads(text)
                    if kind == CALL:
                        socket.send(json.dumps([RESULT, number, self.answer(*rest)]))
                    else:
                        self.answers.put(frame)
        if self.socket is socket:
            self.socket = None

    def answer(self, action: str, payload: Payload) -> Payload:
        now = datetime.now(UTC).isoformat(timespec="seconds")
        match action:
            case "BootNotification":
                self.is_limited = False
                return {"status": "Accepted", "currentTime": now, "interval": 60}
            case "Heartbeat":
                return {"currentTime": now}
            case "Authorize":
                return ACCEPTED
            case "StatusNotification" if payload["connectorId"]:
                self.status = payload["status"]
            case "MeterValues":
                samples = payload["meterValue"][-1]["sampledValue"]
                amps = {each.get("phase"): each["value"] for each in samples if each.get("unit") == "A"}
                self.line_a = [float(amps.get(line, math.nan)) for line in ("L1", "L2", "L3")]
                registers = [float(each["value"]) for each in samples if each.get("unit") == "Wh"]
                if registers and (start := self.starts.get(payload.get("transactionId", 0))):
                    self.charged_kwh = (registers[0] - start["meterStart"]) / 1000
            case "StartTransaction":
                # A start that is sent again gets the same id.
                number = next(
                    (each for each, start in self.starts.items() if start == payload), next(NUMBERS)
                )
                self.starts[number], self.charged_kwh = payload, 0.0
                return {"transactionId": number, **ACCEPTED}
            case "StopTransaction" if payload["transactionId"] in self.starts:
                self.bill(self.starts.pop(payload["transactionId"]), payload)
        return {}

    def bill(self, start: Payload, stop: Payload) -> None:
        if self.sessions:
            kwh = (stop["meterStop"] - start["meterStart"]) / 1000
            with self.sessions.open("a", encoding="utf-8", newline="") as file:
                csv.writer(file).writerow([start["idTag"], start["timestamp"], stop["timestamp"], kwh])

    def call(self, action: str, **payload: object) -> str | None:
        """The status in the answer. None if there is no proper answer in time."""
        number, give_up_s = str(next(NUMBERS)), time.monotonic() + ANSWER_S
        with suppress(ConnectionClosed, Empty):
            if socket := self.socket:
                socket.send(json.dumps([CALL, number, action, payload]))
                while (frame := self.answers.get(timeout=max(give_up_s - time.monotonic(), 0)))[1] != number:
                    pass
                return frame[2].get("status") if frame[0] == RESULT else None
        return None

    def read(self) -> None:
        # The second call is answered only after the values that the first one has asked for.
        asked = self.call("TriggerMessage", requestedMessage="MeterValues", connectorId=1)
        self.reachable = bool(asked and self.call("TriggerMessage", requestedMessage="StatusNotification"))
        if self.reachable:
            self.take(STATES.get(self.status, FAULTED), self.line_a)
        else:
            self.current_a = [0.0] * 3

    def send_limit(self, limit_a: float) -> bool:
        if limit_a == self.limit_a and self.is_limited:
            return True
        status = self.set_profile(limit_a)
        if status == "Rejected" and self.unit == "A":
            self.unit = "W"
            status = self.set_profile(limit_a)
        self.is_limited = status == "Accepted"
        self.limit_a = limit_a if self.is_limited else self.limit_a
        return self.is_limited

    def set_profile(self, limit_a: float, level: int = 0) -> str | None:
        period = {"startPeriod": 0, "limit": limit_a if self.unit == "A" else limit_a * 3 * VOLTS}
        profile = {
            "chargingProfileId": 1,
            "stackLevel": level,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Relative",
            "chargingSchedule": {"chargingRateUnit": self.unit, "chargingSchedulePeriod": [period]},
        }
        return self.call("SetChargingProfile", connectorId=0, csChargingProfiles=profile)

    def interrupt_pilot(self) -> None:
        self.call("Reset", type="Hard")


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--port", type=int, default=9000, help="the TCP port to listen on")
    parser.add_argument("--sessions", type=Path, help="a CSV file for the finished sessions")
    arguments = wait_for_station(parser)
    logging.getLogger("websockets").setLevel(logging.CRITICAL)
    if arguments.sessions:
        ChargePoint.sessions = arguments.sessions
        arguments.sessions.write_text("vehicle,arrival,departure,energy_kwh\n", encoding="utf-8")
    rows = csv.DictReader(arguments.addresses.read_text("utf-8").splitlines())
    points = {row["endpoint"].rpartition("/")[2]: ChargePoint(number % 3) for number, row in enumerate(rows)}

    def welcome(socket: ServerConnection) -> None:
        if socket.request and (point := points.get(socket.request.path.rpartition("/")[2])):
            point.talk(socket)

    with serve(welcome, "127.0.0.1", arguments.port, subprotocols=["ocpp1.6"]) as server:  # type: ignore[list-item]
        Thread(target=server.serve_forever, daemon=True).start()
        while not any(point.socket for point in points.values()):
            time.sleep(0.05)
        control(list(points.values()), arguments)


if __name__ == "__main__":
    main()
