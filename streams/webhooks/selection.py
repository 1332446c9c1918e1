"""Which records a subscriber wants: by series, by kind of alert and by tag."""

from collections import defaultdict
from collections.abc import Sequence
from fnmatch import fnmatchcase

import msgspec

from hybridcast_online.alerts.registry import KINDS
from hybridcast_online.errors import HybridcastError, quoted


class _Labels(msgspec.Struct):
    kind: str = ""
    retracts_kind: str | None = None
    tags: dict[str, str] = {}


class Selection:
    """`kinds` may each list several, with commas, and a kind brings its retractions.

    Of `tags`, each KEY=VALUE, a record needs one value of every key.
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
        if self._series is not None and series != self._series and not fnmatchcase(series, self._series):
            return False
        if value is None or not (self._kinds or self._tags):
            return True
        try:
            labels = msgspec.json.decode(value, type=_Labels)
        except (msgspec.DecodeError, UnicodeDecodeError):
            return True
        tagged = all(labels.tags.get(key) in values for key, values in self._tags.items())
        return tagged and (not self._kinds or not self._kinds.isdisjoint((labels.kind, labels.retracts_kind)))
