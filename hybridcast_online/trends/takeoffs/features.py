"""What the takeoff network sees of a series and its signals. Training and serving both come through here.

Every value is read as `log((value + floor) / (usual level + floor))`. The floor is about one event, so that a change
among small counts is small. Once they are logarithms, values are (periods, series): see `columns`.
"""

import numpy as np

from hybridcast_online import columns, pooling
from hybridcast_online.anomalies import Anomalies
from hybridcast_online.anomalies.sparsity import NOTHING, event_size
from hybridcast_online.arrays import Floats, Mask, count_true, latest, lift, observed_mean, ratio
from hybridcast_online.columns import block_means, mean, median, zeroed
from hybridcast_online.pooling import Singles
from hybridcast_online.trends.takeoffs.tempo import Tempo

FLOOR = 0.03  # Of the usual level, beside the size of one event.
LARGEST_RATIO = 1e5
LEAST_NOISE = 0.02


def mean_over(values: Floats, periods: Mask) -> Floats:
    return ratio(np.where(periods, values, 0).sum(axis=1), count_true(periods), np.nan)


def describe(values: Floats, anomalies: Anomalies, signals: Floats, tempo: Tempo) -> Singles:
    """(series, traits), from `values`, their anomalies and `signals`, as a frame has them."""
    values = latest(values, tempo.context)
    added = lift(values)
    adjusted = latest(anomalies.adjusted, tempo.recent) + added
    _, usual_periods = tempo.periods_of_now_and_usual(seen := ~np.isnan(adjusted))
    usual, event_sizes = mean_over(adjusted, usual_periods)[:, None], anomalies.event_sizes[:, None]
    floor = _floor(adjusted, usual, event_sizes)
    level, recorded = _logs(adjusted, usual, floor), _logs(values + added, usual, floor)

    changes = np.abs(np.diff(level, axis=0))
    noise = pooling.filled(mean(changes), 0.3) + LEAST_NOISE
    blocks, recorded_blocks = (block_means(logs[-tempo.recent :], tempo.ages[:-1]) for logs in (level, recorded))
    spans = tempo.ages[3], tempo.lag + tempo.ages[2], tempo.lag + tempo.usual // 2
    latest_levels = [summary(level[-span:]) for span in spans for summary in (median, _least)]
    older = recorded[: -tempo.lag]
    roughness = [changes[-span:] for span in spans] + [np.abs(older[span:] - older[:-span]) for span in (1, *spans)]
    traits: list[np.ndarray] = [
        pooling.arcsinh(blocks),
        pooling.arcsinh(blocks / noise) / 2,
        np.isnan(blocks),
        pooling.arcsinh(recorded_blocks - blocks),
        pooling.arcsinh(np.array(latest_levels)),
        pooling.arcsinh(columns.quantiles(older, (0.1, 0.5, 0.75, 0.9, 0.97, 1))),
        pooling.arcsinh(block_means(recorded, range(0, tempo.context, tempo.context // 7))[1:7]),
        np.log(np.array([*map(mean, roughness), median(changes)]) + LEAST_NOISE) / 2 + 1,
        *(_earlier_cycle(recorded, turns * tempo.cycle, tempo) for turns in (1, 2)),
        np.log(floor / (usual + floor)).T / 2 + 1,
        np.log(count_true(~np.isnan(values)).clip(1) / tempo.recent),
        count_true(adjusted <= floor / 4) / count_true(seen).clip(1),
        anomalies.lumpiness,
        1 - anomalies.weights[:, -1],
        _signal_traits(signals, tempo),
    ]
    return columns.transposed(zeroed(np.vstack(traits, dtype=np.float32)))


def _floor(values: Floats, usual: Floats, event_sizes: Floats) -> Floats:
    return np.asarray(event_sizes + FLOOR * usual + NOTHING * observed_mean(values)[:, None] + 1e-300)


def _logs(values: Floats, usual: Floats, floor: Floats) -> Singles:
    with np.errstate(over="ignore"):
        ratios = columns.transposed((values + floor) / (usual + floor))
    return np.asarray(np.log(ratios.clip(1 / LARGEST_RATIO, LARGEST_RATIO)))


def _least(values: Singles) -> Singles:
    return np.asarray(np.fmin.reduce(values, axis=0))


def _earlier_cycle(logs: Singles, lag: int, tempo: Tempo) -> Singles:
    """How the series moved around the same time, `lag` periods ago. It shows a season that was seen only once."""
    later = tempo.later
    ages = sorted({1 - later.stop, 1 - later.start, -tempo.now, 0, tempo.now, tempo.lag // 2 + 1, tempo.lag})
    around = logs[-lag - tempo.lag - tempo.usual : later.stop - 1 - lag]
    blocks = block_means(around, [age + later.stop - 1 for age in ages])
    usual = blocks[-1]
    return np.vstack([pooling.arcsinh(blocks[:-1] - usual), pooling.arcsinh(usual), np.isnan(usual)])


def _signal_traits(signals: Floats, tempo: Tempo) -> Singles:
    """Each signal against its own usual level, now and a cycle ago, as the mean over a series' signals."""
    signals = latest(signals, tempo.cycle + tempo.lag + tempo.usual)
    recent = latest(signals, tempo.recent)
    rows, slots = np.nonzero(np.fmax.reduce(recent, axis=2) > np.fmin.reduce(recent, axis=2))
    values = signals[rows, slots]
    values += lift(values)
    recent = latest(values, tempo.recent)
    usual = mean_over(recent, tempo.periods_of_now_and_usual(~np.isnan(recent))[1])[:, None]
    logs = _logs(values, usual, _floor(recent, usual, event_size(recent, np.zeros(len(rows)))[:, None]))
    span = tempo.lag + tempo.usual
    blocks = block_means(logs[-span:], [age for age in tempo.ages[:-4:2] if age < span])
    noise = np.log(mean(np.abs(np.diff(logs, axis=0))) + LEAST_NOISE) / 2 + 1
    earlier = _earlier_cycle(logs, tempo.cycle, tempo)
    traits = zeroed(np.vstack([pooling.arcsinh(blocks), noise, earlier, np.ones_like(noise)]))
    traits /= np.bincount(rows)[rows].astype(np.float32)
    return np.array([np.bincount(rows, trait, len(signals)) for trait in traits], np.float32)
