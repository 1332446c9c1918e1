"""The size of each planned event's effect, from the past occurrences of its name.

The user has said that the events matter, so none has to prove itself. All names are fitted together by robust least
squares, and a weak prior keeps one noisy occurrence from giving a wild size.

With two years of history the season is fitted beside them, or a promotion that fell on the yearly peak would be given
the peak's size. An event that always comes at the same time of year cannot be told from the season, and gets all of it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hybridcast_online.arrays import Floats, Ints, Mask
from hybridcast_online.effects.profiles import curved, event_weights, label_shifts
from hybridcast_online.effects.residuals import CLIPPED, PHASES, Filter, noise
from hybridcast_online.series.events import Event
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import Effect

PREFIX = "event:"  # Of an effect's key.
PRIOR_SIZE = 1.0  # The standard deviation of an unknown event's size, on the log scale.
CLEARLY_BETTER = 3.5  # Standard errors that another placing, or an effect next to the event, needs.
LEAST_NOISE = 0.002
APART_FROM_SEASON = 0.25  # The share of an event's squared weights that the season must leave unexplained.
LEAST_DOUBT, UNREPEATED_DOUBT = 0.06, 0.3
WHOLE, PARTLY, BEFORE, AFTER = range(4)  # An event effect's `length`: which periods it falls on.


def weights_of(effect: Effect, events: Sequence[Event], edges: Ints) -> Floats:
    """(periods,): the effect's weights, given the events of its name. `edges` (periods + 1,) are in hours."""
    if effect.length in (WHOLE, PARTLY):
        return curved(event_weights(events, edges, effect.shift, effect.length == PARTLY), effect.curvature)
    wider = np.r_[2 * edges[0] - edges[1], edges, 2 * edges[-1] - edges[-2]]
    inside = event_weights(events, wider, effect.shift)
    return np.asarray((inside[2:] if effect.length == BEFORE else inside[:-2]) * (1 - inside[1:-1]))


def fit_events(logs: Floats, seen: Mask, edges: Ints, named: Mapping[str, Sequence[Event]], grid: Grid) -> list[Effect]:
    """The effects of the names that have both periods with an occurrence and periods without one."""
    has_season = seen.sum() >= 2 * PHASES.get(grid.frequency, np.inf)
    plain, seasonal = (Filter.of(seen, edges // 24, grid, with_season) for with_season in (False, has_season))
    irregular, yearly = dict[str, Sequence[Event]](), dict[str, Sequence[Event]]()
    for name, events in sorted(named.items()):
        if 0 < (weights := event_weights(events, edges))[seen].mean() < 1:
            is_apart = np.sum(seasonal(weights) ** 2) >= APART_FROM_SEASON * np.sum(plain(weights) ** 2)
            (irregular if is_apart else yearly)[name] = events
    effects = _fitted(logs, edges, irregular, seasonal, grid)
    for effect in effects:
        logs = logs - effect.size * weights_of(effect, named[effect.key.removeprefix(PREFIX)], edges)
    return effects + _fitted(logs, edges, yearly, plain, grid)


def _fitted(
    logs: Floats, edges: Ints, named: Mapping[str, Sequence[Event]], series_filter: Filter, grid: Grid
) -> list[Effect]:
    """The effects of these names, fitted together under one filter."""
    if not named:
        return []
    seen, effects = series_filter.seen, [Effect(PREFIX + name, 0.0, 0.0, length=WHOLE) for name in named]
    rows = [event_weights(events, edges) for events in named.values()]
    sizes, _, _ = _solved(np.array(rows), logs, series_filter)
    series_filter, _ = series_filter.fitted_to(logs - sizes @ np.array(rows))

    def weights_for(effect: Effect) -> Floats:
        return weights_of(effect, named[effect.key.removeprefix(PREFIX)], edges)

    # Try the other ways in which each event may fall on the periods, with the rest held at their sizes.
    for at, effect in enumerate(effects):
        others = logs - np.delete(sizes, at) @ np.delete(rows, at, axis=0)
        placings = [
            Effect(effect.key, 0.0, 0.0, curvature, shift, length)
            for shift in label_shifts(grid)
            for length, curvature in ((WHOLE, 0.0), (PARTLY, 0.0), (PARTLY, 2.0), (PARTLY, 8.0))
        ]
        filtered, residuals = series_filter(np.array([*map(weights_for, placings)])), series_filter(others)
        own_sizes = filtered @ residuals / ((filtered**2).sum(axis=1) + 1e-9)
        gains = own_sizes * (filtered @ residuals)
        best = int(np.argmax(gains))
        scale = max(noise((residuals - own_sizes[best] * filtered[best])[seen]), LEAST_NOISE)
        if gains[best] - gains[0] > (CLEARLY_BETTER * scale) ** 2:
            effects[at], rows[at], sizes[at] = placings[best], weights_for(placings[best]), own_sizes[best]

    # A promotion may hold sales back before it and leave a lull after it.
    beside = [Effect(effect.key, 0.0, 0.0, 0.0, effect.shift, side) for effect in effects for side in (BEFORE, AFTER)]
    beside = [effect for effect in beside if weights_for(effect)[seen].sum() >= 3]
    sizes, errors, _ = _solved(np.array([*rows, *map(weights_for, beside)]), logs, series_filter)
    clear = np.abs(sizes) > CLEARLY_BETTER * errors
    effects += [effect for effect, is_clear in zip(beside, clear[len(rows) :], strict=True) if is_clear]

    matrix = np.array([*map(weights_for, effects)])
    sizes, errors, left = _solved(matrix, logs, series_filter)
    for effect, weights, size, error in zip(effects, matrix, sizes.tolist(), errors.tolist(), strict=True):
        effect.size, effect.uncertainty = size, uncertainty(weights * seen, size, error, left, noise(left[seen]))
    return effects


def _solved(rows: Floats, logs: Floats, series_filter: Filter) -> tuple[Floats, Floats, Floats]:
    """The sizes of the weights `rows`, their standard errors, and the residuals, by Huber's reweighting."""
    design, residuals = series_filter(rows), series_filter(logs)
    trust, scale = np.ones(len(logs)), LEAST_NOISE
    for _ in range(4):
        covariance = np.linalg.inv((design * trust) @ design.T + (scale / PRIOR_SIZE) ** 2 * np.eye(len(rows)))
        sizes = covariance @ (design * trust) @ residuals
        left = residuals - sizes @ design
        scale = max(noise(left[series_filter.seen]), LEAST_NOISE)
        trust = CLIPPED * scale / np.maximum(np.abs(left), CLIPPED * scale)
    return sizes, scale * np.sqrt(np.diag(covariance)), left


def uncertainty(weights: Floats, size: float, error: float, left: Floats, scale: float) -> float:
    """The standard deviation of the next occurrence's size, as a share of the size."""
    during = weights > 0.5 * weights.max()
    if np.count_nonzero(np.diff(during, prepend=False) & during) < 2:
        return UNREPEATED_DOUBT
    scatter = max(float(np.mean(left[during] ** 2)) - scale**2, 0.0) / float(np.mean(weights[during] ** 2))
    return min(max((scatter + error**2) ** 0.5 / max(abs(size), 1e-9), LEAST_DOUBT), 1.0)
