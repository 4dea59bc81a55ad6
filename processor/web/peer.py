"""Another worker, asked over HTTP what `LocalWorker` answers for this one."""

import os
from typing import TypeVar

import aiohttp
import msgspec

from processor.web.documents import Matches, Series, Share
from processor.web.local import PATIENCE_SECONDS, NoAnswerError

_Document = TypeVar("_Document")
_REFUSALS = {
    401: "has a different http.token",
    403: "does not accept the name that it is called by; set its http.advertise",
    404: "has its console switched off",
}


def open_session(headers: dict[str, str]) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        headers=headers,
        timeout=aiohttp.ClientTimeout(total=PATIENCE_SECONDS + 0.5),
        cookie_jar=aiohttp.DummyCookieJar(),
        trust_env=False,  # a proxy would see the token
    )


class PeerWorker:
    """Answers for another worker."""

    def __init__(self, session: aiohttp.ClientSession, url: str) -> None:
        self._session, self._url = session, url

    async def share(self) -> Share:
        return await self._get("share", Share)

    async def search(self, text: str, status: str | None) -> Matches:
        return await self._get("search", Matches, q=text, status=status)

    async def series(self, name: str, around: int | None) -> Series:
        return await self._get("series", Series, name=name, around=around)

    async def _get(self, path: str, kind: type[_Document], **query: str | int | None) -> _Document:
        params = {key: value for key, value in query.items() if value is not None}
        try:
            async with self._session.get(
                f"{self._url}/peer/{path}", params=params, allow_redirects=False
            ) as response:
                if response.status == 200:
                    return msgspec.json.decode(await response.read(), type=kind)
                if response.status == 503:
                    problem = msgspec.json.decode(await response.read(), type=dict[str, str])["error"]
                else:
                    problem = _REFUSALS.get(response.status, f"answers with status {response.status}")
        except TimeoutError:
            problem = "does not answer"
        except aiohttp.ClientError as error:
            number = getattr(error, "errno", None) or 0
            problem = "cannot be reached" + (f" ({os.strerror(number).lower()})" if number > 1 else "")
        except (ValueError, KeyError):
            problem = "gives an answer that this release cannot read"
        raise NoAnswerError(problem)
