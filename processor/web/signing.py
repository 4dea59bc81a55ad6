"""How workers prove to each other that they hold the token, without sending it."""

import hashlib
import hmac
import json
import time
from collections.abc import Mapping

HEADER = "Tocsin-Signature"
VALID_SECONDS = 300


class Signer:
    """Signs and checks the requests that workers make of each other.

    A signature covers the URL of the worker that is asked. So whoever joins the consumer group and advertises
    a URL of their own gets nothing that a real worker would accept.
    """

    def __init__(self, token: bytes, deployment: str) -> None:
        # Slow to derive, so that a signature is a poor aid to guessing a weak token.
        salt = f"tocsin peers {deployment}".encode()
        self._key = hashlib.scrypt(token, salt=salt, n=2**14, r=8, p=1, dklen=32)

    def sign(self, url: str, path: str, query: Mapping[str, str], seconds: int | None = None) -> str:
        seconds = int(time.time()) if seconds is None else seconds
        message = json.dumps([seconds, url, path, sorted(query.items())]).encode()
        return f"{seconds} {hmac.digest(self._key, message, 'sha256').hex()}"

    def fault(self, signature: str, url: str, path: str, query: Mapping[str, str]) -> str | None:
        """Why the worker at `url` should refuse the request: `wrong`, `expired`, or None."""
        stamp = signature.partition(" ")[0]
        if not (signature.isascii() and stamp.isdigit() and len(stamp) < 16):
            return "wrong"
        if not hmac.compare_digest(signature, self.sign(url, path, query, int(stamp))):
            return "wrong"
        return "expired" if abs(time.time() - int(stamp)) > VALID_SECONDS else None
