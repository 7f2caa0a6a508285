"""Opening a charge point's WebSocket, and saying why it could not be opened."""

import ssl
from base64 import b64encode

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import InvalidProxy, InvalidStatus, InvalidURI, WebSocketException
from websockets.frames import CloseCode
from websockets.typing import Subprotocol

from charger_drivers.ocpp.addresses import ChargePointAddress
from charger_drivers.ocpp.charge_point.options import ConnectionOptions
from charger_drivers.ocpp.frames import CLOSE_TIMEOUT_S, MOST_FRAME_BYTES, SUBPROTOCOL, printable
from charger_drivers.ocpp.peer import SILENT_LOGGER


class _Connect(connect):
    def process_redirect(self, exc: Exception) -> Exception | str:
        """Follow no redirect, so that the password goes only where the user said."""
        return exc


async def open_socket(
    url: str, identity: str, password: bytes, options: ConnectionOptions
) -> ClientConnection:
    """Connect to the central system. Raises ConnectionError, with the cause in a user's words."""
    credentials = b64encode(f"{identity}:".encode() + password).decode()
    base, mark, query = url.partition("?")
    try:
        socket = await _Connect(
            ChargePointAddress(base, identity).endpoint + mark + query,
            subprotocols=[Subprotocol(SUBPROTOCOL)],
            additional_headers={"Authorization": f"Basic {credentials}"} if password else None,
            ssl=options.tls,
            proxy=True if options.use_proxy else None,
            logger=SILENT_LOGGER,
            compression=None,
            ping_interval=None,
            open_timeout=options.timeout_s,
            close_timeout=CLOSE_TIMEOUT_S,
            max_size=MOST_FRAME_BYTES,
        )
    # A SOCKS proxy in the environment needs a package that may be missing.
    except (OSError, WebSocketException, ImportError) as error:
        raise ConnectionError(_cause(error)) from None
    if socket.subprotocol != SUBPROTOCOL:
        await socket.close(CloseCode.PROTOCOL_ERROR)
        raise ConnectionError(f"the server did not agree to the subprotocol {SUBPROTOCOL}")
    return socket


def _cause(error: Exception) -> str:
    if isinstance(error, InvalidStatus):
        code = error.response.status_code
        hint = {401: ", so check the password", 404: ", so check the URL and that it knows this id"}
        return f"the server answered HTTP {code}{hint.get(code, '')}"
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the server's certificate is not trusted ({error.verify_message}). See ocpp.ca_file"
    if isinstance(error, ConnectionRefusedError):
        return "nothing is listening there"
    if isinstance(error, InvalidURI | InvalidProxy):
        # Their full texts quote the URL, with any secret in it.
        return f"the URL or the proxy's address is not valid ({error.msg})"
    return printable(error, 200) or type(error).__name__
