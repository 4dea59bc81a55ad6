"""Who may see the console, and who may give commands through it."""

import base64
import hmac
from ipaddress import IPv4Address, IPv6Address, ip_address
from urllib.parse import urlsplit

from aiohttp import web

from processor.config import Config
from processor.web import signing

# Nobody can register these in the public DNS. The last two are Kubernetes' names for a service.
_PRIVATE_DOMAINS = (".internal", ".home.arpa", ".svc", ".cluster.local")


class AccessControl:
    """Checks a request's token or signature or, where no token is set, its host name."""

    def __init__(self, config: Config, url: str, bound_to: str) -> None:
        """`url` is where the other workers reach this one, and `bound_to` the address that it listens on."""
        http = config.http
        # A secret read from a file often ends in a newline, which nobody can type.
        self._token = http.token.get_secret_value().strip().encode() if http.token else None
        self.signer = None if self._token is None else signing.Signer(self._token, config.name)
        names = (http.host, _host_of(url), _host_of(http.advertise or ""), *http.allowed_hosts)
        self._names = {name.lower().rstrip(".") for name in names} - {""}
        self._url, self._on_loopback = url, _is_loopback(bound_to)

    @property
    def is_public(self) -> bool:
        return self._token is None and not self._on_loopback

    def check(self, request: web.Request) -> None:
        if self._token is None:
            if not self._answers_as(_asked_host(request)):
                raise web.HTTPForbidden(
                    text="this console does not answer to that host name; "
                    "add it to http.allowed_hosts, or set http.token"
                )
        elif self.signer and signing.HEADER in request.headers and request.path.startswith("/peer/"):
            signature = request.headers[signing.HEADER]
            if fault := self.signer.fault(signature, self._url, request.path, request.query):
                raise web.HTTPUnauthorized(text=f"the signature is {fault}")
        else:
            offered = _login(request)[1]
            if not offered or not hmac.compare_digest(offered, self._token):
                raise web.HTTPUnauthorized(
                    text="this console needs its token: as the password, with any user name, "
                    "or in the header 'Authorization: Bearer TOKEN'",
                    headers={"WWW-Authenticate": 'Basic realm="tocsin", charset="UTF-8"'},
                )

    def check_command(self, request: web.Request) -> None:
        """After `check`. A browser sends a login by itself, whichever page makes the request."""
        if self._token is None and not (self._on_loopback and _is_local(request)):
            raise web.HTTPForbidden(
                text="commands need http.token, unless the console listens on loopback "
                "and is opened as localhost"
            )
        origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site")
        own = origin is None or origin.lower().partition("://")[2] == request.host.lower()
        # A proxy may change the Host header. Where there is a token, the browser's own word then counts.
        if site not in (None, "same-origin") or not (own or (site and self._token is not None)):
            raise web.HTTPForbidden(text="commands are not accepted from a page of another origin")

    def _answers_as(self, host: str) -> bool:
        """Any web page can point a public name of its own at this port, and then read what answers there."""
        if host in self._names or _is_loopback(host):
            return True
        if self._on_loopback or not host:
            return False
        return _address(host) is not None or "." not in host or host.endswith(_PRIVATE_DOMAINS)


def user_of(request: web.Request) -> str:
    """The user name of a Basic login, which nothing checks."""
    return _login(request)[0].decode(errors="replace").strip()


def _is_local(request: web.Request) -> bool:
    proxied = "Forwarded" in request.headers or "X-Forwarded-For" in request.headers
    return _is_loopback(_asked_host(request)) and not proxied


def _asked_host(request: web.Request) -> str:
    host = _host_of(f"//{request.headers.get('Host', '')}")
    # With a final dot, a single word is a top-level domain rather than a local name.
    return host.rstrip(".") if host.count(".") > 1 else host


def _login(request: web.Request) -> tuple[bytes, bytes]:
    """The user name and the token that a request offers."""
    scheme, _, rest = (
        request.headers.get("Authorization", "").encode(errors="surrogateescape").partition(b" ")
    )
    if scheme.lower() != b"basic":
        return b"", rest.strip() if scheme.lower() == b"bearer" else b""
    try:
        user, _, password = base64.b64decode(rest).partition(b":")
    except ValueError:
        return b"", b""
    return user, password.strip()


def _host_of(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


def _address(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def _is_loopback(host: str) -> bool:
    return host == "localhost" or bool((address := _address(host)) and address.is_loopback)
