"""Following the registry to the newest bundle that works."""

import logging
from collections.abc import Callable

from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from streams.storage.registry import Entry, Index, Registry

log = logging.getLogger(__name__)


class Serving:
    """Holds the serving predictor. `refused` is called with the id of each unusable bundle, and the reason."""

    def __init__(self, registry: Registry, spec: Spec, refused: Callable[[str, str], None]) -> None:
        self._registry = registry
        self._refused = refused
        self._built_in = self.predictor = Predictor(spec, DEFAULT_MODEL)
        self.entry: Entry | None = None
        self._index = Index()

    @property
    def generation(self) -> int:
        return self._index.generation

    def refresh(self) -> Predictor:
        """The predictor as the registry stands now. Costs one small read unless that has changed."""
        index = self._registry.index()
        if index != self._index:
            before = self.predictor
            self.entry, self.predictor = self._first_usable(index.standing())
            self._index = index
            if self.predictor is not before:
                log.info(
                    "Serving %s, %s", self.predictor.model, f"bundle {self.entry.id}" if self.entry else "no bundle"
                )
        return self.predictor

    def _first_usable(self, entries: list[Entry]) -> tuple[Entry | None, Predictor]:
        for entry in entries:
            if entry.id == self.predictor.bundle_id:
                return entry, self.predictor
            try:
                return entry, Predictor(self._built_in.spec, self._registry.bundle(entry.id))
            except HybridcastError as error:
                self._refused(entry.id, str(error))
        return None, self._built_in
