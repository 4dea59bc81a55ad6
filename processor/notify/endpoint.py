"""Posts JSON to a receiver, and says what went wrong without giving away its URL."""

import ipaddress
import os

import aiohttp
import msgspec
from yarl import URL

from processor.config.notify import Receiver

TIMEOUT_SECONDS = 10.0
_NEVER_ACCEPTED = (400, 413, 422)


class DeliveryError(Exception):
    """A receiver did not take a request. The message holds no secret."""

    def __init__(self, cause: str, *, final: bool = False) -> None:
        super().__init__(cause)
        self.final = final
        """It refuses this very request, so that offering it again would only hold up the next."""


class Endpoint:
    """An HTTP client for one receiver. Create it on the loop that will use it."""

    def __init__(self, receiver: Receiver, path: str = "", timeout: float = TIMEOUT_SECONDS) -> None:
        url = URL(receiver.url, encoded=receiver.url.isascii())  # a signed URL must stay as it is
        if not url.path.rstrip("/").endswith(path):
            url = url.with_path(url.raw_path.rstrip("/") + path, encoded=True, keep_query=True)
        self._url, self._timeout = url, timeout
        headers = {"Content-Type": "application/json", "User-Agent": "tocsin"}
        if receiver.token:
            headers["Authorization"] = f"Bearer {receiver.token.get_secret_value()}"
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=receiver.tls.context() if receiver.tls else True),
            headers=headers,
            timeout=aiohttp.ClientTimeout(total=timeout),
            trust_env=not _is_loopback(url.host or ""),
        )

    async def post(self, document: object, headers: dict[str, str] | None = None) -> None:
        body = msgspec.json.encode(document)
        try:
            async with self._session.post(
                self._url, data=body, headers=headers, allow_redirects=False
            ) as reply:
                status = reply.status
        except TimeoutError:
            raise DeliveryError(f"no answer within {self._timeout:g} s") from None
        except aiohttp.ClientSSLError:
            raise DeliveryError("TLS failed; check its certificate, and `tls` under `notify`") from None
        except aiohttp.ClientConnectorDNSError:
            raise DeliveryError("its host name is unknown") from None
        except OSError as error:
            raise DeliveryError(
                os.strerror(error.errno) if error.errno else "the connection failed"
            ) from None
        except (aiohttp.ClientError, ValueError) as error:  # their own words may quote the URL
            raise DeliveryError(f"the request failed ({type(error).__name__})") from None
        if not 200 <= status < 300:
            raise DeliveryError(f"it answered with HTTP status {status}", final=status in _NEVER_ACCEPTED)

    async def close(self) -> None:
        await self._session.close()


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
