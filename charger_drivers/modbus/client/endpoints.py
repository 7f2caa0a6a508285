"""One link for each endpoint, which all chargers and meters behind it share."""

from collections.abc import Callable

from charger_drivers.addresses import Address
from charger_drivers.errors import ChargerSetupError
from charger_drivers.modbus.client.bus import BusConnection
from charger_drivers.modbus.client.connection import Connection
from charger_drivers.modbus.client.link import Link
from charger_drivers.modbus.tcp import TcpTransport
from charger_drivers.modbus.transport import Transport
from charger_drivers.registers.register_map import AnyMap

_EMULATED_WINDOW = 64


def connection_to(address: Address, timeout_s: float, transport: Transport | None = None) -> Connection:
    """A connection to the address's endpoint, which has not been opened."""
    if address.line is None:
        return Connection(transport or TcpTransport(address), address.framing, timeout_s)
    from charger_drivers.modbus.serial_line import SerialTransport

    return BusConnection(transport or SerialTransport(address.host, address.line), address.line, timeout_s)


class Endpoints:
    """Makes each link when the first device joins it. `link_ms` and `paced` are as for `ModbusDriver`."""

    def __init__(
        self,
        link_ms: Callable[[], int],
        *,
        paced: bool,
        timeout_s: float,
        transport_to: Callable[[Address], Transport] | None = None,
    ) -> None:
        self.paced = paced
        self._link_ms, self._timeout_s, self._transport_to = link_ms, timeout_s, transport_to
        self._links: dict[str, tuple[Address, Link]] = {}
        self._taken: set[tuple[str, int, int]] = set()

    def join(self, address: Address, profile: AnyMap, *, real: bool) -> Link:
        """The link for a device, which the caller adds to its `devices`. ChargerSetupError for a clash."""
        key = address.endpoint_key
        if key not in self._links:
            transport = self._transport_to(address) if self._transport_to else None
            connection = connection_to(address, self._timeout_s, transport)
            self._links[key] = address, Link(connection, _EMULATED_WINDOW, self._link_ms, paced=self.paced)
        first, link = self._links[key]
        if first.framing != address.framing:
            raise ChargerSetupError(f"{address.endpoint} is given both TCP and RTU framing.")
        if first.line != address.line:
            raise ChargerSetupError(
                f"{address.endpoint} is set to {first.line} for unit {first.unit} and to {address.line} for "
                f"unit {address.unit}. Give everything on one line the same baud, parity and stop_bits."
            )
        if (place := (key, *profile.locate(address))) in self._taken:
            raise ChargerSetupError(f"Two devices have the same address: {address}.")
        self._taken.add(place)
        if real or address.framing == "rtu":
            link.window = 1
        return link
