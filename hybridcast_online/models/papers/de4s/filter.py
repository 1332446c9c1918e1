"""Bringing each series' level and forward probabilities up to a period."""

from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, padded
from hybridcast_online.frame import Filters, Frame
from hybridcast_online.models.base import Batch, LocalModel
from hybridcast_online.models.papers.de4s import cold_start, hmm, level
from hybridcast_online.models.papers.de4s.structures import MOST_STRUCTURES, Rows, Structures, likelihoods, places
from hybridcast_online.series.spec import Spec

# The parts of a vector: Holt's level and trend, then the forward probability of each structure.
LEVEL, TREND = range(2)
HOLT, PROBABILITIES = slice(0, 2), slice(2, None)
WIDTH = 2 + MOST_STRUCTURES


class Current(NamedTuple):
    rows: Rows  # (series,): each series' parameters
    vectors: Floats  # (series, WIDTH)
    filters: Filters

    def chances(self) -> list[list[float]]:
        """For each series, the probability of each of its structures."""
        forward = self.vectors[:, PROBABILITIES].tolist()
        return [chances[:count] for chances, count in zip(forward, self.rows["states"], strict=True)]


class RegimeFilter:
    """Runs Holt's smoothing and the forward algorithm over each series. `De4s` gives the equations.

    A series' vector is cached under the structures' key, so a new period costs one update. The filter starts where the
    local model's window does, so that it too depends on the kept history alone.
    """

    name = "de4s"  # As forecast records give it.

    def __init__(self, structures: Structures, spec: Spec) -> None:
        self.structures, self._spec = structures, spec

    def advance(self, frame: Frame) -> Current:
        rows, key, firsts = self.structures.rows(frame.ids), self.structures.key, frame.refits[:, 0]
        starts, vectors = firsts.copy(), self._fresh(rows)
        for at, first in enumerate(firsts.tolist()):
            if (kept := frame.cached(at, key, first)) and len(kept.vector) == WIDTH:
                starts[at], vectors[at] = kept.through + 1, kept.vector

        lengths = frame.origins + 1 - starts
        # Two groups, so that one series that starts over does not take the whole batch through as many periods.
        for group in np.flatnonzero(lengths == 1), np.flatnonzero(lengths > 1):
            if len(group):
                fits, levels = self._run(frame, group, rows[group], starts[group], vectors[group])
                found = hmm.forward(vectors[group, PROBABILITIES], rows["transitions"][group], fits).probabilities
                vectors[group] = np.dstack([levels, found])[np.arange(len(group)), lengths[group] - 1]
        spans = enumerate(zip(firsts.tolist(), frame.origins.tolist(), vectors, strict=True))
        return Current(rows, vectors, {key: [frame.filtered(at, key, *span) for at, span in spans]})

    def paths(self, frame: Frame) -> list[Ints]:
        """For each series, the likeliest structure of each period up to its origin."""
        rows, firsts = self.structures.rows(frame.ids), frame.refits[:, 0]
        lengths = frame.origins + 1 - firsts
        fits, _ = self._run(frame, np.arange(len(frame)), rows, firsts, self._fresh(rows))
        found = hmm.viterbi(rows["initial"], rows["transitions"], fits, lengths)
        return [path[:length] for path, length in zip(found, lengths, strict=True)]

    def borrow(self, batch: Batch, model: LocalModel) -> tuple[Mask, Floats]:
        """`cold_start.borrow`, with this bundle's pooled structures."""
        return cold_start.borrow(batch, self.structures.pooled, model, self._spec)

    @staticmethod
    def _fresh(rows: Rows) -> Floats:
        vectors = np.zeros((len(rows), WIDTH))
        vectors[:, LEVEL], vectors[:, PROBABILITIES] = np.nan, rows["initial"]
        return vectors

    def _run(self, frame: Frame, group: Ints, rows: Rows, starts: Ints, vectors: Floats) -> tuple[Floats, Floats]:
        """For some series: the likelihoods of the periods from `starts` on, and the level and trend after each."""
        season, firsts, ends = self._spec.season, frame.refits[group, 0], frame.origins[group] + 1
        spans = zip(group.tolist(), starts.tolist(), ends.tolist(), strict=True)
        values = padded([frame.between(at, start + 1 - season, end) for at, start, end in spans])
        periods = starts[:, None] + np.arange((ends - starts).max())
        means = np.where(periods + 1 - firsts[:, None] >= season, level.season_means(values, season), np.nan)
        expected, after = level.smooth(means, vectors[:, HOLT], rows["weights"], season)
        return likelihoods(rows, level.effects(values[:, season - 1 :], expected), places(periods, self._spec)), after
