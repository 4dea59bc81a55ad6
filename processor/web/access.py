"""Who may see the console."""

import base64
import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from processor.config.model import Http


class AccessControl:
    """Checks a request's token or, on loopback, its host name."""

    def __init__(self, http: Http, bound_to: str) -> None:
        # A secret read from a file often ends in a newline, which nobody can type.
        self._token = http.token.get_secret_value().strip().encode() if http.token else None
        self._names = {"localhost", http.host.lower(), _host_of(http.advertise or "")} - {""}
        self._on_loopback = _is_loopback(bound_to)

    @property
    def is_public(self) -> bool:
        return self._token is None and not self._on_loopback

    def credentials(self) -> dict[str, str]:
        """Headers that another worker with the same token accepts."""
        if self._token is None:
            return {}
        return {"Authorization": f"Basic {base64.b64encode(b':' + self._token).decode()}"}

    def check(self, request: web.Request) -> None:
        if self._token is not None:
            offered = _offered(request.headers.get("Authorization", ""))
            if not offered or not hmac.compare_digest(offered, self._token):
                raise web.HTTPUnauthorized(
                    text="this console needs its token: as the password, with any user name, "
                    "or in the header 'Authorization: Bearer TOKEN'",
                    headers={"WWW-Authenticate": 'Basic realm="tocsin", charset="UTF-8"'},
                )
        elif self._on_loopback:
            # Any web page can point a name of its own at 127.0.0.1, and then read what answers there.
            host = _host_of(f"//{request.headers.get('Host', '')}")
            if host not in self._names and not _is_loopback(host):
                raise web.HTTPForbidden(
                    text="this console answers only as localhost; to use another name, "
                    "set http.token or http.advertise"
                )


def _offered(authorization: str) -> bytes:
    scheme, _, rest = authorization.encode(errors="surrogateescape").partition(b" ")
    if scheme.lower() != b"basic":
        return rest.strip() if scheme.lower() == b"bearer" else b""
    try:
        return base64.b64decode(rest).partition(b":")[2].strip()
    except ValueError:
        return b""


def _host_of(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return False
