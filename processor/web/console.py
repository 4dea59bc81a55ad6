"""The console's routes: its files, its API, and what workers ask of each other."""

import logging
import re
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from pathlib import Path

import msgspec
from aiohttp import web

from processor.config import Config
from processor.engine import STATUS_NAMES
from processor.readings import LONGEST_SERIES_NAME
from processor.web.access import AccessControl
from processor.web.aggregator import Aggregator
from processor.web.documents import Matches, Series
from processor.web.journal import AlertJournal
from processor.web.local import LocalWorker, NoAnswerError, WorkerView
from processor.web.peer import open_session
from processor.web.recorder import Recorder

log = logging.getLogger(__name__)

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_View = Callable[[web.Request], Awaitable[object]]


def add_console(
    site: web.Application, config: Config, worker: WorkerView, journal: AlertJournal, bound_to: str
) -> Recorder:
    """Call it on the worker's loop. `bound_to` is the IP address that the site listens on.

    Returns the recorder, which should be closed before the process ends.
    """
    access, local = AccessControl(config, worker.url, bound_to), LocalWorker(config, worker)
    aggregator = Aggregator(config.name, worker, local, journal, access.signer)
    if access.is_public:
        log.warning("anybody who can reach this port can read the console; set http.token to prevent that")

    async def keep_session(site: web.Application) -> AsyncIterator[None]:
        async with open_session() as aggregator.session:
            yield

    async def known_series(request: web.Request) -> Series:
        series = await aggregator.series(*_name_and_time(request))
        if series.status == "unknown" and not series.alerts:
            raise web.HTTPNotFound(text="no reading of this series has arrived")
        return series

    views: dict[str, _View] = {
        "/api/overview": lambda request: aggregator.overview(),
        "/api/search": partial(_search, aggregator),
        "/api/series": known_series,
        "/api/measures": lambda request: aggregator.measures(_days(request)),
        "/peer/share": lambda request: local.share(),
        "/peer/search": partial(_search, local),
        "/peer/series": lambda request: local.series(*_name_and_time(request)),
        "/peer/traces": lambda request: local.traces(*_name_and_time(request)),
        "/peer/standing": lambda request: local.standing(),
    }
    for file in filter(Path.is_file, _STATIC.rglob("*")):
        path = "/" if file.name == "index.html" else f"/static/{file.relative_to(_STATIC).as_posix()}"
        views[path] = partial(_file, file.read_bytes(), _TYPES.get(file.suffix, "text/plain"))
    site.add_routes(web.get(path, partial(_answer, access, view)) for path, view in views.items())
    site.cleanup_ctx.append(keep_session)
    return local.recorder


async def _answer(access: AccessControl, view: _View, request: web.Request) -> web.Response:
    try:
        access.check(request)
        answer = await view(request)
        response = answer if isinstance(answer, web.Response) else _json(answer)
    except web.HTTPClientError as refusal:
        response = _json({"error": refusal.text}, refusal.status)
        if challenge := refusal.headers.get("WWW-Authenticate"):
            response.headers["WWW-Authenticate"] = challenge
    except NoAnswerError as error:
        response = _json({"error": str(error)}, 503)
    except Exception:
        log.exception("the console failed to answer %s", request.path)
        response = _json({"error": "the console failed; the worker's log says why"}, 500)
    response.headers.update(_HEADERS)
    return response


def _json(document: object, status: int = 200) -> web.Response:
    return web.Response(body=msgspec.json.encode(document), status=status, content_type="application/json")


async def _file(content: bytes, kind: str, request: web.Request) -> web.Response:
    return web.Response(body=content, content_type=kind, charset="utf-8")


async def _search(source: Aggregator | LocalWorker, request: web.Request) -> Matches:
    status = request.query.get("status") or None
    if status not in (None, *STATUS_NAMES):
        raise web.HTTPBadRequest(text=f"status should be one of {', '.join(STATUS_NAMES)}")
    return await source.search(_text(request, "q"), status)


def _name_and_time(request: web.Request) -> tuple[str, int | None]:
    name, around = _text(request, "name"), request.query.get("around")
    if not name:
        raise web.HTTPBadRequest(text="name should be the name of a series")
    if around and not re.fullmatch(r"-?[0-9]{1,15}", around):
        raise web.HTTPBadRequest(text="around should be a time in milliseconds since 1970")
    return name, int(around) if around else None


def _days(request: web.Request) -> int:
    days = request.query.get("days") or "1"
    if not re.fullmatch(r"[0-9]{1,2}", days) or not 1 <= int(days) <= 31:
        raise web.HTTPBadRequest(text="days should be a whole number from 1 to 31")
    return int(days)


def _text(request: web.Request, key: str) -> str:
    text = request.query.get(key, "")
    if len(text) > LONGEST_SERIES_NAME:
        raise web.HTTPBadRequest(text=f"{key} should have at most {LONGEST_SERIES_NAME} characters")
    return text.encode(errors="replace").decode()
