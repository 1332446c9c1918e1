"""Warnings about Redis settings under which state can be lost."""

from collections.abc import Iterator
from typing import Any

import redis


def durability_risks(client: redis.Redis) -> list[str]:
    """Return a warning for each setting that can lose acknowledged writes, on any server that holds state."""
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
