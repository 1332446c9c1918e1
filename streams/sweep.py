"""The walk over all series that follows a change of bundle. Workers share it page by page, and it survives them."""

from contextlib import suppress
from typing import NamedTuple

import redis
from redis.exceptions import LockError

from streams.store import StateStore

LEASE_SECONDS = 20  # How long a worker that dies in the middle of a page holds up the rest.


class Page(NamedTuple):
    generation: int
    series: list[str]
    next_cursor: int


class Sweep:
    def __init__(self, client: redis.Redis, prefix: str, store: StateStore) -> None:
        self._client = client
        self._store = store
        self._position = f"{prefix}:sweep:position"
        # The lease only saves work: two workers on one page are as safe as any two writers.
        self._lease = client.lock(f"{prefix}:sweep:lease", timeout=LEASE_SECONDS, blocking=False, thread_local=False)

    def take(self, generation: int) -> Page | None:
        """The next page of this generation's sweep; None if that is complete, or another worker is at it."""
        swept, cursor = map(int, (self._client.get(self._position) or b"0 0").split())
        if (swept == generation and not cursor) or not self._lease.acquire():
            return None
        next_cursor, series = self._store.page(cursor if swept == generation else 0)
        return Page(generation, series, next_cursor)

    def finish(self, page: Page) -> None:
        self._client.set(self._position, f"{page.generation} {page.next_cursor}")
        with suppress(LockError):
            self._lease.release()
