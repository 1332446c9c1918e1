"""The walk over all series that follows a change of model or events. Workers share it, and it survives them."""

from contextlib import suppress
from typing import NamedTuple

import redis
from redis.exceptions import LockError

from streams.storage.series_store import StateStore

LEASE_SECONDS = 20  # How long a worker that dies in the middle of a page holds up the rest.
_SHARED = "shared"  # In the place of an edition.


class Page(NamedTuple):
    generation: int | str
    edition: str
    series: list[str]


class Sweep:
    """The stored position is a generation and the last series done, or only the generation once all are done.

    Each `Predictor.edition` has its own position. So an upgrade that changes the forecasts starts a sweep, and while
    old and new workers run side by side, neither takes the other's pages.
    """

    def __init__(self, client: redis.Redis, prefix: str, store: StateStore) -> None:
        self._client = client
        self._store = store
        self._positions = f"{prefix}:sweep:positions"  # By edition.
        self._started = f"{prefix}:sweep:edition"  # Of the worker that started last.
        # The lease only saves work: two workers on one page are as safe as any two writers.
        self._lease = client.lock(f"{prefix}:sweep:lease", timeout=LEASE_SECONDS, blocking=False, thread_local=False)

    def start(self, edition: str) -> None:
        """Note a worker's start. After a downgrade, what its edition once swept has been forecast by another since."""
        if self._client.set(self._started, edition, get=True) != edition.encode():
            self._client.hdel(self._positions, edition)

    def take(self, generation: int | str, edition: str) -> Page | None:
        """The next page of this generation's sweep; None if that is complete, or another worker is at it."""
        swept, last = self._position(edition)
        begun = swept == str(generation)
        if (begun and not last) or not self._lease.acquire():
            return None
        return Page(generation, edition, self._store.page(last if begun else ""))

    def remaining(self, generation: int | str, edition: str) -> int:
        """How many series this generation's sweep has yet to reach."""
        swept, last = self._position(edition)
        if swept != str(generation):
            return self._store.count()
        return self._store.count(after=last) if last else 0

    def take_for_shared(self, version: str) -> Page | None:
        """The next page of the sweep that takes this version of the events and shared signals to the series.

        A sweep that is under way is finished first, so that a trickle of changes cannot keep it from the last series.
        """
        if not version:
            return None
        swept, last = self._position(_SHARED)
        return self.take(swept if last else version, _SHARED)

    def _position(self, edition: str) -> tuple[str, str]:
        position = self._client.hget(self._positions, edition)
        swept, _, last = (position.decode() if isinstance(position, bytes) else "").partition(" ")
        return swept, last

    def shared_position(self) -> object:
        """A value that changes as events and shared signals reach the series."""
        return self._position(_SHARED)

    def forget(self) -> None:
        """Have the next sweep start afresh, whatever its generation."""
        self._client.delete(self._positions)

    def finish(self, page: Page) -> None:
        self._client.hset(self._positions, page.edition, " ".join([str(page.generation), *page.series[-1:]]))
        with suppress(LockError):
            self._lease.release()
