"""The far end of a pseudo-terminal, and RTU frames from the standard, with none of the project's code."""

import asyncio
import os
import time


def framed(text):
    """Hexadecimal bytes with their checksum."""
    data, crc = bytes.fromhex(text), 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return data + crc.to_bytes(2, "little")


class Wire:
    """Raw bytes on a file descriptor. `heard` has what arrived and was not taken."""

    def __init__(self, descriptor):
        self.descriptor, self.heard, self.heard_at_s = descriptor, bytearray(), 0.0
        self._arrived = asyncio.Event()
        asyncio.get_running_loop().add_reader(descriptor, self._read)

    def _read(self):
        self.heard += os.read(self.descriptor, 4096)
        self.heard_at_s = time.perf_counter()
        self._arrived.set()

    def send(self, data):
        os.write(self.descriptor, data)

    async def take(self, count):
        while len(self.heard) < count:
            self._arrived.clear()
            await self._arrived.wait()
        data = bytes(self.heard[:count])
        del self.heard[:count]
        return data

    async def expect(self, request, reply):
        """Send a frame, and check that the next bytes are this reply."""
        self.send(framed(request))
        assert await self.take(len(framed(reply))) == framed(reply)

    async def close(self):
        if self.descriptor is not None:
            asyncio.get_running_loop().remove_reader(self.descriptor)
            os.close(self.descriptor)
            self.descriptor = None


class Adapter(Wire):
    """A serial device at `path`, which is there until it is closed."""

    def __init__(self, path):
        import tty

        own, self._terminal = os.openpty()
        tty.setraw(self._terminal)
        self.path = path
        path.symlink_to(os.ttyname(self._terminal))
        super().__init__(own)

    async def close(self):
        if self.descriptor is not None:
            self.path.unlink()
            os.close(self._terminal)
        await super().close()


def plug_into(device):
    return Wire(os.open(device, os.O_RDWR | os.O_NOCTTY))
