"""A transport with no socket behind it, as a serial line has none."""

import asyncio

from charger_drivers.errors import LinkError
from charger_drivers.modbus.server.connection import ClientConnection


class MemoryStream(asyncio.Transport):
    """One end of a line. It delivers a byte at a time, and has no peer name."""

    def __init__(self, own, other):
        super().__init__()
        self.own, self.other, self.far_end, self.closed = own, other, None, False

    def write(self, data):
        for byte in data:
            asyncio.get_running_loop().call_soon(self.other.data_received, bytes([byte]))

    def is_closing(self):
        return self.closed

    def resume_reading(self):
        pass

    def abort(self):
        for end in (self, self.far_end):
            if not end.closed:
                end.closed = True
                asyncio.get_running_loop().call_soon(end.own.connection_lost, None)


class MemoryLine:
    """A `Transport` whose other end is a server connection to one endpoint."""

    name = "the line"

    def __init__(self, endpoint, context):
        self.endpoint, self.context = endpoint, context
        self.served = set()
        self.plugged_in = True

    async def connect(self, protocol, timeout_s):
        if not self.plugged_in:
            raise LinkError("the adapter is unplugged")
        server = ClientConnection(self.endpoint, self.context, self.served)
        near, far = MemoryStream(protocol, server), MemoryStream(server, protocol)
        near.far_end, far.far_end = far, near
        server.connection_made(far)
        protocol.connection_made(near)

    def unplug(self):
        self.plugged_in = False
        for connection in list(self.served):
            connection.reset()
