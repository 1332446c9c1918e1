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

    def _store(self) -> None:
        read, held = self._offsets, self._held
        if held is not None:
            # A partition that was added since is held at its start, and so is one of a topic that was made anew.
            self._offsets = self._held = {p: min(offset, held.get(p, offset)) for p, offset in read.items()}
        try:
            super()._store()
        finally:
            self._offsets = read
        self._stored = dict(read)  # Or each poll would store the same offsets again.
