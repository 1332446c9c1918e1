"""Estimating the seasonal structures of DE4S (Mana, "Time Series Forecasting with Memorized Seasonal Structures").

    effect[t] | state[t] = k  ~  Normal(means[k, place of t], deviations[k, place of t])
    P(state[t] = j | state[t-1] = i) = transitions[i, j]

An effect measures a value against the series' level (see `hybridcast_online.models.papers.de4s.level`). The steps are:

1. Cluster the cycles (cycles, season) by k-means. The centres are the means (structures, season).
2. Choose the weights of Holt's smoothing of the level, so that the effects lie nearest to those means.
3. Take the deviations (structures, season) from what is left.
4. Learn the initial law (structures,) and the transitions (structures, structures) by Baum-Welch.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, observed_mean, padded, ratio
from hybridcast_online.bundles.bundle import series_key
from hybridcast_online.models.papers.de4s import level
from hybridcast_online.models.papers.de4s.structures import MOST_STRUCTURES, Rows, likelihoods, places, row_type
from hybridcast_online.models.windows import carried
from hybridcast_online.series.spec import Spec
from training.de4s.baum_welch import baum_welch
from training.de4s.clustering import OUTLIER, cluster
from training.validation.holdout import OWN_CYCLES
from training.validation.stretches import Progress, Stretch

MOST_POOLED_PERIODS = 250_000
LARGEST_TABLE = 16 * 1024**2  # Bytes. The series beyond it use the pooled structures.
WEIGHTS = np.array(list(product((0.1, 0.3, 0.6, 1.0), (0.0, 0.05, 0.2))))  # Holt's alpha and beta.
LEAST_DEVIATION = 0.01
_ROWS = 100  # Series fitted at once.


class _SeasonalSeries(NamedTuple):
    key: int
    values: Floats
    places: Ints
    shapes: Floats  # Each value's effect relative to the mean of the season centred on it, which removes a trend.
    cycles: Ints  # (cycles, season): indexes of the values, by place.


def estimate_structures(
    stretches: Sequence[Stretch], spec: Spec, progress: Progress, pooled_only: bool = False
) -> Rows | None:
    """Return a pooled row, then one for each series with `OWN_CYCLES` cycles. None if no series has a whole cycle."""
    histories = [history for stretch in stretches if (history := _history(stretch, spec))]
    if not histories:
        return None
    lengths = np.cumsum([len(history.values) for history in histories])
    tables = [_fit(histories[: 1 + int(np.searchsorted(lengths, MOST_POOLED_PERIODS))], spec, pooled=True)]
    long = [history for history in histories if len(history.cycles) >= OWN_CYCLES and not pooled_only]
    long = long[: LARGEST_TABLE // row_type(spec.season).itemsize]
    if long:
        advanced = progress("Finding seasonal structures", len(long))
        for at in range(0, len(long), _ROWS):
            tables.append(_fit(long[at : at + _ROWS], spec, pooled=False))
            advanced(len(tables[-1]))
    return np.concatenate(tables)


def _history(stretch: Stretch, spec: Spec) -> _SeasonalSeries | None:
    """Cut a series into cycles, back from its newest value. Those that are flat or over a fifth gaps are dropped."""
    counts, season = stretch.state.counts, spec.season
    first = max(int(counts.observed()[0]), stretch.last + 1 - spec.window)
    values = counts.between(first, stretch.last + 1)
    if len(values) < season:
        return None
    (means,) = level.season_means(values[None], season)
    shapes = level.effects(values, np.pad(means, (season // 2, (season - 1) // 2), mode="edge"))
    cycle_places = places(np.arange(first, stretch.last + 1), spec)
    cycles = np.arange(len(values) % season, len(values)).reshape(-1, season)
    cycles = np.take_along_axis(cycles, np.argsort(cycle_places[cycles], axis=1, kind="stable"), axis=1)
    cycles = cycles[np.isnan(shapes[cycles]).mean(axis=1) <= 0.2]
    cycles = cycles[(np.nanmax(values[cycles], axis=1) > np.nanmin(values[cycles], axis=1)) | (season == 1)]
    return (
        _SeasonalSeries(series_key(stretch.state.series), values, cycle_places, shapes, cycles) if len(cycles) else None
    )


def _fit(histories: Sequence[_SeasonalSeries], spec: Spec, pooled: bool) -> Rows:
    """Fit a row of the table to each history, or one row to all of them if `pooled`."""
    values, seasons = (
        padded([history.values for history in histories]),
        padded([history.places.astype(np.float64) for history in histories]),
    )
    where, counted = np.nan_to_num(seasons).astype(np.int64), ~np.isnan(seasons)
    groups = [list(range(len(histories)))] if pooled else [[at] for at in range(len(histories))]
    table, fitted = np.zeros(len(groups), row_type(spec.season)), np.full_like(values, np.nan)
    labels = np.full(values.shape, OUTLIER)
    for row, group in zip(table, groups, strict=True):
        row["series"] = 0 if pooled else histories[group[0]].key
        labels[group] = _find_structures(row, [histories[at] for at in group], values.shape[1])
        fitted[group] = np.where(labels[group] == OUTLIER, np.nan, row["means"][labels[group], where[group]])

    table["weights"], effects = _smoothed(values, fitted, spec.season, pooled)
    for row, group in zip(table, groups, strict=True):
        misses = effects[group] - fitted[group]
        if np.isnan(misses).all():  # No more than one season, so there is no level from before.
            misses = padded([histories[at].shapes for at in group]) - fitted[group]
        row["deviations"] = _deviations(misses, labels[group], where[group], spec.season)

    rows = table.repeat(len(histories)) if pooled else table
    chain = baum_welch(rows["initial"], rows["transitions"], likelihoods(rows, effects, where), counted, pooled)
    table["initial"], table["transitions"] = (part[: len(table)] for part in chain)
    return table


def _find_structures(row: np.void, histories: Sequence[_SeasonalSeries], width: int) -> Ints:
    """Fill in the means and a first guess at the chain; return the structure (series, periods) of each value."""
    cycles = np.vstack([history.shapes[history.cycles] for history in histories])
    cycles = carried(carried(cycles)[:, ::-1])[:, ::-1]
    found = cluster(cycles - cycles.mean(axis=1, keepdims=True))
    sizes = np.bincount(found[found != OUTLIER], minlength=MOST_STRUCTURES)
    row["states"], row["initial"] = np.count_nonzero(sizes), sizes / sizes.sum()
    for state in np.flatnonzero(sizes):
        row["means"][state] = cycles[found == state].mean(axis=0)
    leaves = np.where(sizes, 1 / (4 * cycles.shape[1]), 1.0)[:, None]
    row["transitions"] = (1 - leaves) * np.eye(MOST_STRUCTURES) + leaves * row["initial"]

    labels, ends = np.full((len(histories), width), OUTLIER), np.cumsum([len(history.cycles) for history in histories])
    for series_labels, history, structures in zip(labels, histories, np.split(found, ends[:-1]), strict=True):
        series_labels[history.cycles] = structures[:, None]
    return labels


def _smoothed(values: Floats, fitted: Floats, season: int, pooled: bool) -> tuple[Floats, Floats]:
    """The weights whose levels leave effects nearest to `fitted`, and those effects."""
    means = np.pad(level.season_means(values, season), ((0, 0), (season - 1, 0)), constant_values=np.nan)

    def effects(weights: Floats) -> Floats:
        start = np.tile([np.nan, 0], (len(values), 1))
        return level.effects(values, level.smooth(means, start, np.broadcast_to(weights, start.shape), season)[0])

    costs = np.array([observed_mean(np.abs(effects(weights) - fitted)) for weights in WEIGHTS])
    best = WEIGHTS[(costs.sum(axis=1, keepdims=True) if pooled else costs).argmin(axis=0)]
    return best, effects(best)


def _deviations(misses: Floats, labels: Ints, where: Ints, season: int) -> Floats:
    """Return the standard deviations (structures, season), shrunk to the overall one where values are few.

    The chain treats values as independent. Autocorrelated errors carry less evidence, so they widen the deviations.
    """
    known = ~np.isnan(misses)
    overall = np.mean(misses[known] ** 2)
    slots = labels[known] * season + where[known]
    squares, counts = (np.bincount(slots, terms, MOST_STRUCTURES * season) for terms in (misses[known] ** 2, None))
    persistence = ratio(np.nansum(misses[:, 1:] * misses[:, :-1]), np.nansum(misses**2)).clip(0, 0.9)
    variances = (squares + 8 * overall) / (counts + 8) * (1 + persistence) / (1 - persistence)
    return np.asarray(np.sqrt(variances).clip(LEAST_DEVIATION).reshape(MOST_STRUCTURES, season))
