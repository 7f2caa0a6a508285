"""Modbus on a serial line: a device or a pseudo-terminal as an asyncio stream.

Threads do the reading and writing, because Windows cannot wait for a serial device in an event loop.
"""

import asyncio
import errno
import os
import re
import selectors
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, TypeAlias

import serial

from charger_drivers.addresses import LineSettings
from charger_drivers.errors import LinkError
from scenarios.errors import InputError

if sys.platform == "win32":
    _SettingError = ValueError
else:
    import termios
    import tty

    _SettingError = termios.error

# USB adapters hold bytes back for up to 16 ms, so a gap shorter than this does not show that a frame ended.
_SURE_SILENCE_S = 0.05
_LONGEST_FRAME_BYTES = 256
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_CAUSES = {
    errno.ENOENT: "there is no such device; is the adapter plugged in?",
    errno.EACCES: "permission denied; on Linux, join the group that owns the device, such as dialout",
    errno.EAGAIN: "another program is using it",
    errno.EBUSY: "another program is using it",
    errno.EISDIR: "it is not a serial device",
}


def _receive(descriptor: int, timeout_s: float) -> bytes:
    """What arrives in this time. `select` takes no descriptor from 1024 on, but macOS polls no device."""
    with selectors.PollSelector() if sys.platform == "linux" else selectors.SelectSelector() as selector:
        selector.register(descriptor, selectors.EVENT_READ)
        if not selector.select(timeout_s):
            return b""
    if not (data := os.read(descriptor, 4096)):
        raise OSError(errno.ENODEV, "the device has gone")
    return data


def _send(descriptor: int, data: bytes) -> None:
    with suppress(BlockingIOError):  # Nobody reads the other end of a virtual line.
        os.write(descriptor, data)


class SerialDevice:
    """A serial adapter, or the terminal end of a pseudo-terminal. LinkError says why it cannot be opened."""

    def __init__(self, name: str, line: LineSettings) -> None:
        self._port = port = serial.Serial(
            None,
            line.baud,
            parity=_PARITIES[line.parity],
            stopbits=line.stop_bits,
            timeout=max(line.silence_s, _SURE_SILENCE_S),
            write_timeout=1 + _LONGEST_FRAME_BYTES * line.byte_s,
            exclusive=True,
        )
        port.port = name
        try:
            try:
                port.open()
            except _SettingError:
                if not is_pseudo_terminal(name):
                    raise
                port.parity = serial.PARITY_NONE  # Linux may refuse a parity bit, which these do not carry.
                port.open()
        except OSError as error:
            raise LinkError(_why_not_opened(error)) from None
        except (ValueError, NotImplementedError, _SettingError):
            raise LinkError(f"it cannot be set to {line}") from None

    def receive(self) -> bytes:
        """What has arrived, or nothing once the line has been silent for longer than any gap in a frame."""
        if sys.platform != "win32":  # pyserial would wait with `select`.
            return _receive(self._port.fileno(), self._port.timeout or 0)
        return self._port.read(self._port.in_waiting or 1)

    def send(self, data: bytes) -> None:
        if sys.platform != "win32":
            _send(self._port.fileno(), data)
            return
        with suppress(serial.SerialTimeoutException):  # Nobody reads the other end of a virtual line.
            self._port.write(data)

    def close(self) -> None:
        self._port.close()


def is_pseudo_terminal(name: str) -> bool:
    """Whether a device is a pseudo-terminal of Linux or macOS, on which settings have no effect."""
    return os.name == "posix" and bool(re.fullmatch(r"/dev/(pts/|ttys)[0-9]+", os.path.realpath(name)))


def _why_not_opened(error: OSError) -> str:
    text = str(error)  # On Windows, and for a file that is no terminal, pyserial gives only text.
    if "Could not configure" in text:
        return _CAUSES[errno.EISDIR]
    if "FileNotFoundError" in text or "PermissionError" in text:
        return _CAUSES[errno.ENOENT if "FileNotFoundError" in text else errno.EBUSY]
    return _CAUSES.get(error.errno or 0) or (os.strerror(error.errno).lower() if error.errno else text)


class PseudoTerminal:
    """A new pseudo-terminal, which other programs open as the serial device `name`."""

    name: str
    _own: int
    _terminal: int

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError(
                "Windows has no pseudo-terminals. Make a pair of virtual ports, as com0com does, and give "
                "one of them, as in --serial COM5."
            )
        # The terminal end is held open too, so that the line stays up between clients.
        self._own, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        os.set_blocking(self._own, False)
        self.name = os.ttyname(self._terminal)

    def receive(self) -> bytes:
        if data := _receive(self._own, _SURE_SILENCE_S):
            self._reset_speed()
        return data

    def send(self, data: bytes) -> None:
        _send(self._own, data)

    def close(self) -> None:
        os.close(self._own)
        os.close(self._terminal)

    def _reset_speed(self) -> None:
        """Change the speed, since Linux refuses a client's request for parity if it changes nothing else."""
        if sys.platform == "linux":
            settings = termios.tcgetattr(self._terminal)
            if settings[tty.OSPEED] != termios.B50:
                settings[tty.ISPEED] = settings[tty.OSPEED] = termios.B50
                termios.tcsetattr(self._terminal, termios.TCSANOW, settings)


# An open serial device. Its methods block, and raise OSError once it has gone.
LineEnd: TypeAlias = SerialDevice | PseudoTerminal


class SerialStream(asyncio.Transport):
    """Each write is one frame, and is sent after a silent interval. `on_silence` follows each burst."""

    def __init__(
        self,
        end: LineEnd,
        name: str,
        line: LineSettings,
        protocol: asyncio.Protocol,
        on_silence: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__({"peername": name})
        self._end, self._line, self._protocol, self._on_silence = end, line, protocol, on_silence
        self._loop = asyncio.get_running_loop()
        self._unsent: SimpleQueue[bytes] = SimpleQueue()
        self._closing = threading.Event()
        self._error: Exception | None = None
        self._busy_until_s = time.perf_counter()
        protocol.connection_made(self)
        self._sender = threading.Thread(target=self._send, name=f"write {name}", daemon=True)
        self._sender.start()
        threading.Thread(target=self._receive, name=f"read {name}", daemon=True).start()

    def write(self, data: bytes | bytearray | memoryview) -> None:
        if data:
            self._unsent.put(bytes(data))

    def is_closing(self) -> bool:
        return self._closing.is_set()

    def close(self) -> None:
        """Drop what has not been sent. The protocol is told once the device has been given up."""
        self._closing.set()
        self._unsent.put(b"")

    abort = close

    def pause_reading(self) -> None:
        """Do nothing, since a bus has no flow control."""

    resume_reading = pause_reading

    def _receive(self) -> None:
        in_burst = False
        try:
            while not self._closing.is_set():
                if data := self._end.receive():
                    self._busy_until_s = time.perf_counter()
                    self._post(self._protocol.data_received, data)
                elif in_burst:
                    self._post(self._on_silence)
                in_burst = bool(data)
        except (OSError, ValueError, _SettingError) as error:
            self._error = error
        finally:
            self.close()
            self._sender.join()
            with suppress(OSError):
                self._end.close()
            self._post(self._protocol.connection_lost, self._error)

    def _send(self) -> None:
        line = self._line
        try:
            while frame := self._unsent.get():
                # On a line that is never silent, the frame goes out all the same.
                latest_s = time.perf_counter() + line.silence_s + _LONGEST_FRAME_BYTES * line.byte_s
                while time.perf_counter() < min(self._busy_until_s + line.silence_s, latest_s):
                    time.sleep(line.silence_s / 2)
                if self._closing.is_set():
                    return
                self._busy_until_s = time.perf_counter() + len(frame) * line.byte_s
                self._end.send(frame)
        except (OSError, ValueError) as error:
            self._error = error
            self._closing.set()

    def _post(self, callback: Callable[..., None], *arguments: Any) -> None:
        with suppress(RuntimeError):  # The loop has been closed.
            self._loop.call_soon_threadsafe(callback, *arguments)


class SerialTransport:
    """Opens a serial device for a client's connection."""

    def __init__(self, device: str, line: LineSettings) -> None:
        self.name = device
        self._line = line

    async def connect(self, protocol: asyncio.Protocol, timeout_s: float) -> None:
        """Open the device for `protocol`, or raise LinkError with the cause."""
        SerialStream(SerialDevice(self.name, self._line), self.name, self._line, protocol)
