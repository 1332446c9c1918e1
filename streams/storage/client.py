"""Connecting to Redis, as one server or as a cluster, running scripts on it, and classifying its errors."""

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
_TRANSIENT = (
    exceptions.ConnectionError,
    exceptions.TimeoutError,
    exceptions.ReadOnlyError,
    exceptions.OutOfMemoryError,
    exceptions.TryAgainError,
    exceptions.ClusterError,
    exceptions.RedisClusterException,
)
_TRANSIENT_REPLIES = ("MISCONF ", "NOREPLICAS ", "BUSY ", "OOM ")  # A full disk, too few replicas, a slow script.


@contextmanager
def connect_redis(settings: Settings) -> Iterator[redis.Redis]:
    """Yield a client that has reached Redis. A Redis error that ends the block becomes a HybridcastError.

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
    if isinstance(error, redis.ResponseError) and any(reply in str(error) for reply in _TRANSIENT_REPLIES):
        return True
    return isinstance(error, _TRANSIENT)


def run_script(client: redis.Redis, script: str, calls: Iterable[Sequence[Any]]) -> list[Any]:
    """Run a script once for each key and its arguments, in one round trip.

    The script's full text is sent each time, since a server that has restarted or joined does not know its digest.
    """
    pipe = client.pipeline(transaction=False)
    for key, *arguments in calls:
        pipe.execute_command("EVAL", script, 1, key, *arguments)  # type: ignore[no-untyped-call]
    return replies(pipe)


def replies(pipe: Any, tolerated: str | None = None) -> list[Any]:
    """Run a pipeline. A reply that is an error is raised, unless it has the code `tolerated`.

    The pipeline must not raise the error itself, because it would quote the command, with its series id and state.
    """
    answers: list[Any] = pipe.execute(raise_on_error=False)
    for answer in answers:
        if isinstance(answer, Exception) and not (tolerated and tolerated in str(answer)):
            raise answer
    return answers


def _is_cluster(server: redis.Redis) -> bool:
    hello = server.execute_command("HELLO")  # type: ignore[no-untyped-call]  # Unlike INFO, open to any ACL user.
    return b"cluster" in (hello.values() if isinstance(hello, dict) else hello)


def _cause(error: BaseException) -> str:
    origin = error.__cause__ or error.__context__
    if isinstance(origin, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted (HYBRIDCAST_REDIS_CA_FILE): {origin.verify_message.rstrip('.')}"
    return " ".join(str(error).split()).rstrip(".")
