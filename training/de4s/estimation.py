"""From histories to the table of structures."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hybridcast_online.arrays import Floats, Ints, observed_mean, padded, ratio
from hybridcast_online.bundles.bundle import series_key
from hybridcast_online.models.de4s import level
from hybridcast_online.models.de4s.structures import MOST_STRUCTURES, Rows, likelihoods, places, row_type
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.windows import carried
from training.de4s.baum_welch import baum_welch
from training.de4s.clustering import OUTLIER, cluster
from training.validation.holdout import OWN_CYCLES
from training.validation.replay import Progress, Stretch

MOST_POOLED_PERIODS = 250_000
LARGEST_TABLE = 16 * 1024**2  # Bytes. The series beyond it use the pooled structures.
WEIGHTS = np.array(list(product((0.1, 0.3, 0.6, 1.0), (0.0, 0.05, 0.2))))  # Holt's alpha and beta.
LEAST_DEVIATION = 0.01
_ROWS = 100  # Series fitted at once.


class _SeasonalSeries(NamedTuple):
    key: int
    values: Floats
    places: Ints
    shapes: Floats  # The effects over the mean of the season around each, which no trend leans.
    cycles: Ints  # (cycles, season): indexes of the values, by place.


def estimate(stretches: Sequence[Stretch], spec: Spec, progress: Progress, pooled_only: bool = False) -> Rows | None:
    """None if no series has a whole cycle."""
    histories = [own for stretch in stretches if (own := _history(stretch, spec))]
    if not histories:
        return None
    lengths = np.cumsum([len(own.values) for own in histories])
    tables = [_fit(histories[: 1 + int(np.searchsorted(lengths, MOST_POOLED_PERIODS))], spec, pooled=True)]
    long = [own for own in histories if len(own.cycles) >= OWN_CYCLES and not pooled_only]
    long = long[: LARGEST_TABLE // row_type(spec.season).itemsize]
    if long:
        advanced = progress("Finding seasonal structures", len(long))
        for at in range(0, len(long), _ROWS):
            tables.append(_fit(long[at : at + _ROWS], spec, pooled=False))
            advanced(len(tables[-1]))
    return np.concatenate(tables)


def _history(stretch: Stretch, spec: Spec) -> _SeasonalSeries | None:
    """Cycles are cut back from the newest value. One that is a fifth gaps, or flat, says nothing."""
    counts, season = stretch.state.counts, spec.season
    first = max(int(counts.observed()[0]), stretch.last + 1 - spec.window)
    values = counts.between(first, stretch.last + 1)
    if len(values) < season:
        return None
    (means,) = level.season_means(values[None], season)
    shapes = level.effects(values, np.pad(means, (season // 2, (season - 1) // 2), mode="edge"))
    own = places(np.arange(first, stretch.last + 1), spec)
    cycles = np.arange(len(values) % season, len(values)).reshape(-1, season)
    cycles = np.take_along_axis(cycles, np.argsort(own[cycles], axis=1, kind="stable"), axis=1)
    cycles = cycles[np.isnan(shapes[cycles]).mean(axis=1) <= 0.2]
    cycles = cycles[(np.nanmax(values[cycles], axis=1) > np.nanmin(values[cycles], axis=1)) | (season == 1)]
    return _SeasonalSeries(series_key(stretch.state.series), values, own, shapes, cycles) if len(cycles) else None


def _fit(histories: Sequence[_SeasonalSeries], spec: Spec, pooled: bool) -> Rows:
    """A row for each history, or one for all."""
    values, seasons = (
        padded([own.values for own in histories]),
        padded([own.places.astype(np.float64) for own in histories]),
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
    table["initial"], table["transitions"] = (own[: len(table)] for own in chain)
    return table


def _find_structures(row: np.void, histories: Sequence[_SeasonalSeries], width: int) -> Ints:
    """Fill in the means and a first guess at the chain; return the structure (series, periods) of each value."""
    cycles = np.vstack([own.shapes[own.cycles] for own in histories])
    cycles = carried(carried(cycles)[:, ::-1])[:, ::-1]
    found = cluster(cycles - cycles.mean(axis=1, keepdims=True))
    sizes = np.bincount(found[found != OUTLIER], minlength=MOST_STRUCTURES)
    row["states"], row["initial"] = np.count_nonzero(sizes), sizes / sizes.sum()
    for state in np.flatnonzero(sizes):
        row["means"][state] = cycles[found == state].mean(axis=0)
    leaves = np.where(sizes, 1 / (4 * cycles.shape[1]), 1.0)[:, None]
    row["transitions"] = (1 - leaves) * np.eye(MOST_STRUCTURES) + leaves * row["initial"]

    labels, ends = np.full((len(histories), width), OUTLIER), np.cumsum([len(own.cycles) for own in histories])
    for own, history, structures in zip(labels, histories, np.split(found, ends[:-1]), strict=True):
        own[history.cycles] = structures[:, None]
    return labels


def _smoothed(values: Floats, fitted: Floats, season: int, pooled: bool) -> tuple[Floats, Floats]:
    """The weights whose levels leave effects nearest to `fitted`, and those effects."""
    means = np.pad(level.season_means(values, season), ((0, 0), (season - 1, 0)), constant_values=np.nan)

    def effects(weights: Floats) -> Floats:
        start = np.tile([np.nan, 0], (len(values), 1))
        return level.effects(values, level.smooth(means, start, np.broadcast_to(weights, start.shape), season)[0])

    costs = np.array([observed_mean(np.abs(effects(own) - fitted)) for own in WEIGHTS])
    best = WEIGHTS[(costs.sum(axis=1, keepdims=True) if pooled else costs).argmin(axis=0)]
    return best, effects(best)


def _deviations(misses: Floats, labels: Ints, where: Ints, season: int) -> Floats:
    """(structures, season). A place with few values leans on the whole.

    The chain takes values for independent. Misses that persist are fewer than they seem, so they widen the spread.
    """
    known = ~np.isnan(misses)
    overall = np.mean(misses[known] ** 2)
    slots = labels[known] * season + where[known]
    squares, counts = (np.bincount(slots, own, MOST_STRUCTURES * season) for own in (misses[known] ** 2, None))
    persistence = ratio(np.nansum(misses[:, 1:] * misses[:, :-1]), np.nansum(misses**2)).clip(0, 0.9)
    variances = (squares + 8 * overall) / (counts + 8) * (1 + persistence) / (1 - persistence)
    return np.asarray(np.sqrt(variances).clip(LEAST_DEVIATION).reshape(MOST_STRUCTURES, season))
