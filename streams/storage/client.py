"""Connecting to Redis, as one server or as a cluster, and judging its errors and its settings."""

import ssl
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, cast

import redis
from redis import exceptions
from redis.backoff import ExponentialBackoff
from redis.retry import Retry

from hybridcast_online.errors import HybridcastError
from streams.security import redis_security
from streams.settings import Settings

_ERRORS = redis.RedisError, exceptions.RedisClusterException
_PASSING = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.OutOfMemoryError,
    exceptions.TryAgainError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
)
_PASSING_REPLIES = ("MISCONF ", "NOREPLICAS ", "BUSY ", "OOM ")  # A full disk, too few replicas, a slow script.


@contextmanager
def connect_redis(settings: Settings) -> Iterator[redis.Redis]:
    """A client that has been seen to work. An error of Redis that ends the block becomes one sentence.

    The client of a cluster is typed as a plain one, as it has every command that is used here.
    """
    options = {
        "socket_connect_timeout": 3,
        "socket_timeout": 10,
        "retry": Retry(ExponentialBackoff(cap=0.5, base=0.05), 2),
        **redis_security(settings),
    }
    try:
        server = redis.Redis.from_url(settings.redis, **options)
        server.connection_pool.make_connection()  # Does not connect, but refuses an unknown option in the URL.
    except (ValueError, TypeError, redis.RedisError):
        raise HybridcastError("The setting redis (HYBRIDCAST_REDIS) is not a URL like redis://host:6379/0.") from None
    try:
        with server:
            if not _is_cluster(server):
                yield server
                return
        with redis.RedisCluster.from_url(settings.redis, **options) as cluster:
            yield cast(redis.Redis, cluster)
    except _ERRORS as error:
        if isinstance(error, redis.AuthenticationError):
            raise HybridcastError(f"{settings.redis_name} refused the user name and password, or needs them.") from None
        raise HybridcastError(f"Cannot use {settings.redis_name}: {_cause(error)}.") from None


def is_redis_outage(error: BaseException) -> bool:
    """Whether the same command can succeed later, with no change to our settings."""
    if isinstance(error, redis.AuthenticationError):
        return False
    if isinstance(error, redis.ResponseError) and any(reply in str(error) for reply in _PASSING_REPLIES):
        return True
    return isinstance(error, _PASSING)


def run_script(client: redis.Redis, script: str, calls: Iterable[Sequence[Any]]) -> list[Any]:
    """Run a script once for each key and its arguments, in one round trip.

    The script goes whole each time, since a server that has restarted or joined does not know its digest.
    """
    pipe = client.pipeline(transaction=False)
    for key, *arguments in calls:
        pipe.execute_command("EVAL", script, 1, key, *arguments)  # type: ignore[no-untyped-call]
    return replies(pipe)


def replies(pipe: Any, tolerated: str | None = None) -> list[Any]:
    """Run a pipeline. A reply that is an error is raised, unless it has the code `tolerated`.

    Raised by the pipeline itself, it would quote the command, series ids and state included.
    """
    answers: list[Any] = pipe.execute(raise_on_error=False)
    for answer in answers:
        if isinstance(answer, Exception) and not (tolerated and tolerated in str(answer)):
            raise answer
    return answers


def durability_risks(client: redis.Redis) -> list[str]:
    """A sentence for each setting, of any server that holds state, by which acknowledged writes can be lost."""
    servers = [client]
    if isinstance(client, redis.RedisCluster):
        cluster: Any = client
        servers = [cluster.get_redis_connection(node) for node in cluster.get_primaries()]
    try:
        configs = [server.config_get("*append*") | server.config_get("maxmemory-policy") for server in servers]
    except redis.ResponseError:
        return ["Redis does not show its settings to this user; see that it has an append-only log and evicts nothing."]
    return sorted({risk for config in configs for risk in _risks(config)})


def _risks(config: dict[Any, Any]) -> Iterator[str]:
    if config.get("appendonly") == "no":
        yield "Redis has `appendonly no`, so a restart loses state; set `appendonly yes` and `appendfsync always`."
    elif (fsync := config.get("appendfsync", "always")) != "always":
        yield f"Redis has `appendfsync {fsync}`, so a crash can lose the latest state; set `appendfsync always`."
    elif config.get("no-appendfsync-on-rewrite") == "yes":
        yield "Redis has `no-appendfsync-on-rewrite yes`, so a crash can lose the latest state; set it to `no`."
    # State has no expiry, so the volatile policies leave it alone.
    if (policy := config.get("maxmemory-policy", "")).startswith("allkeys"):
        yield f"Redis has `maxmemory-policy {policy}`, so it can evict series unnoticed; set it to `noeviction`."


def _is_cluster(server: redis.Redis) -> bool:
    hello = server.execute_command("HELLO")  # type: ignore[no-untyped-call]  # Unlike INFO, open to any ACL user.
    return b"cluster" in (hello.values() if isinstance(hello, dict) else hello)


def _cause(error: BaseException) -> str:
    origin = error.__cause__ or error.__context__
    if isinstance(origin, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted (HYBRIDCAST_REDIS_CA_FILE): {origin.verify_message.rstrip('.')}"
    return " ".join(str(error).split()).rstrip(".")
