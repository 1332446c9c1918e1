"""A subscription whose stored progress can wait for alerts that have been read and not yet posted."""

from kafka import TopicPartition

from streams.broker.resuming import ResumingSubscription


class HoldingSubscription(ResumingSubscription):
    _held: dict[TopicPartition, int] | None = None

    def hold(self) -> None:
        """Until `release`, store no progress beyond the start of the record that `poll` gave last."""
        if self._held is None:
            self._held = dict(self._offsets)

    def release(self) -> None:
        """Store the progress, with every record that has been handled."""
        self._held = None
        self._store()

    def _start_at(self, offsets: dict[TopicPartition, int]) -> None:
        if self._held is not None:  # The topic was made anew, and the offsets held mean nothing in it.
            self._held = dict(offsets)
        super()._start_at(offsets)

    def _store(self) -> None:
        read = self._offsets
        if self._held is not None:
            self._offsets = self._held = read | self._held  # A partition that was added since is held too.
        try:
            super()._store()
        finally:
            self._offsets = read
        self._stored = dict(read)  # Or each poll would store the same offsets again.
