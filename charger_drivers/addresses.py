"""Where a device is: on the network, or on a serial line."""

import ipaddress
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Self, TypeAlias
from urllib.parse import urlsplit

from scenarios.errors import InputError

Framing: TypeAlias = Literal["tcp", "rtu"]
Parity: TypeAlias = Literal["none", "even", "odd"]

MODBUS_PORT = 502
_ENDPOINT = re.compile(r"(?:\[(?P<ipv6>[\w:.%]+)\]|(?P<name>[\w.-]+))(?::(?P<port>[0-9]{1,5}))?")
_WINDOWS_DEVICE = re.compile(r"(?i)(?:\\\\\.\\)?(COM[0-9]+):?|(\\\\\.\\.+)")
# The Modbus standard fixes the silent interval above 19200 baud.
_LEAST_SILENCE_S = 0.00175
# What RTU adds to the words of an exchange: a request of 8 bytes, and 5 bytes of the reply.
_OVERHEAD_BYTES = 13


@dataclass(frozen=True)
class LineSettings:
    """How a serial line is set. Modbus RTU always has eight data bits."""

    baud: int
    parity: Parity
    stop_bits: int

    @property
    def byte_s(self) -> float:
        """How long one byte takes, with its start, parity and stop bits."""
        return (9 + (self.parity != "none") + self.stop_bits) / self.baud

    @property
    def silence_s(self) -> float:
        """The silent interval that must come before each frame."""
        return max(3.5 * self.byte_s, _LEAST_SILENCE_S)

    def exchange_s(self, words: int) -> float:
        """How long a request and its reply occupy the line, if they carry this many words."""
        return (_OVERHEAD_BYTES + 2 * words) * self.byte_s + 2 * self.silence_s

    def __str__(self) -> str:
        return f"{self.baud} 8{self.parity[0].upper()}{self.stop_bits}"


@dataclass(frozen=True)
class Address:
    """A host and TCP port, the unit id behind it, and the framing that it speaks.

    On a serial line, `line` has its settings, `host` is the device's name and `port` is 0.
    """

    host: str
    port: int
    unit: int
    socket: int = 1  # which outlet behind this address, counted from 1
    framing: Framing = "tcp"
    line: LineSettings | None = None

    @classmethod
    def on_line(cls, device: str, line: LineSettings, unit: int, socket: int = 1) -> Self:
        """The address of a unit on a serial line."""
        return cls(device, 0, unit, socket, "rtu", line)

    @property
    def endpoint(self) -> str:
        """HOST:PORT or the serial device, which all devices on one connection have in common."""
        return self.host if self.line else format_endpoint(self.host, self.port)

    @property
    def endpoint_key(self) -> str:
        """The same for every spelling of one endpoint, such as a link to a serial device."""
        return os.path.realpath(self.host) if self.line and "/" in self.host else self.endpoint.lower()

    def __str__(self) -> str:
        return f"{self.endpoint} unit {self.unit}" + (f" socket {self.socket}" if self.socket > 1 else "")


def format_endpoint(host: str, port: int) -> str:
    """HOST:PORT, with an IPv6 address in brackets."""
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def is_loopback(place: str) -> bool:
    """Whether a URL or a HOST:PORT is on this machine, so that no other can reach or overhear it."""
    try:
        host = urlsplit(place if "://" in place else f"//{place}").hostname or ""
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def serial_device(text: str, folder: Path = Path()) -> str | None:
    """The serial device that an endpoint names, if it names one. A relative path starts from `folder`."""
    text = text.strip()
    if match := _WINDOWS_DEVICE.fullmatch(text):
        return match[2] or match[1].upper()
    if text.startswith("/"):
        return text
    path = folder / text
    try:
        is_path = text.startswith(("./", "../")) or path.is_char_device()
    except OSError:
        return None
    return str(path.absolute()) if is_path else None


def address_at(
    endpoint: str, unit: int, socket: int, framing: Framing, line: LineSettings, folder: Path = Path()
) -> Address:
    """The address at an endpoint as a user writes it. `framing` applies to TCP, and `line` to a device."""
    if device := serial_device(endpoint, folder):
        return Address.on_line(device, line, unit, socket)
    return Address(*parse_endpoint(endpoint), unit, socket, framing)


def parse_endpoint(text: str) -> tuple[str, int]:
    """Split HOST:PORT or [IPV6]:PORT. Without a port it is 502."""
    match = _ENDPOINT.fullmatch(text.strip())
    if not match or (match["name"] or "").isdigit():
        raise InputError(
            f"{text!r} is not an endpoint. Write HOST:PORT, as in 127.0.0.1:502, "
            "or a serial device, as in /dev/ttyUSB0 or COM3."
        )
    port = int(match["port"] or MODBUS_PORT)
    if not 1 <= port <= 65535:
        raise InputError(f"The TCP port in {text!r} must be between 1 and 65535.")
    return match["ipv6"] or match["name"], port
