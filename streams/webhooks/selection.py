"""Which records a subscriber wants: by series, by kind of alert and by tag."""

from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase

import msgspec

from hybridcast_online.alerts.panel import PANEL_KINDS
from hybridcast_online.alerts.registry import KINDS
from hybridcast_online.errors import HybridcastError, quoted


class _Labels(msgspec.Struct):
    kind: str = ""
    retracts_kind: str | None = None
    tags: dict[str, str] = {}
    count: int | None = None
    stopped: list[str] | None = None


class Selection:
    """`kinds` may each list several, with commas, and a kind brings its retractions.

    Of `tags`, each KEY=VALUE, a record needs one value of every key. An alert about many series is wanted unless
    it shows that it is about none of the chosen ones.
    """

    def __init__(self, series: str | None = None, kinds: Sequence[str] = (), tags: Sequence[str] = ()) -> None:
        self._series, self._kinds = series, {kind.strip() for listed in kinds for kind in listed.split(",")}
        if unknown := sorted(self._kinds - set(KINDS)):
            raise HybridcastError(f"--kind must be one of {', '.join(KINDS)}, not {quoted(unknown[0])}.")
        self._tags = defaultdict[str, set[str]](set)
        for tag in tags:
            key, equals, value = tag.partition("=")
            if not key or not equals:
                raise HybridcastError(f"--tag must be KEY=VALUE, not {quoted(tag)}.")
            self._tags[key].add(value)

    @property
    def scope(self) -> str:
        """A text that only equal selections share. Stored progress depends on it, so its form must never change."""
        series = "*" if self._series is None else self._series
        if not self._kinds and not self._tags:
            return series
        tags = sorted((key, sorted(values)) for key, values in self._tags.items())
        return msgspec.json.encode([ascii(series), sorted(self._kinds), ascii(tags)]).decode()

    def wants(self, series: str, value: bytes | None) -> bool:
        """A withdrawal, or a record that cannot be read, has no kind or tags, and is judged by its series alone."""
        is_named, may_be_of_many = self._names(series), series.startswith("(")
        if value is None or not (may_be_of_many or (is_named and (self._kinds or self._tags))):
            return is_named
        try:
            labels = msgspec.json.decode(value, type=_Labels)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return is_named
        if labels.kind in PANEL_KINDS:
            listed = labels.stopped or []
            is_named |= len(listed) != labels.count or any(map(self._names, listed))
            tagged = all(value in self._tags.get(key, {value}) for key, value in labels.tags.items())
        else:
            tagged = all(labels.tags.get(key) in values for key, values in self._tags.items())
        return (
            is_named and tagged and (not self._kinds or not self._kinds.isdisjoint((labels.kind, labels.retracts_kind)))
        )

    def _names(self, series: str) -> bool:
        return self._series is None or series == self._series or fnmatchcase(series, self._series)
