"""Calibrating the intervals of reconciled forecasts, level by level, from replayed errors.

An error's score is its size over the distance from the forecast to the interval's end on that side. The interval of
coverage p would have been right if it had been stretched by q, the p-quantile of a level's scores. This is split
conformal prediction with normalised scores. A level of few groups has few scores, so q is shrunk:

    log factor = (n log q + k log prior) / (n + k),        n = sum over the origins of sqrt(groups)

The prior is the geometric mean of the factors of the levels just below, and 1 for the lowest. The root is there because
the groups of one origin share their luck.
"""

from collections.abc import Sequence

import numpy as np

from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.bands import HI80, HI95, INTERVALS, LO80, LO95
from hybridcast_online.hierarchy.replay import Attributes, PastForecasts
from hybridcast_online.hierarchy.structure import Level

# k, by coverage. Four times fewer errors fall outside the wider interval, so its quantile needs four times as many.
_PRIOR_WEIGHTS = {0.8: 12, 0.95: 48}
_QUANTILE_RANGE = 0.1, 10.0  # So that neither exact forecasts nor one upheaval make the intervals useless.


def calibrated_offsets(
    offsets: Floats, levels: Sequence[Level], replays: Sequence[PastForecasts], method: str
) -> Floats:
    """Stretch `offsets` (nodes, BANDS, horizon) in place by each level's factors, keeping the intervals nested."""
    for coverage, bands in INTERVALS.items():
        factors = stretch_factors(levels, replays, method, coverage)
        for level in levels:
            offsets[level.nodes, list(bands)] *= factors[level.attributes]
    np.minimum(offsets[:, LO95], offsets[:, LO80], out=offsets[:, LO95])
    np.maximum(offsets[:, HI95], offsets[:, HI80], out=offsets[:, HI95])
    return offsets


def stretch_factors(
    levels: Sequence[Level], replays: Sequence[PastForecasts], method: str, coverage: float
) -> dict[Attributes, float]:
    """The factor for each level's interval of this coverage. `levels` run from the total down."""
    logs: dict[Attributes, float] = {}
    for level in reversed(levels):
        below = [set(finer) for finer in logs if set(finer) > set(level.attributes)]
        nearest = [logs[finer] for finer in logs if set(finer) in below and not any(set(finer) > b for b in below)]
        prior, prior_weight = float(np.mean(nearest)) if nearest else 0.0, _PRIOR_WEIGHTS[coverage]
        quantile, evidence = _quantile(level.attributes, replays, method, coverage)
        logs[level.attributes] = (evidence * np.log(quantile) + prior_weight * prior) / (evidence + prior_weight)
    return {attributes: float(np.exp(log)) for attributes, log in logs.items()}


def _quantile(level: Attributes, replays: Sequence[PastForecasts], method: str, coverage: float) -> tuple[float, float]:
    """Return q and n. Every origin counts alike, although the older ones have more steps to score."""
    low, high = INTERVALS[coverage]
    by_origin, evidence = [], 0.0
    for replay in replays:
        if rows := replay.levels.get(level):
            errors, offsets = replay.actual[rows] - replay.forecasts[method][rows], replay.offsets[rows]
            scores = ratio(np.abs(errors), np.where(errors < 0, -offsets[:, low], offsets[:, high]), np.nan)
            if (known := ~np.isnan(scores)).any():
                by_origin.append(scores[known])
                evidence += np.sqrt(known.any(axis=1).sum())
    if not by_origin:
        return 1.0, 0.0
    scores = np.concatenate(by_origin)
    weights = np.concatenate([np.full(len(part), 1 / len(part)) for part in by_origin])
    order = np.argsort(scores, kind="stable")
    place = np.searchsorted(np.cumsum(weights[order]), coverage * len(by_origin))
    return float(np.clip(scores[order[place]], *_QUANTILE_RANGE)), evidence
