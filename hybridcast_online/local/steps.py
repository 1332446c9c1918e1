"""Finding a lasting step in a filter's latest errors, by a generalised likelihood ratio (Willsky and Jones, 1976).

A filter absorbs a step as it goes. So for each possible onset the values since are compared with the forecast that was
made just before it, whose errors have a known covariance, and a step is fitted by generalised least squares.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask, ratio
from hybridcast_online.local.gains import SETTINGS, GainTable
from hybridcast_online.spec import Spec

MEMORY = 26  # Values. By then the filter has followed a step by itself.
FIELDS = 4  # Of each: what was expected, the error, the part of it that the gains took, and the noise variance before.
SHORTEST = 5  # Values, for a step to have lasted.
WANDER = 0.05  # Real series stray by about this share of their level, however little noise they show.
KNOWN_NOISE = 4  # The noise before a step counts for this many values beside the scatter since, which tells a spike.
UNSPIKED = 0.72  # The share of a step that must be left without its largest value.
SCREEN = 0.6  # A series is fitted only if a plain step in its errors has this share of the evidence wanted.
_ROWS = 24  # Series at once; more fall out of the CPU's cache.

_SINCE = np.triu(np.ones((MEMORY, MEMORY)))  # (onset, value)
_ECHOES, _WHITENING, _PLAIN = range(3)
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


def threshold(alarms_per_year: float, spec: Spec) -> float:
    """The evidence that real series pass so often, as measured on weekly panels."""
    return float(2.33 + 0.5 * np.log(0.25 / spec.as_weekly(alarms_per_year)))


class StepFinder:
    """`recent` is (series, MEMORY, FIELDS), oldest first. Like the gains, it goes by values seen and skips gaps."""

    def __init__(self, table: GainTable, spec: Spec) -> None:
        self._table, self._warm_up = table, spec.warm_up
        self._readout = table.readout(MEMORY + spec.horizon)
        self._matrices = lru_cache(maxsize=2048)(self._tabulate)

    def find(self, recent: Floats, settings: Ints, counts: Ints, rooted: Mask, least: float) -> Steps:
        """Those with more than the `least` evidence."""
        # Gains change slowly with age, so nearby ages share them.
        ages = np.maximum(counts - MEMORY, 0) // 8 * 8
        keys, kinds = np.unique(ages * len(SETTINGS) + settings, return_inverse=True)
        matrices = np.array([self._matrices(key % len(SETTINGS), key // len(SETTINGS)) for key in keys.tolist()])
        plain = np.einsum("sov,sv->so", matrices[kinds, _PLAIN], recent[:, :, 1])
        rows = np.flatnonzero((plain**2 > (SCREEN * least) ** 2 * recent[:, :, 3]).any(axis=1))
        parts = [
            self._fit(own, recent[own], matrices[kinds[own]], counts[own], rooted[own])
            for own in np.array_split(rows, 1 + len(rows) // _ROWS)
        ]
        found = Steps(*map(np.concatenate, zip(*parts, strict=True)))
        return Steps._make(field[found.evidence > least] for field in found)

    def mislearnt(self, recent: Floats, setting: int, count: int, length: int, unexplained: Floats) -> Floats:
        """(horizon,): by how much a step has moved one series' forecast. What else it has learnt since is not in it."""
        _, errors, absorbed, _ = recent[-length:].T
        echoes = self._echoes(setting, count - MEMORY, len(self._readout))[-length:, MEMORY:]
        return np.asarray((absorbed - unexplained[-length:]) @ echoes + _jumps(errors, absorbed).sum())

    def _fit(self, rows: Ints, recent: Floats, matrices: Floats, counts: Ints, rooted: Mask) -> Steps:
        expected, errors, absorbed, variance = np.moveaxis(recent, 2, 0)
        values = expected + errors
        moves = absorbed[:, :, None] * matrices[:, _ECHOES] + _jumps(errors, absorbed)[:, :, None] * np.triu(_SINCE, 1)
        before = (expected[:, None] - _SINCE @ moves) * _SINCE  # (series, onset, value)
        misses = values[:, None] * _SINCE - before

        # A step multiplies a series that cannot be negative. The constant part lets one rise from nothing.
        size = np.abs(values).mean(axis=1) + np.abs(expected).mean(axis=1)
        scale, offset = ratio(rooted, size), np.where(rooted, 0.1, 1.0)
        shape = (scale[:, None, None] * before.clip(0) + offset[:, None, None]) * _SINCE
        white_misses, white_shape = misses @ matrices[:, _WHITENING], shape @ matrices[:, _WHITENING]
        information = _dot(white_shape, white_shape)
        step = _dot(white_shape, white_misses) / information
        scatter = (_dot(white_misses, white_misses) - step**2 * information).clip(0)
        scatter /= (1 + (step * scale[:, None]).clip(-0.5, 1)) ** 2  # Noise grows with the level.
        # Never less than before, or a run of zeros among small counts would look certain.
        noise = np.maximum((KNOWN_NOISE * variance + scatter) / (KNOWN_NOISE + _LENGTHS - 1), variance)
        wander = np.where(rooted, WANDER / 2, WANDER)[:, None] * np.abs(before).sum(axis=2) / shape.sum(axis=2)
        evidence = ratio(np.abs(step), np.sqrt(noise / information + wander**2 + 1e-12 * step**2))

        def on_new_level(miss: Floats, own_shape: Floats) -> Mask:
            return np.asarray(np.sign(step) * (miss - step * own_shape / 2) > -np.sqrt(variance))

        first = on_new_level(misses.diagonal(0, 1, 2), shape.diagonal(0, 1, 2))
        newest, second = (on_new_level(misses[:, :, at], shape[:, :, at]) for at in (-1, -2))
        towards = np.sign(step)[:, :, None] * misses
        evidence *= towards.max(axis=2) <= (1 - UNSPIKED * (1 - 1 / _LENGTHS)) * towards.sum(axis=2)
        evidence *= first & (newest | second) & (_LENGTHS >= SHORTEST) & (counts[:, None] - _LENGTHS >= self._warm_up)

        best = np.arange(len(recent)), evidence.argmax(axis=1)
        length, paths = _LENGTHS[best[1]], np.array([before[best], before[best] + step[best][:, None] * shape[best]])
        old, new = np.where(rooted[:, None], paths.clip(0) ** 2, paths).sum(axis=2) / length
        form = step[best] * scale, step[best] * offset, 1.25 * paths[0].max(axis=1).clip(0)
        left = (white_misses[best] - step[best][:, None] * white_shape[best]) / matrices[:, _WHITENING].diagonal(
            0, 1, 2
        )
        return Steps(rows, evidence[best], length, left, old, new, newest[best], *form)

    def _echoes(self, setting: int, age: int, periods: int) -> Floats:
        """(MEMORY, periods): how much of each error is in the forecast of each later period."""
        echoes = self._table.gains[(age + np.arange(MEMORY)).clip(0), setting] @ self._readout[:periods].T
        lags = np.arange(periods) - np.arange(MEMORY)[:, None]
        return np.where(lags > 0, np.take_along_axis(echoes, lags.clip(0), axis=1), 0.0)

    def _tabulate(self, setting: int, age: int) -> Floats:
        """The echoes; what turns the misses since any onset into independent ones of unit noise; and what turns the
        filter's own errors into the standardised size of a plain step at each onset.
        """
        echoes = self._echoes(setting, age, MEMORY)
        deviations = np.sqrt(self._table.variances[age : age + MEMORY, setting])
        whitening = np.triu(np.linalg.inv(echoes + np.eye(MEMORY))) / deviations
        steps = (_SINCE @ whitening) * (_LENGTHS >= SHORTEST)[:, None]
        return np.array([echoes, whitening, ratio(steps / deviations, np.linalg.norm(steps, axis=1, keepdims=True))])


def _jumps(errors: Floats, absorbed: Floats) -> Floats:
    """An error of which the gains took nothing was added to the level whole."""
    return np.where(absorbed == 0, errors, 0.0)


def _dot(left: Floats, right: Floats) -> Floats:
    return np.asarray(np.einsum("sov,sov->so", left, right))
