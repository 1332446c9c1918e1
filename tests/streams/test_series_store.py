"""Many series in one call, on one server, on a cluster, and behind an address that hides a cluster."""

from contextlib import ExitStack

import pytest
import redis

from hybridcast_online.errors import HybridcastError
from streams.settings import Settings
from streams.storage.client import KEYS_AT_ONCE, connect_redis
from streams.storage.series_store import StateStore, Stored
from tests.servers.redis import redis_cluster

NAMES = [f"séries {at}" for at in range(2 * KEYS_AT_ONCE + 3)]


@pytest.fixture(params=["as configured", "hidden cluster"])
def client(request, tmp_path):
    with ExitStack() as stack:
        if request.param == "hidden cluster":  # Like a proxy, it has every slot and still refuses to mix them.
            (node,) = stack.enter_context(redis_cluster(tmp_path, size=1))
            yield stack.enter_context(node.client())
        else:
            yield stack.enter_context(connect_redis(Settings(redis=request.getfixturevalue("own_redis")[0].url)))


def test_each_series_of_a_batch_is_compared_set_and_noted_apart_from_the_others(client):
    store, raced, foreign = StateStore(client, "test"), NAMES[KEYS_AT_ONCE], NAMES[1]
    assert store.load(NAMES) == [Stored(name) for name in NAMES]
    theirs = store.compare_and_set([Stored(raced, data=b"theirs", unsent=True)])
    writes = [Stored(name, data=b"\0\r\n" + name.encode(), unsent=at % 2 == 0) for at, name in enumerate(NAMES)]
    versions = store.compare_and_set(writes)
    assert list(versions) == [name for name in NAMES if name != raced]
    expected = {write.series: write._replace(version=versions.get(write.series)) for write in writes}
    expected[raced] = Stored(raced, theirs[raced], b"theirs", True)
    assert store.load(NAMES) == list(expected.values())

    client.set(f"test:series:{foreign}", "of another type")
    assert store.note_sent(versions | {raced: b"older"}) == [foreign, raced]
    loaded = store.load(NAMES)
    assert [stored.series for stored in loaded if stored.unsent] == [raced]
    with pytest.raises(HybridcastError, match="not a series state"):
        loaded[1].state()


def test_a_read_that_is_not_allowed_is_an_error_and_not_a_damaged_state(own_redis):
    for server in own_redis:
        with server.client() as admin:
            admin.execute_command("ACL", "SETUSER", "default", "-hmget")
    with connect_redis(Settings(redis=own_redis[0].url)) as client, pytest.raises(redis.ResponseError, match="hmget"):
        StateStore(client, "test").load(NAMES)
