"""Where a charger is on the network."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias

from charger_drivers.errors import ChargerSetupError

Framing: TypeAlias = Literal["tcp", "rtu"]

MODBUS_PORT = 502
_ENDPOINT = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<name>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")


@dataclass(frozen=True)
class Address:
    """A host and TCP port, the unit id behind it, and the framing that it speaks."""

    host: str
    port: int
    unit: int
    socket: int = 1  # which outlet behind this address, counted from 1
    framing: Framing = "tcp"

    @property
    def endpoint(self) -> str:
        """HOST:PORT, which all devices on one connection have in common."""
        return format_endpoint(self.host, self.port)

    def __str__(self) -> str:
        return f"{self.endpoint} unit {self.unit}" + (f" socket {self.socket}" if self.socket > 1 else "")


def format_endpoint(host: str, port: int) -> str:
    """HOST:PORT, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_endpoint(text: str) -> tuple[str, int]:
    """Split HOST:PORT or [IPV6]:PORT. Without a port it is 502."""
    match = _ENDPOINT.fullmatch(text.strip())
    if not match or (match["name"] or "").isdigit():
        raise ChargerSetupError(f"{text!r} is not an endpoint. Write HOST:PORT, as in 127.0.0.1:502.")
    port = int(match["port"] or MODBUS_PORT)
    if not 1 <= port <= 65535:
        raise ChargerSetupError(f"The TCP port in {text!r} must be between 1 and 65535.")
    return match["ipv6"] or match["name"], port
