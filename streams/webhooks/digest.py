"""A digest: the alerts of one period, ranked, as one message."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import msgspec

from hybridcast_online.alerts.panel import PANEL_KINDS
from streams.records.types import AlertRecord

# Those about many series lead, since they put the rest in doubt. Other kinds follow, in order of their names.
KIND_ORDER = (*PANEL_KINDS, "emerging", "spike", "declining", "drop")


class Held(NamedTuple):
    alert: AlertRecord
    value: bytes  # As it is on the topic, with any fields of a newer worker.


class Digest(NamedTuple):
    period: str
    ranked: list[Held]

    @property
    def id(self) -> str:
        """The same for the same alerts, in whatever order they came."""
        return hashlib.sha256(" ".join(sorted(held.alert.id for held in self.ranked)).encode()).hexdigest()[:32]

    @property
    def counts(self) -> dict[str, int]:
        return dict(Counter(held.alert.kind for held in self.ranked))

    def as_json(self) -> bytes:
        alerts = [msgspec.Raw(held.value) for held in self.ranked]
        return msgspec.json.encode(
            {"v": 1, "id": self.id, "period": self.period, "counts": self.counts, "alerts": alerts}
        )


def digests(alerts: Iterable[Held]) -> list[Digest]:
    """One for each period, oldest first. Within a kind, alerts are ranked by their size times any probability.

    An alert that is retracted among these is left out. Its retraction stays, since an earlier run may have posted it.
    """

    def rank(held: Held) -> tuple[str, int, str, float, str]:
        alert = held.alert
        place = KIND_ORDER.index(alert.kind) if alert.kind in KIND_ORDER else len(KIND_ORDER)
        return alert.period, place, alert.kind, -abs(alert.magnitude) * (alert.probability or 1), alert.series

    ranked = sorted(alerts, key=rank)
    retracted = {held.alert.retracts for held in ranked}
    ranked = [held for held in ranked if held.alert.id not in retracted]
    return [Digest(period, list(part)) for period, part in groupby(ranked, lambda held: held.alert.period)]
