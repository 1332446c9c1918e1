"""The ranking and the alert feed on a real Redis, against brute force."""

import random
import uuid

import pytest

from streams.dashboard import alert_feed, ranking
from streams.dashboard.index import TrendIndex
from streams.dashboard.ranking import Query
from streams.settings import Settings
from streams.storage.client import connect_redis
from tests.streams.dashboard.outputs import alert, forecast, withdrawal


@pytest.fixture
def client(redis_url):
    with connect_redis(Settings(redis=redis_url)) as client:
        yield client


@pytest.fixture
def prefix():
    return f"t{uuid.uuid4().hex[:8]}"


@pytest.fixture
def index(client, prefix):
    return TrendIndex(client, prefix)


def find(index, search="", trend=None, offset=0, limit=200, **tags):
    return index.ranking.find(Query(search, tags, trend, offset, limit))


def trend_of(growth):
    return growth is not None and ("flat" if abs(growth) <= 0.05 else "increasing" if growth > 0 else "decreasing")


def test_after_any_writes_every_page_of_every_query_is_that_of_brute_force(index, client, prefix, monkeypatch):
    monkeypatch.setattr(ranking, "_AT_ONCE", 7)
    monkeypatch.setattr(ranking, "_REMEMBERED_SETS", 3)
    draw, current = random.Random(0), {}
    for _ in range(12):
        batch = []
        for name in draw.sample([f"{item} {at}" for item in ("Boots", "clogs") for at in range(30)], 25):
            growth = draw.choice([None, 0.0, 0.05, -0.05, *(draw.gauss(0, 0.2) for _ in range(6))])
            tags = {tag: draw.choice("ab") for tag in draw.sample(["market", "line"], draw.randrange(3))}
            batch.append(withdrawal(name) if draw.random() < 0.15 else forecast(name, growth, **tags))
        for _ in range(draw.choice([1, 2])):  # A replay.
            index.note(batch)
        current |= {output.key: output.record for output in batch}

    records = sorted(filter(None, current.values()), key=lambda r: (r.growth is None, -(r.growth or 0), r.series))
    for trend in None, *ranking.TRENDS:
        for search, tags in ("", {}), ("1 bOO", {}), ("", {"market": "a"}), ("clogs", {"market": "b", "line": "a"}):
            expected = [
                record.series
                for record in (records[::-1] if trend == "decreasing" else records)
                if trend in (None, trend_of(record.growth)) and tags.items() <= record.tags.items()
                if all(word in record.series.lower() for word in search.lower().split())
            ]
            for offset in range(0, len(expected) + 5, 4):
                found = find(index, search, trend, offset, 4, **tags)
                assert found.series == expected[offset : offset + 4]
                assert offset + 4 < found.matches <= len(expected) if found.more else found.matches == len(expected)
    assert index.ranking.tags() == {"line": ["a", "b"], "market": ["a", "b"]}

    index.note([withdrawal(name) for name in current])
    assert list(client.scan_iter(f"{prefix}:*")) == []


def test_a_search_takes_patterns_literally_and_ignores_case_in_any_script(index):
    names = ["a*b", "a?b", "a[x]b", "a%b", "a.b", "axb", "a\\b", "Straße", "ЮБКА", "靴", "a\0b"]
    index.note([forecast(name, 0.1) for name in names])
    searches = ["*", "?", "[x]", "%", ".", "AXB", "\\", "STRASSE", "юбка", "靴", "\0"]
    assert [find(index, search).series for search in searches] == [[name] for name in names]


def test_a_tag_that_differs_for_every_series_of_a_large_batch_is_not_offered_but_can_be_asked_for(index):
    for round_ in "ab":
        index.note([forecast(f"s{at}", at / 1e4, sku=f"{round_}{at}", market="eu") for at in range(4200)])
    assert index.ranking.tags() == {"market": ["eu"], "sku": None}
    assert (find(index, sku="b7").series, find(index, sku="a7").series) == (["s7"], [])


def test_a_batch_costs_redis_the_same_commands_whatever_its_size(index, client):
    def commands():
        stats = client.info("commandstats")
        servers = [stats] if "cmdstat_eval" in stats else stats.values()
        return sum(stats["calls"] for server in servers for name, stats in server.items() if name != "cmdstat_info")

    def cost(size):
        before = commands()
        index.note(
            [
                output
                for at in range(size)
                for output in (forecast(f"{size} {at}", 0.1, n=f"{at % 9}"), alert(f"{at}", ""))
            ]
        )
        return commands() - before

    index.note([forecast(f"first {at}", 0.1, n=f"{at}") for at in range(9)])
    assert cost(10) == cost(1000)


def test_the_feed_drops_repeats_the_oldest_and_those_of_a_deleted_series(index, monkeypatch):
    def latest():
        return [raised.id for raised in index.feed.latest(10)]

    monkeypatch.setattr(alert_feed, "KEPT_ALERTS", 4)
    index.note([alert("b*", "2"), alert("boots", "1")])
    index.note([alert("boots", "3")])
    index.note([alert("boots", "1")])
    assert latest() == ["boots 3", "b* 2", "boots 1"]
    assert [[raised.period for raised in index.feed.of(name)] for name in ("boots", "b*", "b")] == [
        ["3", "1"],
        ["2"],
        [],
    ]

    index.note([alert("clogs", "4"), alert("clogs", "5")])
    assert latest() == ["clogs 5", "clogs 4", "boots 3", "b* 2"]
    index.note([withdrawal("clogs")])
    assert latest() == ["boots 3", "b* 2"]
