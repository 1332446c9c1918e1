"""What the network sees of a series and its signals. Training and serving both come through here.

Values are read as `log(y / scale + OFFSET)`, so neither the series' size nor a signal's matters. Most features are
given twice: as they are, and in units of the series' own noise, so that a smooth total is read as finely as a count.
Once they are logarithms, values are (periods, series): see `columns`.
"""

from typing import NamedTuple

import numpy as np

from hybridcast_online import columns, pooling
from hybridcast_online.anomalies import Anomalies
from hybridcast_online.anomalies.seasons import CLOSED, short_pattern
from hybridcast_online.anomalies.sparsity import NOTHING, before_launch
from hybridcast_online.arrays import Floats, Mask, latest, lift, ratio
from hybridcast_online.columns import block_means, mean, means, median, zeroed
from hybridcast_online.models.pretrained.layout import Layout
from hybridcast_online.models.pretrained.seasons import Seasons, seasons_of
from hybridcast_online.pooling import Singles

OFFSET = 0.1  # Of the scale. It makes a zero a low value like any other.
LEAST_NOISE = 1e-3
LARGEST_RATIO = 1e4  # To the scale.
SIGNAL_YEARS = 2


class Scaling(NamedTuple):
    """The way between a series' values and the network's logarithms, for the coming periods."""

    lift: Floats  # (series, 1): added to a series that has been negative
    scale: Floats  # (series, horizon): with the weekly pattern
    is_open: Mask  # (series, horizon): False on a weekday that says nothing about the level
    level: Singles  # (series, 1): the latest level, from which the network measures

    def logs(self, values: Floats) -> Floats:
        """Of `values` (series, horizon). They are NaN on a closed weekday."""
        ratios = ratio(values + self.lift, self.scale * self.is_open, np.nan).clip(0, LARGEST_RATIO)
        return np.asarray(np.log(ratios + OFFSET) - self.level)

    def values(self, logs: Singles) -> Floats:
        """Of `logs` (series, any, horizon)."""
        with np.errstate(over="ignore"):
            ratios = (np.exp(logs + self.level[:, None]) - OFFSET).clip(0, LARGEST_RATIO - OFFSET)
        ratios *= (ratios * (2 / NOTHING) - 1).clip(0, 1)  # A series that has died is forecast at 0.
        values = ratios * self.scale[:, None]
        values -= self.lift[:, None]
        return np.asarray(values)


class Inputs(NamedTuple):
    """The network's inputs, by name. Levels are measured from `Scaling.level`."""

    traits: Singles  # (traits, series): the history in blocks, its noise and its season's strength
    anchors: Singles  # (anchors, series): recent levels, which the forecast starts from
    slopes: Singles  # (slopes, series): growth a year, measured in several ways, less what noise could explain
    moves: Singles  # (moves, series): the change from one span to the next, for the shortest spans
    noise: Singles  # (1, series): the typical change from one period to the next
    zero: Singles  # (1, series): where a value of zero lies
    seasons: Singles  # (terms, horizon, series): for each cycle its best estimate, and then others and their parts
    scatters: Singles  # (some, horizon, series): how much the cycles' turns have differed, and how many were seen
    signals: Singles  # (signal traits, signals, series): the last trait is 1 where there is a signal


MEAN_ANCHORS = 5  # The last so many anchors are logarithms of plain means, for the expected value.


def prepare(values: Floats, anomalies: Anomalies, signals: Floats, layout: Layout) -> tuple[Inputs, Scaling]:
    """From `values` (series, periods), their anomalies, and `signals` (series, signals, periods), as a frame has them.

    The network reads `Anomalies.cleaned`, and is told how much was set aside and where. The years before those of the
    anomaly pass are read as they are, and only for the season and the oldest blocks. Every series needs a value.
    """
    year, detail, signals = layout.year, layout.cycle.detail, latest(signals, SIGNAL_YEARS * layout.year)
    ratios, added, scale, pattern = _ratios(latest(anomalies.cleaned, detail), layout)
    logs = np.log(ratios + OFFSET)

    def logs_of(other: Floats, age: int = 0) -> Singles:
        """The logarithms of another account of the series, whose last period has this age."""
        factors = pattern[:, np.arange(-other.shape[1] - age, -age) % layout.week] if layout.week > 1 else 1
        with np.errstate(over="ignore"):
            others = columns.transposed((other + added) / (scale * factors + 1e-320))
        return np.asarray(np.log(others.clip(0, LARGEST_RATIO) + OFFSET))

    set_aside = logs_of(latest(values, detail)) - logs
    steps_so_far = zeroed(logs[-2 * year :] - logs_of(latest(anomalies.levelled, 2 * year)))
    whole = np.vstack([logs_of(_older(values, layout), detail), logs]) if layout.context > detail else logs
    seasons, whole = _seasons(whole, layout)
    adjusted = whole[-detail:]
    level = median(adjusted[-layout.spans[3] :])
    if (silent := np.isnan(level)).any():
        level[silent] = zeroed(median(adjusted[:, silent]))
    logs, adjusted = logs - level, adjusted - level
    changes, raw_changes = np.diff(adjusted, axis=0), np.diff(logs[-4 * year :], axis=0)
    noise = _noise(raw_changes[-2 * year :])
    if layout.inner and layout.is_precise:  # What repeats each day is no noise.
        day = layout.inner.places
        noise = np.minimum(noise, _noise((raw_changes[day:] - raw_changes[:-day])[-2 * year :], np.inf))

    def fine(differences: Singles) -> Singles:
        return np.asarray(pooling.arcsinh(differences / noise) / 2)

    def size(sizes: Singles) -> Singles:
        return np.asarray(np.log(sizes / noise + 0.05) / 2)

    blocks, yearly = block_means(whole, layout.ages) - level, logs[-3 * year :] - logs[-4 * year : -year]
    recent_ages, coarse_ages = [age for age in layout.ages if age < 2 * year], (0, *layout.spans[1:])
    anchors = _anchors(logs, adjusted, ratios, level, layout)
    slopes, errors = _slopes(adjusted, yearly, raw_changes, adjusted[-2 * year :] - steps_so_far, layout)
    clear_slopes = slopes * (1 - (errors * noise) ** 2 / (slopes**2 + 1e-12)).clip(0)
    latest_means, earlier_means = (means(adjusted, [(k * n, k * n + n) for n in layout.spans[:5]]) for k in (0, 1))
    surprises = columns.quantiles(zeroed(changes[-2 * year :]), np.array([0, 1, 3, 21, 23, 24]) / 24)
    zeros, count = (1 - ratios / NOTHING).clip(0, 1), columns.total(columns.seen(whole))
    traits = [
        fine(blocks),
        pooling.arcsinh(2 * blocks),
        np.isnan(blocks),
        fine(-np.diff(blocks[: len(recent_ages)], axis=0)),
        fine(block_means(logs[-2 * year :], recent_ages)),
        fine(block_means(yearly[-2 * year :], recent_ages)),
        fine(block_means(steps_so_far - steps_so_far[-1], recent_ages)[1::2]),
        fine(anchors),
        pooling.arcsinh(2 * anchors),
        fine(slopes),
        pooling.arcsinh(3 * slopes),
        size(block_means(np.abs(changes), coarse_ages)),
        2 * block_means(zeros, coarse_ages),
        fine(surprises),
        size(_variogram(adjusted[-4 * year :], layout)),
        # The outer deciles and the quartiles show how skewed the values are.
        *(fine(columns.quantiles(adjusted[-span:], (0.1, 0.25, 0.75, 0.9))) for span in layout.spans[4:7:2]),
        *(trait for season in seasons for trait in (size(season.strengths), season.agreement, 2 * season.sizes)),
        mean(-np.sign(raw_changes[-2 * year :]).clip(-1, 0)),  # The share of falls.
        np.log(noise) / 2 + 1,
        np.log(count.clip(1) / year) / 2,
        np.minimum(count / year, 3) - 2,
        level,
        *(pooling.arcsinh(20 * block_means((side * set_aside).clip(0, np.inf), coarse_ages)) for side in (1, -1)),
    ]
    inputs = Inputs(
        traits=zeroed(np.vstack(traits, dtype=np.float32)),
        anchors=anchors,
        slopes=clear_slopes,
        moves=zeroed(latest_means - earlier_means),
        noise=noise[None],
        zero=np.float32(np.log(OFFSET)) - level[None],
        seasons=_by_step([term for season in seasons for term in (season.best, *season.parts)], year),
        scatters=_by_step([*(term for season in seasons for term in season.scatters), seasons[-1].years_seen], year),
        signals=_signal_traits(signals, logs[-SIGNAL_YEARS * year :], layout),
    )
    coming = pattern[:, np.arange(year) % layout.week]
    return inputs, Scaling(added, scale * coming, coming >= CLOSED, level[:, None])


def _older(values: Floats, layout: Layout) -> Floats:
    """The values before those that the anomaly pass has read, without the zeros before a launch."""
    older = latest(values[:, : -layout.cycle.detail], layout.context - layout.cycle.detail)
    greatest = np.fmax.reduce(values, axis=1)
    if len(rows := np.flatnonzero(np.fmin.reduce(older, axis=1) < NOTHING * greatest)):  # The others have no zeros.
        older, unlaunched = older.copy(), before_launch(latest(values[rows], layout.context))
        older[rows] = np.where(unlaunched[:, : older.shape[1]], np.nan, older[rows])
    return older


def _ratios(values: Floats, layout: Layout) -> tuple[Singles, Floats, Floats, Floats]:
    """The values (periods, series) as ratios to their scale; and the lift, that scale and the weekly pattern.

    The scale is the median of two years, unless most of those are zero.
    """
    added = lift(values)
    values, pattern = _without_weekly_pattern(values + added, layout)
    greatest = np.fmax.reduce(values, axis=1, keepdims=True)
    shares = columns.transposed(values / np.where(greatest > 0, greatest, np.nan))  # These fit into float32.
    whole, recent = mean(shares), shares[-2 * layout.year :]
    scale = np.fmax(np.fmax(median(recent), mean(np.minimum(recent, 10 * whole)) / 2), 1e-3 * whole)
    return (shares / scale).clip(0, LARGEST_RATIO), added, np.nan_to_num(greatest * scale[:, None]), pattern


def _without_weekly_pattern(values: Floats, layout: Layout) -> tuple[Floats, Floats]:
    if layout.week == 1:
        return values, np.ones((len(values), 1))
    pattern = short_pattern(values, layout.week)
    factors = pattern[:, np.arange(-values.shape[1], 0) % layout.week]
    return values / np.where(factors < CLOSED, np.nan, factors), pattern


def _seasons(logs: Singles, layout: Layout) -> tuple[list[Seasons], Singles]:
    """The season of any inner cycle, then the yearly one in what that leaves; and `logs` without either."""
    seasons = []
    if inner := layout.inner:
        seasons.append(seasons_of(logs[-inner.context :], inner))
        logs = logs - seasons[0].best.take(np.arange(-len(logs), 0) % inner.places, axis=0)
    seasons.append(seasons_of(logs, layout.cycle))
    return seasons, logs - seasons[-1].best.take(layout.cycle.place_of_period, axis=0)


def _by_step(terms: list[Singles], horizon: int) -> Singles:
    """(terms, horizon, series), from terms (places, series), of which those of an inner cycle repeat."""
    return np.array([term if len(term) == horizon else term.take(np.arange(horizon), 0, mode="wrap") for term in terms])


def _noise(changes: Singles, otherwise: float = 0.1) -> Singles:
    """(series,). The mean keeps it up where most changes are nothing, as in a lumpy series."""
    sizes = np.abs(changes)
    return np.asarray(pooling.filled(np.fmax(median(sizes), mean(sizes) / 3), otherwise).clip(LEAST_NOISE))


def _anchors(logs: Singles, adjusted: Singles, ratios: Singles, level: Singles, layout: Layout) -> Singles:
    spans = layout.spans
    found = [
        *(median(adjusted[-span:]) for span in spans),
        means(adjusted, [(0, span) for span in spans[2:7]]),
        # The level before whatever has happened lately.
        *(median(adjusted[-spans[at + 2] : -spans[at]]) for at in range(1, 7)),
        *(median(logs[-span:]) for span in spans[::2]),
        np.log(means(ratios, [(0, span) for span in spans[-MEAN_ANCHORS:]]) + OFFSET) - level,
    ]
    return zeroed(np.vstack(found))


def _slopes(
    adjusted: Singles, yearly: Singles, changes: Singles, steady: Singles, layout: Layout
) -> tuple[Singles, Singles]:
    """Growth a year, measured in several ways, and the standard error of each at a noise of 1."""
    year, quarter = layout.year, layout.year // 4
    found = [(median(yearly[-span:]), 1.8 / span**0.5) for span in (quarter, year, 3 * year)]
    for path, span in (adjusted, quarter), (adjusted, 2 * quarter), (steady, 2 * quarter), (steady, year):
        gain = median(path[-span:]) - median(path[-2 * span : -span])
        found.append((np.asarray(gain * year / span), 1.8 * year / span**1.5))
    found += [(median(changes[-span:]) * year, 1.5 * year / span**0.5) for span in (quarter, year)]
    slopes, errors = zip(*found, strict=True)
    return zeroed(np.array(slopes)).clip(-3, 3), np.array(errors, np.float32)[:, None]


def _variogram(adjusted: Singles, layout: Layout) -> Singles:
    """The typical change over each span, which tells a series that wanders from one that returns to its level."""
    distances = [np.abs(adjusted[span:] - adjusted[:-span]) for span in layout.spans[:8]]
    return np.array([*map(mean, distances), *map(median, distances[::2])])


def _signal_traits(signals: Floats, logs: Singles, layout: Layout) -> Singles:
    """Each signal's path, how far it runs above the series, and whether its changes have come first."""
    year, rows, slots = layout.year, *np.nonzero(np.fmax.reduce(signals, axis=2) > np.fmin.reduce(signals, axis=2))
    signal, series = np.log(_ratios(signals[rows, slots], layout)[0] + OFFSET), logs.take(rows, axis=1)
    ages = sorted({round(months * year / 12) for months in (0, 0.5, 1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 21)})
    lead = signal - series
    lead -= mean(lead)
    noises = np.array([_noise(np.diff(path, axis=0)) for path in (signal, lead, series)])
    paths = [block_means(path, ages) for path in (signal - mean(signal), lead)]
    paths += [block_means(path[year:] - path[:-year], [age for age in ages if age < year]) for path in (signal, lead)]
    months = [block_means(path, [month * year // 12 for month in range(24)]) for path in (signal, series)]
    signal_moves, series_moves = (zeroed(path[:-2] - path[2:]) for path in months)
    norm = np.sqrt(columns.total(signal_moves**2) * columns.total(series_moves**2)) + 1e-6
    traits: list[np.ndarray] = [
        pooling.arcsinh(4 * np.vstack(paths)),
        np.log(noises) / 2 + 1,
        *(columns.total(signal_moves[lag:] * series_moves[: 22 - lag]) / norm for lag in (0, 1, 2, 3, 5, 8)),
        np.isnan(paths[1][[0, 2, -1]]),
        ~np.isnan(lead).all(axis=0),
    ]
    stacked = zeroed(np.vstack(traits, dtype=np.float32))
    found = np.zeros((len(stacked), signals.shape[1], len(signals)), np.float32)
    found[:, slots, rows] = stacked
    return found
