"""Central systems for the tests, which share no code with ours."""

import json
import queue
import threading
from contextlib import suppress
from decimal import Decimal
from functools import cache
from importlib.resources import files
from itertools import count
from pathlib import Path

from jsonschema import Draft4Validator
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

PATIENCE_S = 60
NOW = "2026-01-07T12:00:00Z"
ENERGY = "Energy.Active.Import.Register"
ACCEPTED = {"idTagInfo": {"status": "Accepted"}}


@cache
def _validator(name):
    schema = files("ocpp.v16").joinpath(f"schemas/{name}.json").read_text(encoding="utf-8-sig")
    return Draft4Validator(json.loads(schema, parse_float=Decimal))


class Office:
    """Records each call of each charge point, and notes in `invalid` whatever fails its schema."""

    def __init__(self):
        self.received, self.invalid = [], []
        self._replies, self._changed = queue.Queue(), threading.Condition()

    def wait_until(self, condition):
        with self._changed:
            assert self._changed.wait_for(condition, PATIENCE_S), self.received

    def payloads(self, action, identity=None):
        return [each for who, name, each in self.received if name == action and identity in (None, who)]

    def actions(self):
        """Each call's action, or for a status notification the connector and the status."""
        return [
            f"{each['connectorId']} {each['status']}" if name == "StatusNotification" else name
            for _, name, each in self.received
        ]

    def status_of(self, action, identity="CP1", **payload):
        return self.call(action, identity, **payload)["status"]

    def set_profile(self, connector, fields, identity="CP1"):
        return self.status_of(
            "SetChargingProfile", identity, connectorId=connector, csChargingProfiles=fields
        )

    def configure(self, key, value):
        return self.status_of("ChangeConfiguration", key=key, value=str(value))

    def key(self, name):
        return self.call("GetConfiguration", key=[name])["configurationKey"][0]["value"]

    def triggered(self, action, **payload):
        before = len(self.payloads(action))
        assert self.status_of("TriggerMessage", requestedMessage=action, **payload) == "Accepted"
        self.wait_until(lambda: len(self.payloads(action)) > before)
        return self.payloads(action)[before]


class StrictOffice(Office):
    """The npm package ocpp-rpc in strict mode, which has schemas and a validator of its own."""

    def __init__(self, node):
        super().__init__()
        self._process = node(Path(__file__).with_name("strict_office.js"))
        self.url = f"ws://127.0.0.1:{int(self._process.stdout.readline())}/ocpp"
        self._thread = threading.Thread(target=self._read)
        self._thread.start()

    def close(self):
        self._process.stdin.close()
        self._thread.join()

    def call(self, action, identity="CP1", **payload):
        """The result of a call, or the code of its error."""
        print(json.dumps([identity, action, payload]), file=self._process.stdin, flush=True)
        return self._replies.get(timeout=PATIENCE_S)

    def _read(self):
        keep = {"call": self.received.append, "invalid": self.invalid.append, "reply": self._replies.put}
        for kind, content in map(json.loads, self._process.stdout):
            with self._changed:
                keep[kind](content)
                self._changed.notify_all()


class BackOffice(Office):
    """A central system that the test scripts.

    `answers` holds a result for an action, or a function of the payload. A text is sent as an error code.
    """

    def __init__(self, **options):
        super().__init__()
        numbers = count(101)
        self.answers = {
            "BootNotification": {"status": "Accepted", "interval": 86_400, "currentTime": NOW},
            "Heartbeat": {"currentTime": NOW},
            "Authorize": ACCEPTED,
            "StartTransaction": lambda _: ACCEPTED | {"transactionId": next(numbers)},
        }
        self.on_connect = None
        self.requests, self.sockets = [], {}
        self._server = serve(
            self._converse, "127.0.0.1", 0, **{"subprotocols": ["ocpp1.6"], "close_timeout": 1} | options
        )
        self.url = (
            f"{'wss' if 'ssl' in options else 'ws'}://127.0.0.1:{self._server.socket.getsockname()[1]}/ocpp"
        )
        self._thread = threading.Thread(target=self._server.serve_forever)
        self._thread.start()

    def close(self):
        self._server.shutdown()
        self._thread.join()

    def send(self, text, identity="CP1"):
        self.sockets[identity].send(text)

    def reply(self):
        """The next frame that is not a call, as text. It is None if the connection closed instead."""
        return self._replies.get(timeout=PATIENCE_S)

    def call(self, action, identity="CP1", **payload):
        """The result of a call, or the code of its error."""
        while not self._replies.empty():
            self._replies.get()
        self.send(json.dumps([2, "call", action, payload]), identity)
        while (text := self.reply()) is None:
            pass
        kind, call_id, result, *_ = json.loads(text)
        assert call_id == "call"
        if kind == 3:
            self._check(f"{action}Response", text, 2)
        return result

    def _converse(self, socket):
        identity = socket.request.path.rpartition("/")[2]
        with self._changed:
            self.sockets[identity] = socket
            self.requests.append(socket.request)
            self._changed.notify_all()
        with suppress(ConnectionClosed):
            if self.on_connect:
                self.on_connect(socket)
            for text in socket:
                if text.startswith("[2"):
                    self._answer(socket, identity, text)
                else:
                    self._replies.put(text)
        self._replies.put(None)

    def _answer(self, socket, identity, text):
        _, call_id, action, payload = json.loads(text)
        self._check(action, text, 3)
        answer = self.answers.get(action, {})
        with self._changed:
            self.received.append((identity, action, payload))
            answer = answer(payload) if callable(answer) else answer
            if answer is not None:
                socket.send(
                    json.dumps(
                        [4, call_id, answer, "", {}] if isinstance(answer, str) else [3, call_id, answer]
                    )
                )
            self._changed.notify_all()

    def _check(self, name, text, index):
        errors = _validator(name).iter_errors(json.loads(text, parse_float=Decimal)[index])
        self.invalid += [f"{name}: {error.message}" for error in errors]


def values(message):
    """The first group of a MeterValues, by measurand and phase."""
    return {
        " ".join(filter(None, (each["measurand"], each.get("phase")))): float(each["value"])
        for each in message["meterValue"][0]["sampledValue"]
    }
