"""Who may see the dashboard."""

import hmac
import ipaddress
from contextlib import suppress
from urllib.parse import urlsplit

from aiohttp import web

from streams.settings import Settings

_SETTING = "the setting http_token (HYBRIDCAST_HTTP_TOKEN)"


class RefusedError(Exception):
    """The request is refused, and no token would change that."""


class NoTokenError(Exception):
    """The token is missing or wrong."""


class Access:
    """A token that is set is always required. Without one, only a worker on loopback shows anything."""

    def __init__(self, settings: Settings) -> None:
        self._token = _bytes(settings.http_token.get_secret_value().strip()) if settings.http_token else b""
        self._on_loopback = _is_loopback(settings.http_host)
        self._cookie = f"{settings.prefix}-dashboard"
        # A cookie goes to every port of its host, so it holds a digest and not the token.
        self._cookie_value = hmac.new(self._token, self._cookie.encode(), "sha256").hexdigest()

    def check(self, request: web.Request) -> None:
        if self._token:
            scheme, _, token = request.headers.get("Authorization", "").partition(" ")
            has_cookie = hmac.compare_digest(_bytes(request.cookies.get(self._cookie, "")), self._cookie_value.encode())
            if not has_cookie and not (scheme.lower() == "bearer" and self._is_token(token)):
                raise NoTokenError(f"Send the token of {_SETTING} as `Authorization: Bearer TOKEN`.")
        elif not self._on_loopback:
            raise RefusedError(f"This worker listens off loopback, so its dashboard needs {_SETTING}.")
        # Any site can point its own name at 127.0.0.1, and a browser would then let it read what is here.
        elif not _is_loopback(_host(request)):
            raise RefusedError(f"Open the dashboard as localhost or 127.0.0.1; any other name needs {_SETTING}.")

    def admit(self, token: str, request: web.Request, response: web.Response) -> bool:
        """If this is the token, let the browser in until it is closed."""
        if not self._is_token(token):
            return False
        secure = request.headers.get("X-Forwarded-Proto") == "https"
        response.set_cookie(self._cookie, self._cookie_value, httponly=True, samesite="Lax", secure=secure)
        return True

    def _is_token(self, token: str) -> bool:
        return bool(self._token) and hmac.compare_digest(_bytes(token.strip()), self._token)


def _bytes(text: str) -> bytes:
    return text.encode(errors="backslashreplace")  # A header need not be UTF-8.


def _host(request: web.Request) -> str:
    try:
        return urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host.lower() == "localhost"
