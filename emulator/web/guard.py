"""Access control. Requests must come from this machine's own pages and programs, or carry the token."""

from hmac import compare_digest

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from charger_drivers.addresses import is_loopback

_REPLY_HEADERS = {
    "content-security-policy": (
        "default-src 'self'; img-src 'self' data:; base-uri 'none'; "
        "form-action 'none'; frame-ancestors 'none'"
    ),
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}


def refusal(status: int, reason: str, headers: dict[str, str] | None = None) -> Response:
    """Return an error response with the reason in `detail`."""
    return JSONResponse({"detail": reason}, status, headers)


class Guard:
    """ASGI middleware that checks each request's host, origin and token, and adds security headers."""

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_REPLY_HEADERS)
            await send(message)

        answer = self._refusal_for(scope["path"], Headers(scope=scope)) or self._app
        await answer(scope, receive, send_with_headers)

    def _refusal_for(self, path: str, headers: Headers) -> Response | None:
        host, origin = headers.get("host", "").lower(), headers.get("origin")
        # A foreign site can point a name of its own at loopback, but it cannot know the token.
        if self._token is None and not is_loopback(f"http://{host}"):
            return refusal(403, f"The host '{host}' is not this machine. Use 127.0.0.1, or set a token.")
        if origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}"):
            return refusal(403, f"Requests from the origin '{origin}' are refused.")
        is_page = path == "/" or path.startswith("/assets/")  # these hold nothing of the station
        if self._token is not None and not is_page:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not compare_digest(given.strip().encode(), self._token.encode()):
                reason = "Send the token, as in 'Authorization: Bearer TOKEN'."
                return refusal(401, reason, {"www-authenticate": "Bearer"})
        return None
