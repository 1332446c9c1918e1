"""Moving a running deployment from stored format 1 to 2: wait for the group, raise the fence, and then convert."""

import logging
from collections.abc import Callable

from hybridcast_online.series.sealing import SEALED_FORMAT
from streams.metrics import Metrics
from streams.settings import Settings
from streams.storage.series_store import StateStore
from streams.storage.sweep import Sweep

log = logging.getLogger(__name__)

CONVERSION = SEALED_FORMAT, "format"  # The generation and the key of the sweep that converts idle series.


class Migration:
    """All that it does is in Redis and can be repeated, so any worker carries on where another was killed.

    `is_group_ready` tells whether every worker is willing to write format 2. `fenced` is called once the fence is up.
    """

    def __init__(
        self,
        settings: Settings,
        store: StateStore,
        sweep: Sweep,
        metrics: Metrics,
        is_group_ready: Callable[[], bool],
        fenced: Callable[[], None],
    ) -> None:
        self._store, self._sweep, self._metrics = store, sweep, metrics
        self._is_group_ready, self._fenced = is_group_ready, fenced
        self._is_held = settings.stored_format < SEALED_FORMAT
        self._format = 0  # As last reported.
        self._unconverted = 0

    def follow(self) -> None:
        """Raise the fence if it is due or Redis has lost it, and report where the migration stands."""
        fence = self._store.fence
        is_shown = fence.look()
        if fence.is_up or (not self._is_held and self._is_group_ready()):
            if not is_shown or self._format != SEALED_FORMAT:  # Whoever began to raise it may have been killed.
                fence.put_up()
            unconverted = self._sweep.remaining(*CONVERSION)
        else:
            unconverted = self._store.count()
        self._report(SEALED_FORMAT if fence.is_up else 1, unconverted)

    def convert_page(self) -> bool:
        """Convert the next series, with no forecast and no alert. Tell whether there was a page to take."""
        if not (self._store.fence.is_up and (page := self._sweep.take(*CONVERSION))):
            return False
        self._store.convert(page.series)
        self._sweep.finish(page)
        return True

    def _report(self, stored_format: int, unconverted: int) -> None:
        if stored_format == 1 and not self._format:
            until = "HYBRIDCAST_STORED_FORMAT is 1" if self._is_held else "any worker is older, or is set to keep it"
            log.info("Storing series in format 1 while %s", until)
        elif stored_format != self._format:
            log.info("Storing series in format 2, which releases 1 and 2 cannot use")
            if self._is_held:
                log.warning("HYBRIDCAST_STORED_FORMAT=1 comes too late: only a rebuild leads back to format 1")
            self._fenced()
        if self._unconverted and not unconverted:
            log.info("Every series is in format 2")
        self._format, self._unconverted = stored_format, unconverted
        self._metrics.stored_format.set(stored_format)
        self._metrics.unconverted.set(unconverted)
