"""Bringing local models up to a period, so that the result depends on the history and on nothing else.

A model is chosen at fixed ages of a series, on the history that ends there, and then updated period by period. A
state's `filtered` is only a cache of that: reused when it is on the way to the period asked for, and else rebuilt.
"""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.arrays import Floats, padded
from hybridcast_online.models.local.registry import LOCAL_MODELS
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Filtered, SeriesState


class LocalFilter:
    """One local model, run over the histories of a batch of series."""

    def __init__(self, name: str, spec: Spec) -> None:
        self.name = name
        self.model = LOCAL_MODELS[name](spec)
        self._spec = spec
        # For training examples only: keep a choice until the history has grown by a fifth, which is far less work.
        self.sparing = False

    def advance(self, states: Sequence[SeriesState], through: Sequence[int]) -> Floats:
        """Bring each state's filter to the end of its period in `through`; return the vectors (series, width)."""
        windows = [refit_window(state.counts, end, self._spec) for state, end in zip(states, through, strict=True)]
        filters = [self._reusable(*row) for row in zip(states, windows, through, strict=True)]

        stale = [row for row, filtered in enumerate(filters) if filtered is None]
        if stale:
            histories = [states[row].counts.between(windows[row][0], windows[row][1] + 1) for row in stale]
            fitted = self.model.fit(padded(histories), np.array([len(history) for history in histories]))
            for row, vector in zip(stale, fitted, strict=True):
                first, chosen = windows[row]
                filters[row] = Filtered(self.name, first, chosen, chosen, vector)

        current = [filtered for filtered in filters if filtered]
        vectors = np.array([filtered.vector for filtered in current])
        lengths = np.array([end - own.through for own, end in zip(current, through, strict=True)])
        moving = np.flatnonzero(lengths).tolist()
        news = padded([states[row].counts.between(current[row].through + 1, through[row] + 1) for row in moving])
        for step, values in enumerate(news.T):
            rows = lengths > step
            vectors[rows] = self.model.update(vectors[rows], values[rows[moving]])

        for state, own, end, vector in zip(states, current, through, vectors, strict=True):
            if own.through < end or own is not state.filtered:
                state.filtered = Filtered(self.name, own.first, own.refitted, end, vector.copy())
        return vectors

    def _reusable(self, state: SeriesState, window: tuple[int, int], through: int) -> Filtered | None:
        kept = state.filtered
        if kept is None or kept.model != self.name or kept.through > through or len(kept.vector) != self.model.width:
            return None
        spared = self.sparing and through - kept.first < min(1.2 * (kept.refitted - kept.first), self._spec.window)
        return kept if spared or (kept.first, kept.refitted) == window else None
