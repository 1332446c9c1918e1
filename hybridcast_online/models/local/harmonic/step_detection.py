"""Finding a lasting step in a filter's latest errors, by a generalised likelihood ratio (Willsky and Jones, 1976).

A filter absorbs a step as it goes. So for each possible onset the values since are compared with the forecast that was
made just before it, whose errors have a known covariance, and a step is fitted by generalised least squares.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, places_of, ratio
from hybridcast_online.models.local.harmonic.gains import SETTINGS, GainTable
from hybridcast_online.series.spec import Spec

MEMORY = 26  # Values. By then the filter has followed a step by itself.
# A ring holds, for each value: its forecast, the error, the part of it that the gains took, and the variance before.
FIELDS = 4
EXPECTED, ERROR, ABSORBED, VARIANCE = range(FIELDS)
SHORTEST = 5  # Values, for a step to have lasted.
WANDER = 0.05  # Real series stray by about this share of their level, however little noise they show.
KNOWN_NOISE = 4  # The noise before a step counts for this many values beside the scatter since, which tells a spike.
UNSPIKED = 0.72  # The share of a step that must be left without its largest value.
SCREEN = 0.75  # An onset is fitted only if a plain step there has this share of the evidence wanted.
_ROWS = 256  # Steps fitted at once; more fall out of the CPU's cache.

_SINCE = np.triu(np.ones((MEMORY, MEMORY)))  # (onset, value)
_LATER = np.triu(_SINCE, 1)
_ECHOES, _WHITENING = range(2)
_LENGTHS = np.arange(MEMORY, 0, -1)


class Steps(NamedTuple):
    """The clearest step of each series that has one."""

    rows: Ints  # Which series.
    evidence: Floats  # Its size in standard errors.
    length: Ints  # In values.
    unexplained: Floats  # (series, MEMORY): the errors that a filter would have had if it had known of the step.
    expected: Floats  # The mean value since the onset, as forecast before it,
    reached: Floats  # and with the step.
    holds: Mask  # Whether the newest value is on the new level.
    scale: Floats  # On the filter's scale, the step is this share of the earlier forecast,
    offset: Floats  # plus this.
    ceiling: Floats  # A step out of season says little of the peak, so the share is of no more than this.


_NO_STEPS = Steps._make(np.empty(0, kind) for kind in (int, float, int, float, float, float, bool, float, float, float))


class _Matrices(NamedTuple):
    """The matrices of one setting and age. The last two are tiled, so that a slice fits a ring wherever it starts."""

    # (2, MEMORY, MEMORY): how much of each error is in the forecast of each later value, and what turns the misses
    # since any onset into independent ones of unit noise.
    exact: Floats
    plain: Floats  # (values, onsets): from the filter's own errors to the standardised size of a plain step
    information: Floats  # (onsets,): about that step, at unit noise


def threshold(alarms_per_year: float, spec: Spec) -> float:
    """Return the evidence that real series exceed `alarms_per_year` times a year, as measured on weekly panels."""
    return float(2.33 + 0.5 * np.log(0.25 / spec.as_weekly(alarms_per_year)))


def in_order(rings: Floats, counts: Ints) -> Floats:
    """Unroll rings (series, MEMORY, ...) whose next slot is at `counts`, so that the oldest value comes first."""
    slots = MEMORY * np.arange(len(rings))[:, None] + (counts[:, None] + np.arange(MEMORY)) % MEMORY
    return rings.reshape(-1, *rings.shape[2:]).take(slots, axis=0)


class StepFinder:
    """Finds steps in rings of errors (series, MEMORY, FIELDS). Like the gains, rings count values and skip gaps."""

    def __init__(self, table: GainTable, spec: Spec) -> None:
        self._table, self._warm_up = table, spec.warm_up
        self._readout = readout = table.readout(MEMORY + spec.horizon + 1)
        # (MEMORY * state, horizon): from a move of the state at each of the latest values to the forecast.
        self._onward = np.hstack([readout[lag : lag + spec.horizon] for lag in _LENGTHS]).T
        self._matrices = lru_cache(maxsize=1024)(self._tabulate)

    def find(self, rings: Floats, settings: Ints, counts: Ints, rooted: Mask, least: float) -> Steps:
        """Return the clearest step of each series that has one with more than the `least` evidence."""
        # Gains change slowly with age, so nearby ages share them.
        keys = np.maximum(counts - MEMORY, 0) // 8 * 8 * len(SETTINGS) + settings
        rows, onsets = self._screen(rings, keys, counts, rooted, least)
        parts = []
        for batch in (slice(at, at + _ROWS) for at in range(0, len(rows), _ROWS)):
            series = rows[batch]
            kinds, places = np.unique(keys[series], return_inverse=True)
            matrices = np.array([self._matrices(key).exact for key in kinds.tolist()])[places]
            parts.append(_fit(series, onsets[batch], in_order(rings[series], counts[series]), matrices, rooted[series]))
        if not parts:
            return _NO_STEPS
        found = Steps(*map(np.concatenate, zip(*parts, strict=True)))
        order = np.lexsort((-found.length, -found.evidence, found.rows))
        best = order[np.diff(found.rows[order], prepend=-1) > 0]
        return Steps._make(field[best[found.evidence[best] > least]] for field in found)

    def mislearnt(self, rings: Floats, settings: Ints, counts: Ints, found: Steps) -> Floats:
        """Return how far each step has moved the forecast (series, horizon), without what else was learnt since."""
        _, errors, absorbed, _ = np.moveaxis(in_order(rings, counts), 2, 0)
        since = found.length[:, None] >= _LENGTHS
        gains = self._table.gains[(counts[:, None] - _LENGTHS).clip(0), settings[:, None]]
        moves = gains * (since * (absorbed - found.unexplained))[:, :, None]
        jumps = (since * _jumps(errors, absorbed)).sum(axis=1, keepdims=True)
        return np.asarray(moves.reshape(len(moves), -1) @ self._onward + jumps)

    def _screen(self, rings: Floats, keys: Ints, counts: Ints, rooted: Mask, least: float) -> tuple[Ints, Ints]:
        """Return the series and onsets at which a plain step in the errors has much of the evidence wanted."""
        keys = keys * MEMORY + counts % MEMORY
        order = np.argsort(keys)
        errors, (plain, information) = rings[order, :, ERROR], np.empty((2, len(order), MEMORY))
        edges = [*np.flatnonzero(np.diff(keys[order], prepend=-1)).tolist(), len(order)]
        for (start, end), kind in zip(pairwise(edges), keys[order[edges[:-1]]].tolist(), strict=True):
            matrices, ring = self._matrices(kind // MEMORY), slice(MEMORY - kind % MEMORY, 2 * MEMORY - kind % MEMORY)
            plain[start:end] = errors[start:end] @ matrices.plain[ring, ring]
            information[start:end] = matrices.information[ring]
        bar = (SCREEN * least) ** 2
        at, slots = places_of(plain**2 > bar * rings[order, :, VARIANCE])
        rows = order[at]
        onsets, at_onset = (slots - counts[rows]) % MEMORY, rings[rows, slots]
        level = np.minimum(np.abs(at_onset[:, EXPECTED]), np.abs(rings[rows, (counts[rows] - 1) % MEMORY, EXPECTED]))
        doubt = (
            at_onset[:, VARIANCE] + information[at, slots] * (np.where(rooted[rows], WANDER / 2, WANDER) * level) ** 2
        )
        keep = (plain[at, slots] ** 2 > bar * doubt) & (counts[rows] - _LENGTHS[onsets] >= self._warm_up)
        return rows[keep], onsets[keep]

    def _tabulate(self, key: int) -> _Matrices:
        age, setting = divmod(key, len(SETTINGS))
        by_lag = self._table.gains[age : age + MEMORY, setting] @ self._readout[:MEMORY].T
        lags = np.arange(MEMORY) - np.arange(MEMORY)[:, None]
        echoes = np.where(lags > 0, np.take_along_axis(by_lag, lags.clip(0), axis=1), 0.0)
        deviations = np.sqrt(self._table.variances[age : age + MEMORY, setting])
        whitening = np.triu(np.linalg.inv(echoes + np.eye(MEMORY))) / deviations
        steps = (_SINCE @ whitening) * (_LENGTHS >= SHORTEST)[:, None]
        information = (steps**2).sum(axis=1)
        plain = ratio(steps / deviations, np.sqrt(information)[:, None]).T
        return _Matrices(np.array([echoes, whitening]), np.tile(plain, (2, 2)), np.tile(information, 2))


def _fit(rows: Ints, onsets: Ints, recent: Floats, matrices: Floats, rooted: Mask) -> Steps:
    """Fit a level shift at each candidate onset by generalised least squares (Willsky and Jones, 1976).

    The misses m are the values since the onset less the forecast from before it, s is the shape of a unit step, and W
    whitens the misses:

        step = (Ws . Wm) / (Ws . Ws),    evidence = |step| / sqrt(noise / (Ws . Ws) + wander ** 2)

    A candidate gets no evidence if one value makes up most of it, if its first value is not on the new level, or if
    neither of its last two is. Each candidate is a pair of `rows` and `onsets`. `recent` is (pairs, MEMORY, FIELDS),
    oldest first, and `matrices` is (pairs, 2, MEMORY, MEMORY).
    """
    expected, errors, absorbed, variances = np.moveaxis(recent, 2, 0).copy()
    values, since, length, first = expected + errors, _SINCE[onsets], _LENGTHS[onsets], (np.arange(len(rows)), onsets)
    learnt = ((absorbed * since)[:, None] @ matrices[:, _ECHOES])[:, 0] + (_jumps(errors, absorbed) * since) @ _LATER
    before, variance = (expected - learnt) * since, variances[first]
    misses = values * since - before

    # A step multiplies a series that cannot be negative. The constant part lets one rise from nothing.
    scale, offset = ratio(rooted, _sum(np.abs(values) + np.abs(expected)) / MEMORY), np.where(rooted, 0.1, 1.0)
    shape = (scale[:, None] * np.maximum(before, 0) + offset[:, None]) * since
    white_misses, white_shape = (np.stack([misses, shape], axis=1) @ matrices[:, _WHITENING]).swapaxes(0, 1)
    information = _sum(white_shape**2)
    step = _sum(white_shape * white_misses) / information
    scatter = np.maximum(_sum(white_misses**2) - step**2 * information, 0)
    scatter /= (1 + (step * scale).clip(-0.5, 1)) ** 2  # Noise grows with the level.
    # Never less than before, or a run of zeros among small counts would look certain.
    noise = np.maximum((KNOWN_NOISE * variance + scatter) / (KNOWN_NOISE + length - 1), variance)
    wander = np.where(rooted, WANDER / 2, WANDER) * _sum(np.abs(before)) / _sum(shape)
    evidence = ratio(np.abs(step), np.sqrt(noise / information + wander**2 + 1e-12 * step**2))

    towards = np.sign(step)[:, None] * misses
    on_new_level = towards - np.abs(step)[:, None] * shape / 2 > -np.sqrt(variance)[:, None]
    evidence *= towards.max(axis=1) <= (1 - UNSPIKED * (1 - 1 / length)) * _sum(towards)
    evidence *= on_new_level[first] & (on_new_level[:, -1] | on_new_level[:, -2])

    paths = np.array([before, before + step[:, None] * shape])
    old, new = _sum(np.where(rooted[:, None], np.maximum(paths, 0) ** 2, paths)) / length
    form = step * scale, step * offset, 1.25 * np.maximum(before.max(axis=1), 0)
    left = (white_misses - step[:, None] * white_shape) / matrices[:, _WHITENING].diagonal(0, 1, 2)
    return Steps(rows, evidence, length, left, old, new, on_new_level[:, -1], *form)


def _jumps(errors: Floats, absorbed: Floats) -> Floats:
    """Return the errors that were added to the level whole, which are those of which the gains took nothing."""
    return np.where(absorbed == 0, errors, 0.0)


def _sum(terms: Floats) -> Floats:
    """Sum along the last axis. For so short an axis this is several times as fast as `sum`."""
    return np.asarray(np.einsum("...v->...", terms))
