"""Running each series' estimated model from its first state in the bundle up to a period."""

from typing import Any, NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Mask, observed_mean, padded
from hybridcast_online.bands import HI80, LO80, NORMAL_QUANTILES
from hybridcast_online.bundles.bundle import Bundle, series_key
from hybridcast_online.errors import HybridcastError
from hybridcast_online.frame import Filters, Frame
from hybridcast_online.models.papers.classical.base import Recursion, restored, transformed
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import Filtered

ESTIMATES_FILE = "estimates.npy"
MOST_RESCALING = 2.0  # A history whose mean has been revised by more is no longer the one that was estimated on.
VARIANCE_MEMORY = 52  # Values over which the variance of the errors is averaged.
VARIANCE_OUTLIER = 5.0  # An error counts for at most this many standard deviations in that variance.
_NUDGE = 1e-4  # The small error whose effect on later forecasts is measured.

# A vector: how a series is transformed, the variance of its recent one-step errors, and the recursion's row.
SCALE, OFFSET, POWER, VARIANCE, ROW = range(5)
TRANSFORM = slice(SCALE, POWER + 1)


def table_type(recursion: Recursion) -> np.dtype[Any]:
    """The type of a row of estimates: a series' key, the periods that it was estimated on, and its first vector."""
    periods = [("first", "<M8[h]"), ("last", "<M8[h]")]
    return np.dtype([("series", "<u8"), *periods, ("scale", "<f8"), ("rest", "<f4", (ROW + recursion.width - 1,))])


class Known(NamedTuple):
    rows: Mask  # (series,): which have a model
    vectors: Floats  # (those series, width)
    filters: Filters


class EstimatedFilter:
    """Runs a recursion over each series' values. Vectors are (series, ROW + the recursion's width).

    A series' vector is cached under `key`, so a new period costs one update, and a revision costs a rerun.
    """

    def __init__(self, bundle: Bundle, recursion: Recursion, spec: Spec) -> None:
        self._table = bundle.array(ESTIMATES_FILE, table_type(recursion)).ravel()
        self._places = {key: at for at, key in enumerate(self._table["series"].tolist())}
        self._recursion, self._spec = recursion, spec
        self.key = bundle.manifest.digests[ESTIMATES_FILE][:16]
        try:
            moments = np.unique([self._table["first"], self._table["last"]]).tolist()
            self._periods = {moment: spec.grid.nearest(moment) for moment in moments}
        except (AttributeError, TypeError, OverflowError):  # numpy gives a number or None for what is no datetime.
            raise HybridcastError(f"The bundle {bundle.id} is damaged: an estimate has no date.") from None

    def advance(self, frame: Frame) -> Known:
        """Bring the series that have a model to the end of their origins."""
        origins = frame.origins.tolist()
        due = {row: start for row, origin in enumerate(origins) if (start := self._start(frame, row, origin))}
        vectors = np.array([vector for *_, vector in due.values()]).reshape(len(due), ROW + self._recursion.width)
        news = [frame.between(row, done + 1, origins[row] + 1) for row, (_, done, _) in due.items()]
        lengths = np.array([len(values) for values in news])
        for step, values in enumerate(padded(news).T):
            moving = lengths > step
            vectors[moving] = self._update(vectors[moving], values[moving])
        kept: list[Filtered | None] = [None] * len(frame)
        for (row, (first, _, _)), vector in zip(due.items(), vectors, strict=True):
            kept[row] = frame.filtered(row, self.key, first, origins[row], vector)
        return Known(np.isin(np.arange(len(frame)), list(due)), vectors, {self.key: kept})

    def predict(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Return the bands and the spread of `Forecasts`, with normal intervals on the transformed scale:

            variance[h] = one-step variance * (psi[0]^2 + ... + psi[h - 1]^2)

        psi[j] is how far one error moves the forecast j periods later. It is measured by nudging the first value, which
        is exact for a linear model.
        """
        rows = vectors[:, ROW:]
        centre = self.path(rows)
        nudged = self.path(self._recursion.update(rows, centre[:, 0] + _NUDGE))
        echoes = np.column_stack([np.ones(len(rows)), (nudged[:, :-1] - centre[:, 1:]) / _NUDGE])
        deviations = np.sqrt(vectors[:, [VARIANCE]] * np.cumsum(echoes**2, axis=1))
        bands = self.restore(vectors, centre[:, None] + NORMAL_QUANTILES[:, None] * deviations[:, None])

        span = self._spec.growth_span
        of_mean = np.linalg.norm(np.cumsum(echoes[:, :span], axis=1), axis=1) / span
        of_step = np.sqrt(np.cumsum(echoes[:, :span] ** 2, axis=1)).mean(axis=1)
        widths = (bands[:, HI80, :span] - bands[:, LO80, :span]).mean(axis=1) / (2 * NORMAL_QUANTILES[HI80])
        return bands, widths * of_mean / of_step

    def path(self, rows: Floats) -> Floats:
        """The transformed forecast (series, horizon)."""
        steps = []
        for _ in range(self._spec.horizon):
            steps.append(self._recursion.expected(rows))
            rows = self._recursion.update(rows, steps[-1])
        return np.column_stack(steps)

    @staticmethod
    def restore(vectors: Floats, values: Floats) -> Floats:
        """Convert transformed `values` (series, ...) back to the scale of each series."""
        scale, offset, power = vectors[:, TRANSFORM].T.reshape(3, len(vectors), *[1] * (values.ndim - 1))
        return np.asarray(scale * restored(values, offset, power))

    def _start(self, frame: Frame, row: int, through: int) -> tuple[int, int, Floats] | None:
        """Where to run from: the model's first period, the last period already applied, and the vector after it.

        The result is None if the bundle has no estimate that still applies to the series.
        """
        if (place := self._places.get(series_key(frame.ids[row]))) is None:
            return None
        _, began, ended, scale, rest = self._table[place].tolist()
        first, last = self._periods[began], self._periods[ended]
        # Once the window has lost the model's first period, a revision could not be followed.
        if not 0 <= through - first < self._spec.assured_window:
            return None
        mean = float(observed_mean(np.abs(frame.between(row, first, min(last, through) + 1))))
        if not scale / MOST_RESCALING <= mean <= scale * MOST_RESCALING:
            return None
        if (kept := frame.cached(row, self.key, first)) and len(kept.vector) == 1 + len(rest):
            return first, kept.through, kept.vector
        return first, first - 1, np.concatenate([[scale], rest])

    def _update(self, vectors: Floats, values: Floats) -> Floats:
        rows, variance = vectors[:, ROW:], vectors[:, VARIANCE]
        expected, seen = self._recursion.expected(rows), ~np.isnan(values)
        observed = transformed(values / vectors[:, SCALE], vectors[:, OFFSET], vectors[:, POWER])
        observed = np.where(seen, observed, expected)
        squares = np.minimum((observed - expected) ** 2, VARIANCE_OUTLIER**2 * np.maximum(variance, 1e-6))
        variance = variance + seen * (squares - variance) / VARIANCE_MEMORY
        return np.column_stack([vectors[:, TRANSFORM], variance, self._recursion.update(rows, observed)])
