"""Bringing local models up to a period, so that the result depends on the history and on nothing else.

A model is chosen at fixed ages of a series, on the history that ends there, and then updated period by period. A
state's `filtered` is only a cache of that: reused when it is on the way to the period asked for, and else rebuilt.
"""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.arrays import Floats, Ints, padded
from hybridcast_online.models.local.base import SkipsOutages
from hybridcast_online.models.local.registry import LOCAL_MODELS
from hybridcast_online.series.cleaning import finished_outages, may_end_outage
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Filtered, SeriesState

_LOOK_BACK = 2  # The periods before a new one that `may_end_outage` reads.


class LocalFilter:
    """One local model, run over the histories of a batch of series.

    A model that `SkipsOutages` is given finished outages as missing periods. An outage is known only once it has ended,
    so the filter, which has taken its values by then, is rebuilt in the period of the recovery.
    """

    def __init__(self, name: str, spec: Spec) -> None:
        self.name = name
        self.model = LOCAL_MODELS[name](spec)
        self._spec = spec
        self._skips_outages = isinstance(self.model, SkipsOutages)
        # For training examples only: keep a choice until the history has grown by a fifth, which is far less work.
        self.sparing = False

    def advance(self, states: Sequence[SeriesState], through: Sequence[int]) -> Floats:
        """Bring each state's filter to the end of its period in `through`; return the vectors (series, width)."""
        windows = [refit_window(state.counts, end, self._spec) for state, end in zip(states, through, strict=True)]
        cached = [self._reusable(*row) for row in zip(states, windows, through, strict=True)]
        vectors = np.empty((len(states), self.model.width))

        # 1. A cached filter takes the periods that it has not seen, unless one of them ends an outage.
        kept = {row: filtered for row, filtered in enumerate(cached) if filtered}
        for row, filtered in kept.items():
            vectors[row] = filtered.vector
        if moving := [row for row, filtered in kept.items() if filtered.through < through[row]]:
            news = [states[row].counts.between(kept[row].through + 1 - _LOOK_BACK, through[row] + 1) for row in moving]
            latest, lengths = padded(news), np.array([len(values) - _LOOK_BACK for values in news])
            vectors[moving] = self._updated(vectors[moving], latest[:, _LOOK_BACK:], lengths)
            if suspects := np.array(moving)[may_end_outage(latest).any(axis=1) & self._skips_outages].tolist():
                pasts = padded([states[row].counts.between(kept[row].first, through[row] + 1) for row in suspects])
                for row, outages in zip(suspects, finished_outages(pasts, self._spec), strict=True):
                    if outages[kept[row].through - kept[row].first :].any():
                        del kept[row]

        # 2. Every other filter is rebuilt from its history.
        if stale := [row for row in range(len(states)) if row not in kept]:
            histories = [states[row].counts.between(windows[row][0], through[row] + 1) for row in stale]
            vectors[stale] = self._rebuilt(
                histories, np.array([windows[row][1] + 1 - windows[row][0] for row in stale])
            )

        # 3. The states keep what has changed.
        for row, (state, end) in enumerate(zip(states, through, strict=True)):
            if row not in kept:
                state.filtered = Filtered(self.name, *windows[row], end, vectors[row].copy())
            elif kept[row].through < end:
                state.filtered = Filtered(self.name, kept[row].first, kept[row].refitted, end, vectors[row].copy())
        return vectors

    def _rebuilt(self, histories: Sequence[Floats], fitted_lengths: Ints) -> Floats:
        """Fit the model on the first `fitted_lengths` periods of each history, and update it with the rest."""
        values, lengths = padded(histories), np.array([len(history) for history in histories])
        outages = finished_outages(values, self._spec) if self._skips_outages else np.zeros(values.shape, bool)
        values[outages] = np.nan
        vectors = self.model.fit(
            padded([row[:length] for row, length in zip(values, fitted_lengths, strict=True)]), fitted_lengths
        )
        news = padded([row[start:end] for row, start, end in zip(values, fitted_lengths, lengths, strict=True)])
        vectors = self._updated(vectors, news, lengths - fitted_lengths)
        if len(rows := np.flatnonzero(outages.any(axis=1))) and isinstance(self.model, SkipsOutages):
            since = ~np.logical_or.accumulate(outages[rows, ::-1], axis=1) & ~np.isnan(values[rows, ::-1])
            vectors[rows] = self.model.note_outages(vectors[rows], since.sum(axis=1))
        return vectors

    def _updated(self, vectors: Floats, news: Floats, lengths: Ints) -> Floats:
        """Update `vectors`, in place, with the first `lengths` periods of `news` (series, periods), and return them."""
        for step, values in enumerate(news.T):
            rows = lengths > step
            vectors[rows] = self.model.update(vectors[rows], values[rows])
        return vectors

    def _reusable(self, state: SeriesState, window: tuple[int, int], through: int) -> Filtered | None:
        kept = state.filtered
        if kept is None or kept.model != self.name or kept.through > through or len(kept.vector) != self.model.width:
            return None
        spared = self.sparing and through - kept.first < min(1.2 * (kept.refitted - kept.first), self._spec.window)
        return kept if spared or (kept.first, kept.refitted) == window else None
