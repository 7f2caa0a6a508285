"""Where a charge point connects to."""

from dataclasses import dataclass
from urllib.parse import quote, urlsplit

from scenarios.errors import InputError


@dataclass(frozen=True)
class ChargePointAddress:
    """A connector of the charge point `identity`, which connects to the central system at `url`."""

    url: str  # without its query, which may hold a secret
    identity: str
    socket: int = 1  # the connector, counted from 1

    @property
    def endpoint(self) -> str:
        """The URL with the identity as the last part of its path."""
        return f"{self.url.rstrip('/')}/{quote(self.identity, safe='')}"

    def __str__(self) -> str:
        return f"{self.endpoint} connector {self.socket}"


def check_url(url: str) -> None:
    """Raise `InputError` unless charge points can connect to this. It may hold no password."""
    example = "Write it as in ws://127.0.0.1:9000/ocpp, without a charge point's id."
    if "@" in url.partition("?")[0]:
        raise InputError(
            "The central system's URL must not hold a user or password, because it is shown and logged. "
            "Give the password in the environment or in a file."
        )
    try:
        parts = urlsplit(url)
        usable = (
            url.startswith(("ws://", "wss://")) and parts.port != 0 and (parts.hostname or "").encode("idna")
        )
    except ValueError:
        usable = False
    if not usable or "#" in url or not url.isprintable() or " " in url:
        # It is not quoted, since no part of a malformed URL is known to be free of secrets.
        raise InputError(f"The central system's address is not a ws:// or wss:// URL. {example}")
