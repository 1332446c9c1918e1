"""Bringing each series' level and forward probabilities up to a period."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, padded
from hybridcast_online.models.base import Batch
from hybridcast_online.models.de4s import cold_start, hmm, level
from hybridcast_online.models.de4s.structures import MOST_STRUCTURES, Rows, Structures, likelihoods, places
from hybridcast_online.models.local.base import LocalModel
from hybridcast_online.series.refits import refit_window
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Filtered, SeriesState

# The parts of a vector: Holt's level and trend, then the forward probability of each structure.
LEVEL, TREND = range(2)
HOLT, PROBABILITIES = slice(0, 2), slice(2, None)
WIDTH = 2 + MOST_STRUCTURES


class Current(NamedTuple):
    rows: Rows  # (series,): each series' parameters
    vectors: Floats  # (series, WIDTH)


class RegimeFilter:
    """Runs Holt's smoothing and the forward algorithm over each series. `De4s` gives the equations.

    A state caches its vector under the structures' key, so a new period costs one update. The filter starts where the
    local model's window does, so that it too depends on the kept history alone.
    """

    name = "de4s"  # As forecast records give it.

    def __init__(self, structures: Structures, spec: Spec) -> None:
        self.structures, self._spec = structures, spec
        self.caches = [structures.key]

    def advance(self, states: Sequence[SeriesState], through: Sequence[int]) -> Current:
        rows, key = self.structures.rows(states), self.structures.key
        firsts, vectors = self._firsts(states, through), self._fresh(rows)
        starts = firsts.copy()
        for at, (state, end) in enumerate(zip(states, through, strict=True)):
            kept = state.estimated.get(key)
            if kept and kept.first == firsts[at] and kept.through <= end and len(kept.vector) == vectors.shape[1]:
                starts[at], vectors[at] = kept.through + 1, kept.vector

        lengths = np.array(through) + 1 - starts
        # Two groups, so that one series that starts over does not take the whole batch through as many periods.
        for group in np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1):
            if len(group):
                part = [states[at] for at in group.tolist()]
                fits, levels = self._run(
                    part, rows[group], firsts[group], starts[group], lengths[group], vectors[group]
                )
                found = hmm.forward(vectors[group, PROBABILITIES], rows["transitions"][group], fits).probabilities
                vectors[group] = np.dstack([levels, found])[np.arange(len(group)), lengths[group] - 1]

        for state, first, end, vector in zip(states, firsts.tolist(), through, vectors, strict=True):
            # A new dictionary, since shallow copies of a state share the old one.
            state.estimated = state.estimated | {key: Filtered(key, first, first, end, vector.copy())}
        return Current(rows, vectors)

    def probabilities(self, states: Sequence[SeriesState], through: Sequence[int]) -> list[list[float]]:
        """For each series, the probability of each of its structures at the end of its period in `through`."""
        rows, vectors = self.advance(states, through)
        forward = vectors[:, PROBABILITIES].tolist()
        return [chances[:count] for chances, count in zip(forward, rows["states"], strict=True)]

    def path(self, state: SeriesState, through: int) -> Ints:
        """The likeliest structure of each period up to `through`."""
        return self.paths([state], [through])[0]

    def paths(self, states: Sequence[SeriesState], through: Sequence[int]) -> list[Ints]:
        rows, firsts = self.structures.rows(states), self._firsts(states, through)
        lengths = np.array(through) + 1 - firsts
        fits, _ = self._run(states, rows, firsts, firsts, lengths, self._fresh(rows))
        found = hmm.viterbi(rows["initial"], rows["transitions"], fits, lengths)
        return [path[:length] for path, length in zip(found, lengths, strict=True)]

    def borrow(self, batch: Batch, model: LocalModel) -> tuple[Mask, Floats]:
        """`cold_start.borrow`, with this bundle's pooled structures."""
        return cold_start.borrow(batch, self.structures.pooled, model, self._spec)

    def _firsts(self, states: Sequence[SeriesState], through: Sequence[int]) -> Ints:
        return np.array([refit_window(s.counts, end, self._spec)[0] for s, end in zip(states, through, strict=True)])

    @staticmethod
    def _fresh(rows: Rows) -> Floats:
        vectors = np.zeros((len(rows), WIDTH))
        vectors[:, LEVEL], vectors[:, PROBABILITIES] = np.nan, rows["initial"]
        return vectors

    def _run(
        self, states: Sequence[SeriesState], rows: Rows, firsts: Ints, starts: Ints, lengths: Ints, vectors: Floats
    ) -> tuple[Floats, Floats]:
        """The likelihoods of the periods from `starts` on, and the level and trend after each."""
        season = self._spec.season
        spans = zip(states, starts.tolist(), lengths.tolist(), strict=True)
        values = padded([state.counts.between(start + 1 - season, start + length) for state, start, length in spans])
        periods = starts[:, None] + np.arange(lengths.max())
        means = np.where(periods + 1 - firsts[:, None] >= season, level.season_means(values, season), np.nan)
        expected, after = level.smooth(means, vectors[:, HOLT], rows["weights"], season)
        return likelihoods(rows, level.effects(values[:, season - 1 :], expected), places(periods, self._spec)), after
