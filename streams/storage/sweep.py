"""The walk over all series that follows a change of bundle. Workers share it page by page, and it survives them."""

from contextlib import suppress
from typing import NamedTuple

import redis
from redis.exceptions import LockError

from streams.storage.series_store import StateStore

LEASE_SECONDS = 20  # How long a worker that dies in the middle of a page holds up the rest.


class Page(NamedTuple):
    generation: int
    series: list[str]


class Sweep:
    """The stored position is a generation and the last series done, or only the generation once all are done."""

    def __init__(self, client: redis.Redis, prefix: str, store: StateStore) -> None:
        self._client = client
        self._store = store
        self._position = f"{prefix}:sweep:position"
        # The lease only saves work: two workers on one page are as safe as any two writers.
        self._lease = client.lock(f"{prefix}:sweep:lease", timeout=LEASE_SECONDS, blocking=False, thread_local=False)

    def take(self, generation: int) -> Page | None:
        """The next page of this generation's sweep; None if that is complete, or another worker is at it."""
        position = self._client.get(self._position)
        swept, _, last = (position.decode() if isinstance(position, bytes) else "0").partition(" ")
        begun = swept == str(generation)
        if (begun and not last) or not self._lease.acquire():
            return None
        return Page(generation, self._store.page(last if begun else ""))

    def forget(self) -> None:
        """Have the next sweep start afresh, whatever its generation."""
        self._client.delete(self._position)

    def finish(self, page: Page) -> None:
        self._client.set(self._position, " ".join([str(page.generation), *page.series[-1:]]))
        with suppress(LockError):
            self._lease.release()
