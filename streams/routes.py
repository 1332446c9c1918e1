"""A worker's HTTP routes."""

import errno
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client.aiohttp import make_aiohttp_handler

from hybridcast_online.errors import HybridcastError
from streams.dashboard.routes import Dashboard
from streams.metrics import Metrics
from streams.settings import Settings


def dashboard_address(settings: Settings) -> str:
    """The dashboard's URL for a browser on this machine."""
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(settings.http_host, settings.http_host)
    return f"http://{f'[{host}]' if ':' in host else host}:{settings.http_port}/"


def http_app(metrics: Metrics, obstacle: Callable[[], str | None], dashboard: Dashboard) -> web.Application:
    """`obstacle` says why the worker is not ready, or None if it is. Only the dashboard ever needs the token."""

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(_: web.Request) -> web.Response:
        reason = obstacle()
        return web.Response(status=503 if reason else 200, text=f"{reason or 'ok'}\n")

    app = web.Application()
    app.router.add_get("/metrics", make_aiohttp_handler(metrics.registry))
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    dashboard.add_to(app)
    return app


@asynccontextmanager
async def serve_http(settings: Settings, app: web.Application) -> AsyncIterator[None]:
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
