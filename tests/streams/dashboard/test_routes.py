"""The routes in this process, with no broker. Whatever `http_host` says, the server is on loopback."""

import asyncio
from urllib.parse import quote

import pytest
import redis
from aiohttp import CookieJar
from aiohttp.test_utils import TestClient, TestServer
from redis.backoff import NoBackoff
from redis.retry import Retry

from hybridcast.demo.processes import LOOPBACK, free_ports
from hybridcast_online.series.state import encode_state
from streams.dashboard.index import TrendIndex
from streams.dashboard.routes import Dashboard
from streams.metrics import Metrics
from streams.routes import dashboard_address, http_app
from streams.settings import Settings
from streams.storage.client import connect_redis
from streams.storage.registry import Registry
from streams.storage.series_store import StateStore, Stored
from streams.storage.serving import Serving
from tests.samples import AWKWARD, state
from tests.streams.dashboard.outputs import forecast

GUARDED = ("/", "/static/app.js", "/api/status", "/api/trends", "/api/tags", "/api/alerts", "/api/series/boots")
OPEN = ("/metrics", "/healthz", "/readyz")
TOKEN = "open sesame/+="


class Site:
    """Its Redis is away unless one is given."""

    def __init__(self, runner, client=None, **given):
        settings = Settings(**given)
        client = client or redis.Redis(LOOPBACK, free_ports(1)[0], retry=Retry(NoBackoff(), 0))
        serving = Serving(Registry(client, settings.prefix), settings.spec, print)
        app = http_app(Metrics(), lambda: None, Dashboard(settings, client, serving, lambda: 7, lambda: None))

        async def start():
            http = TestClient(TestServer(app, host=LOOPBACK), cookie_jar=CookieJar(unsafe=True))
            await http.start_server()
            return http

        self._run, self.http = runner.run, runner.run(start())

    def ask(self, path, method="GET", **options):
        async def ask():
            response = await self.http.request(method, path, allow_redirects=False, **options)
            response.body = await (response.json() if "json" in response.content_type else response.text())
            return response

        return self._run(ask())

    def statuses(self, paths, **headers):
        return {self.ask(path, headers=headers).status for path in paths}


@pytest.fixture
def site():
    sites = []
    with asyncio.Runner() as runner:
        yield lambda *client, **settings: sites.append(Site(runner, *client, **settings)) or sites[-1]
        for dashboard in sites:
            runner.run(dashboard.http.close())


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "worker.example"])
def test_off_loopback_without_a_token_only_metrics_and_probes_answer(site, host):
    dashboard = site(http_host=host)
    assert dashboard.statuses(OPEN) == {200}
    assert dashboard.statuses(GUARDED) == dashboard.statuses(GUARDED, Authorization="Bearer ") == {403}
    assert all("HYBRIDCAST_HTTP_TOKEN" in str(dashboard.ask(path).body) for path in GUARDED)
    assert dashboard.ask("/", "POST", data={"token": ""}).status == 401


@pytest.mark.parametrize("host", ["0.0.0.0", "127.0.0.1"])
def test_a_token_that_is_set_is_needed_for_all_but_metrics_and_probes(site, host):
    dashboard = site(http_host=host, http_token=TOKEN)
    assert dashboard.statuses(OPEN) == {200}
    for wrong in "", "Bearer", f"Bearer {TOKEN}x", f"Basic {TOKEN}", "Bearer é":
        assert dashboard.statuses(GUARDED, Authorization=wrong) == {401}
    assert dashboard.statuses(GUARDED[:3], Authorization=f"bearer {TOKEN}", Host="trends.example") == {200}


def test_the_form_gives_a_cookie_that_is_not_the_token_and_ends_with_it(site):
    dashboard = site(http_token=TOKEN)
    assert 'name="token"' in dashboard.ask("/").body
    assert "not the token" in dashboard.ask("/", "POST", data={"token": "guess"}).body
    assert dashboard.statuses(GUARDED) == {401}

    (cookie,) = dashboard.ask("/", "POST", data={"token": TOKEN}).cookies.values()
    assert cookie["httponly"]
    assert dashboard.statuses(GUARDED[:3]) == {200}
    assert site(http_token=TOKEN).statuses(["/"], Authorization=f"Bearer {cookie.value}") == {401}
    at_others = [
        site(http_token=token).statuses(["/"], Cookie=f"{cookie.key}={cookie.value}") for token in (TOKEN, "new")
    ]
    assert at_others == [{200}, {401}]


def test_without_a_token_only_a_loopback_name_is_answered(site):
    dashboard = site()
    for host in "localhost:6066", "LOCALHOST", "127.0.0.1", "[::1]:6066":
        assert dashboard.statuses(GUARDED[:3], Host=host) == {200}
    for host in "rebound.example:6066", "localhost.rebound.example", "127.0.0.1.rebound.example":
        assert (dashboard.statuses(GUARDED, Host=host), dashboard.statuses(OPEN, Host=host)) == ({403}, {200})


def test_bad_requests_and_an_absent_redis_are_named_while_the_status_still_answers(site):
    dashboard = site()
    for path, status, words in [
        ("/api/trends?limit=0", 400, "limit must be"),
        ("/api/trends?offset=-1", 400, "offset must be"),
        ("/api/trends?trend=up", 400, "not one of"),
        ("/api/alerts?limit=many", 400, "limit must be"),
        ("/api/series", 400, "Name a series"),
        ("/static/..%2Fsite.py", 404, "no file"),
        ("/api/trends", 503, "Redis"),
    ]:
        answer = dashboard.ask(path)
        assert (answer.status, words in answer.body["error"]) == (status, True), path
    assert dashboard.ask("/api/status").body == {"obstacle": None, "lag": 7, "model": "pretrained", "bundle": None}
    assert "default-src 'none'; script-src 'self';" in dashboard.ask("/").headers["Content-Security-Policy"]


def test_awkward_series_are_shown_a_damaged_one_spoils_no_other_and_nothing_is_written(site, redis_url):
    with connect_redis(Settings(redis=redis_url)) as client:
        states = {name: encode_state(state(values, name=name)) for name, values in AWKWARD.items()} | {"bad": b"?"}
        (store := StateStore(client, "awkward")).compare_and_set([Stored(n, data=data) for n, data in states.items()])
        TrendIndex(client, "awkward").note([forecast(name, 0.1) for name in states])
        dashboard, before = site(client, prefix="awkward"), store.load(list(states))

        rows = {row["series"]: row for row in dashboard.ask("/api/trends").body["trends"]}
        assert "not a series state" in rows.pop("bad")["error"]
        assert {name: len(row["forecast"]) for name, row in rows.items()} == dict.fromkeys(AWKWARD, 52)
        assert dashboard.ask("/api/series/bad").status == 500
        for name, values in AWKWARD.items():
            answer = dashboard.ask(f"/api/series/{quote(name)}").body
            assert len(answer["periods"]) == len(answer["history"]) + 52
            assert answer["history"][0] == pytest.approx(values[0])
        assert store.load(list(states)) == before


@pytest.mark.parametrize(("host", "shown"), [("0.0.0.0", "127.0.0.1"), ("::", "[::1]"), ("localhost", "localhost")])
def test_the_address_is_one_that_a_browser_can_open(host, shown):
    assert dashboard_address(Settings(http_host=host)) == f"http://{shown}:6066/"
