"""The dashboard's routes."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar
from urllib.parse import parse_qs, quote, unquote

import msgspec
import redis
from aiohttp import web

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.papers.de4s.shapes import describe_structures
from streams.dashboard import downloads, parameters
from streams.dashboard.access import Access, NoTokenError, RefusedError
from streams.dashboard.api import Answers, NoForecastError
from streams.dashboard.assets import assets
from streams.dashboard.index import TrendIndex
from streams.dashboard.parameters import MOST_ROWS, BadRequestError
from streams.settings import Settings
from streams.storage.series_store import StateStore
from streams.storage.serving import Serving

MOST_DOWNLOADED = 5000  # Rows of one file. Each is forecast again, on the worker's own processor.
PATIENCE_SECONDS = 10
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_SIGN_IN_ASSETS = ("style.css", "icon.svg")  # The sign-in page loads these without a token.

_Handler = Callable[[web.Request], Awaitable[web.Response]]
_Result = TypeVar("_Result")


class Dashboard:
    """`obstacle` says why the worker is not ready, or None if it is."""

    def __init__(
        self,
        settings: Settings,
        client: redis.Redis,
        serving: Serving,
        lag: Callable[[], int],
        obstacle: Callable[[], str | None],
    ) -> None:
        self._serving, self._lag, self._obstacle = serving, lag, obstacle
        self._access, self._assets = Access(settings), assets()
        store, index = StateStore(client, settings.prefix), TrendIndex(client, settings.prefix)
        self._answers = Answers(settings, store, index, serving)
        # The dashboard has its own small pool, so that readers can never take the stream's threads.
        self._threads = ThreadPoolExecutor(2, "dashboard")

    def add_to(self, app: web.Application) -> None:
        handlers = {
            "/": self._page,
            "/static/{name:.+}": self._asset,
            "/api/status": self._status,
            "/api/trends": self._trends,
            "/api/trends.csv": self._trends_csv,
            "/api/tags": self._tags,
            "/api/alerts": self._alerts,
            "/api/compare": self._compare,
            "/api/series": self._series,
            "/api/series.csv": self._series_csv,
            r"/api/series/{id:[\s\S]+}": self._series,
        }
        for path, handler in handlers.items():
            app.router.add_get(path, self._guarded(handler))
        app.router.add_post("/", self._sign_in)
        app.on_cleanup.append(self._close)

    async def _close(self, _: web.Application) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

    def _guarded(self, handler: _Handler) -> _Handler:
        async def guarded(request: web.Request) -> web.Response:
            try:
                if request.match_info.get("name") not in _SIGN_IN_ASSETS:
                    self._access.check(request)
                return await handler(request)
            except NoTokenError as error:
                response = self._form(wrong=False) if request.path == "/" else _error(401, error)
                response.headers["WWW-Authenticate"] = "Bearer"
                return response
            except RefusedError as error:
                return _text(f"{error}\n", "text/plain", 403) if request.path == "/" else _error(403, error)
            except BadRequestError as error:
                return _error(400, error)
            except NoForecastError as error:
                return _error(404, error)
            except HybridcastError as error:
                return _error(500, error)
            except (redis.RedisError, redis.exceptions.RedisClusterException, TimeoutError):
                return _error(503, "Redis is not answering.")

        return guarded

    async def _page(self, _: web.Request) -> web.Response:
        return _text(*self._assets["index.html"])

    async def _asset(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        if name not in self._assets or name.endswith(".html"):
            return _error(404, f"There is no file {quoted(name)}.")
        return _text(*self._assets[name])

    async def _sign_in(self, request: web.Request) -> web.Response:
        token = parse_qs((await request.read()).decode(errors="replace")).get("token", [""])[0]
        onward = web.Response(status=303, headers={**_HEADERS, "Location": "./"})
        return onward if self._access.admit(token, request, onward) else self._form(wrong=True)

    def _form(self, wrong: bool) -> web.Response:
        page, kind = self._assets["sign-in.html"]
        return _text(page.format(problem="That is not the token." if wrong else ""), kind, 401)

    async def _status(self, _: web.Request) -> web.Response:
        """Answer from memory, so that the status can be shown while Kafka or Redis is down."""
        predictor, entry, bundle = self._serving.predictor, self._serving.entry, None
        if predictor.bundle and entry:
            manifest = predictor.bundle.manifest
            fields = {name: getattr(manifest, name) for name in ("training", "validation", "scores", "signals")}
            regimes = predictor.regimes
            shapes = describe_structures(regimes.structures.pooled, predictor.spec) if regimes else []
            bundle = {"id": predictor.bundle_id, "published": entry.published, **fields, "regime_shapes": shapes}
        return _json({"obstacle": self._obstacle(), "lag": self._lag(), "model": predictor.model, "bundle": bundle})

    async def _trends(self, request: web.Request) -> web.Response:
        return await self._answer(self._answers.trends, parameters.list_query(request))

    async def _trends_csv(self, request: web.Request) -> web.Response:
        """The rows are made a page at a time, so that other readers get their turns in between."""
        query = parameters.list_query(request, MOST_DOWNLOADED, MOST_DOWNLOADED)
        series, rows = await self._in_thread(self._answers.listed, query), []
        for at in range(0, len(series), MOST_ROWS):
            if request.transport is None:  # The reader has left.
                raise web.HTTPRequestTimeout
            rows += await self._in_thread(self._answers.rows, series[at : at + MOST_ROWS], False)
        return _download("trends", await self._in_thread(downloads.list_csv, rows))

    async def _tags(self, _: web.Request) -> web.Response:
        return await self._answer(self._answers.tags)

    async def _alerts(self, request: web.Request) -> web.Response:
        kind = parameters.encodable(request.query.get("kind", ""))
        return await self._answer(self._answers.alerts, parameters.limit(request), kind or None)

    async def _compare(self, request: web.Request) -> web.Response:
        return await self._answer(self._answers.compare, parameters.series_ids(request))

    async def _series_csv(self, request: web.Request) -> web.Response:
        series = parameters.series_ids(request)
        text = await self._in_thread(lambda: downloads.series_csv(self._answers.charts(series)))
        return _download(series[0] if len(series) == 1 else "comparison", text)

    async def _series(self, request: web.Request) -> web.Response:
        """Clients resolve `.` and `..` in a path, even when encoded, so an id can also come as a parameter."""
        series = unquote(request.rel_url.raw_path.removeprefix("/api/series")[1:]) or request.query.get("id")
        if not series:
            raise BadRequestError("Name a series, as /api/series/ID or /api/series?id=ID.")
        return await self._answer(self._answers.series, parameters.encodable(series))

    async def _answer(self, question: Callable[..., dict[str, Any]], *arguments: Any) -> web.Response:
        return _json(await self._in_thread(question, *arguments))

    async def _in_thread(self, work: Callable[..., _Result], *arguments: Any) -> _Result:
        result = asyncio.get_running_loop().run_in_executor(self._threads, work, *arguments)
        return await asyncio.wait_for(result, PATIENCE_SECONDS)


def _download(name: str, text: str) -> web.Response:
    stem = re.sub(r"[^\w-]+", "_", name)[:60].strip("_-") or "series"
    response = _text(text, "text/csv")
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(stem)}.csv"
    return response


def _text(text: str, kind: str, status: int = 200) -> web.Response:
    return web.Response(text=text, content_type=kind, status=status, headers=_HEADERS)


def _json(answer: object, status: int = 200) -> web.Response:
    return _text(msgspec.json.encode(answer).decode(), "application/json", status)


def _error(status: int, message: object) -> web.Response:
    return _json({"error": str(message)}, status)
