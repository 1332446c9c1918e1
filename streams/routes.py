"""A worker's HTTP routes."""

import errno
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client.aiohttp import make_aiohttp_handler

from hybridcast_online.errors import HybridcastError
from streams.metrics import Metrics
from streams.settings import Settings


@asynccontextmanager
async def serve_http(settings: Settings, metrics: Metrics, obstacle: Callable[[], str | None]) -> AsyncIterator[None]:
    """`obstacle` says why the worker is not ready, or None if it is."""

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        reason = obstacle()
        return web.Response(status=503 if reason else 200, text=f"{reason or 'ok'}\n")

    app = web.Application()
    app.router.add_get("/metrics", make_aiohttp_handler(metrics.registry))
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, settings.http_host, settings.http_port).start()
        except OSError as error:
            cause = "the port is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise HybridcastError(
                f"Cannot listen on {settings.http_host}:{settings.http_port} (--http-port): {cause}."
            ) from None
        yield
    finally:
        await runner.cleanup()
