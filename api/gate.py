"""The checks that every request passes before a route, or its body, is looked at."""

import asyncio
import ipaddress
from collections.abc import Callable
from contextlib import suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from api.access import HOW_TO_SET_A_TOKEN, Access
from api.problems import LARGEST_BODY_BYTES, refusal
from api.settings import ApiSettings

# Plotly and Swagger UI write style attributes. No script runs but the files served from here.
_CONTENT_POLICY = (
    b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:;"
    b" object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_REPLY_HEADERS = [
    (b"content-security-policy", _CONTENT_POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
    (b"cache-control", b"no-cache"),
]
_READS = ("GET", "HEAD")
_DATA_PATHS = ("/api/", "/metrics")
_ALWAYS_OPEN = "/api/v1/access"
_TOO_LARGE = f"The body is too large; the limit is {LARGEST_BODY_BYTES} bytes."


class Gate:
    """ASGI middleware that checks Host, Origin, token and size, and hardens each reply.

    It calls `give_way` before each request, which may pause the server for a tick.
    """

    def __init__(
        self, app: ASGIApp, settings: ApiSettings, access: Access, give_way: Callable[[], None]
    ) -> None:
        self._app = app
        self._give_way = give_way
        self._access = access
        self._names = {"localhost", settings.address.host.lower(), *settings.allowed_hosts}
        self._is_remote = settings.allow_remote

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_hardened(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_REPLY_HEADERS]
            await send(message)

        self._give_way()
        with suppress(asyncio.CancelledError):  # a shutdown, which the server would log as a fault
            await (self._refusal(scope) or self._app)(scope, _limited(receive), send_hardened)

    def _refusal(self, scope: Scope) -> Response | None:
        headers, path = Headers(scope=scope), scope["path"]
        if not self._knows(headers.get("host", "")):
            return refusal(400, "This Host is not allowed; add its name to api.allowed_hosts.")
        if scope["method"] in _READS:
            is_data = path.startswith(_DATA_PATHS) and path != _ALWAYS_OPEN
            if not (is_data and self._access.token_for_reads):
                return None
        elif _is_cross_origin(headers):
            return refusal(403, "A page from another site may not change anything here.")
        if not self._access.token_is_set:
            return refusal(403, f"No token is set, so changes are refused; {HOW_TO_SET_A_TOKEN}.")
        if not self._access.admits(headers.get("authorization")):
            detail = "The token is missing or wrong; send the header Authorization: Bearer TOKEN."
            return refusal(401, detail, {"WWW-Authenticate": "Bearer"})
        is_too_large = int(headers.get("content-length", 0)) > LARGEST_BODY_BYTES
        return refusal(413, _TOO_LARGE) if is_too_large else None

    def _knows(self, host: str) -> bool:
        """A stranger can point a name of theirs at this machine, but not a numeric address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in self._names or ipaddress.ip_address(name).is_loopback or self._is_remote
        except ValueError:
            return False


def _limited(receive: Receive) -> Receive:
    """For a body that does not declare its length."""
    size = 0

    async def receive_within_limit() -> Message:
        nonlocal size
        message = await receive()
        size += len(message.get("body", b""))
        if size > LARGEST_BODY_BYTES:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return receive_within_limit


def _is_cross_origin(headers: Headers) -> bool:
    origin = headers.get("origin")
    is_foreign = origin is not None and origin.partition("://")[2] != headers["host"].lower()
    return is_foreign or headers.get("sec-fetch-site") in ("cross-site", "same-site")
