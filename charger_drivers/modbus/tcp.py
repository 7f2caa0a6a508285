"""Modbus over TCP: the client's transport, and the server's sockets."""

import asyncio
import errno
import os
import socket
import struct
import sys
from contextlib import ExitStack, suppress

from charger_drivers.addresses import Address, format_endpoint
from charger_drivers.errors import LinkError

_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)


class TcpTransport:
    """Connections to the host and TCP port of an address."""

    def __init__(self, address: Address) -> None:
        self.name = address.endpoint
        self._address = address

    async def connect(self, protocol: asyncio.Protocol, timeout_s: float) -> None:
        """Connect `protocol`, or raise LinkError with the cause."""
        host, port = self._address.host, self._address.port
        try:
            async with asyncio.timeout(max(timeout_s, 1.0)):
                await asyncio.get_running_loop().create_connection(lambda: protocol, host, port)
        except TimeoutError:
            raise LinkError("the connection attempt timed out") from None
        except (socket.gaierror, UnicodeError):
            raise LinkError(f"the host name {host!r} is not known") from None
        except OSError as error:
            # A name with several addresses gives one error with no number that lists them all.
            if isinstance(error, ConnectionRefusedError) or f"Errno {errno.ECONNREFUSED}]" in str(error):
                raise LinkError("the connection was refused") from None
            raise LinkError(os.strerror(error.errno).lower() if error.errno else str(error)) from None


def bind(host: str, port: int) -> socket.socket:
    """A socket that holds a TCP port and refuses connections until it listens. Port 0 takes a free one."""
    with ExitStack() as on_failure:
        try:
            found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            family, kind, protocol, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
            bound = on_failure.enter_context(socket.socket(family, kind, protocol))
            # On Windows this flag would let two listeners share a port.
            if os.name == "posix":
                with suppress(OSError):
                    bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            bound.bind(address)
        except (OSError, UnicodeError) as error:
            raise cannot_listen(host, port, error) from None
        on_failure.pop_all()
    return bound


def cannot_listen(host: str, port: int, error: Exception) -> LinkError:
    """The error that tells a user why a TCP port cannot be had."""
    cause = {
        errno.EADDRINUSE: "the TCP port is already in use. Choose another",
        errno.EACCES: "permission denied. TCP ports below 1024 usually need privileges",
        errno.EADDRNOTAVAIL: "this machine does not have that address",
    }.get(getattr(error, "errno", 0), str(error))
    return LinkError(f"Cannot listen on {format_endpoint(host, port)}: {cause}.")


def abort_with_reset(stream: asyncio.Transport) -> None:
    """Close a stream at once. If it is a TCP connection, the other end sees a reset."""
    if (tcp_socket := stream.get_extra_info("socket")) is not None:
        with suppress(OSError):
            tcp_socket.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
    stream.abort()
