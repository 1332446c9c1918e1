"""What repeats each year, on the log scale. No two years are quite alike."""

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from training.simulator.draws import WEEK, Draws

HARMONICS = 8


def yearly(draw: Draws, popularity: Floats, wild: Mask | bool = False) -> Floats:
    """What a crowd talks about is `wild`, and seldom has a season, unless it follows the quarter's news."""
    season = np.zeros(draw.shape)
    rows, few = draw.some(0.75)
    season[rows] = _waves(few, popularity[rows])
    for share, part in (0.3, _peak), (0.15, _peak), (0.25, _holiday_dip), (0.25, _calendar), (0.07, _epidemic):
        rows, few = draw.some(share)
        season[rows] += part(few)
    rows, few = draw.some(0.08)
    season[rows] = few.uniform(0, 1) ** 2 * season[rows] + _seasonal_fashion(few)
    season *= ~(wild & draw.chance(0.6))
    rows, few = draw.some(np.where(wild, 0.15, 0.06))
    season[rows] += _within_year(few) * np.where(wild & draw.chance(0.8), 3, 1)[rows]
    return season


def diluted(draw: Draws, season: Floats, growth: Floats) -> Floats:
    """The season of a series that has grown by this factor in a takeoff or a burst, whose newcomers hardly share it."""
    regulars = 1 / np.maximum(growth, 1)
    return np.log(regulars * np.exp(season) + (1 - regulars) * np.exp(draw.uniform(0, 0.4) * season))


def _waves(draw: Draws, popularity: Floats) -> Floats:
    """Harmonics whose shape turns slowly, and whose size drifts and may follow the popularity."""
    orders = np.arange(1, HARMONICS + 1)
    angles = 2 * np.pi * orders[:, None] * draw.time
    waves, sizes = np.vstack([np.cos(angles), np.sin(angles)]), np.tile(orders ** -draw.uniform(0.7, 3), 2)
    shape, other = ((sizes * draw.random.standard_normal(sizes.shape)) @ waves for _ in range(2))
    turning = draw.size(0.05, 0.7) * draw.wandering(draw.size(1, 8))
    following = draw.chance(0.4) * draw.uniform(0, 1) * popularity.clip(-1.5, 1)
    size = draw.size(0.025, 0.5) * np.exp(draw.size(0.03, 0.35) * draw.wandering(draw.size(1, 6)) + following)
    return np.asarray(size * (shape + turning * other)).clip(-4, 4)


def _days_from(draw: Draws, jitter: Floats) -> tuple[Floats, Floats]:
    """The time from the nearest occurrence of a yearly date that moves by `jitter` years, and its year's number."""
    years = draw.time + draw.uniform(0, 1)
    return years % 1 - 0.5 + jitter * draw.each_year(years), years


def _peak(draw: Draws) -> Floats:
    """A holiday or a yearly launch, with a build-up and a drop."""
    distance, years = _days_from(draw, draw.chance(0.35) * draw.size(0.2 * WEEK, 2 * WEEK))
    width = np.where(distance < 0, draw.size(0.1 * WEEK, 4 * WEEK), draw.size(0.1 * WEEK, 3 * WEEK))
    height = (
        draw.size(0.1, 2) * draw.size(1, 12) ** draw.chance(0.2) * np.exp(draw.size(0.05, 0.5) * draw.each_year(years))
    )
    return np.asarray(np.log1p(height * np.exp(-(np.abs(distance) - draw.step / 2).clip(0) / width)))


def _holiday_dip(draw: Draws) -> Floats:
    distance, years = _days_from(draw, np.zeros(1))
    depth = draw.size(0.1, 1.2) * np.exp(0.15 * draw.each_year(years))
    return np.asarray(-depth * np.exp(-((distance / draw.size(0.7 * WEEK, 5 * WEEK)) ** 2)))


def _calendar(draw: Draws) -> Floats:
    """Each week of the year has an effect of its own, as under school terms and public holidays."""
    effects = draw.random.standard_t(4, (draw.series, 53))
    effects += draw.uniform(0, 1) * np.roll(effects, 1, axis=1)
    return np.asarray(draw.size(0.01, 0.1) * effects[:, (draw.time % 1 / WEEK).astype(np.int64)])


def _epidemic(draw: Draws) -> Floats:
    """A wave each year, whose date and height vary a great deal."""
    distance, years = _days_from(draw, draw.size(WEEK, 5 * WEEK))
    height = draw.size(0.7, 12) * np.exp(draw.uniform(0.2, 0.7) * draw.each_year(years))
    return np.log1p(height * np.exp(-(np.abs(distance / draw.size(3 * WEEK, 10 * WEEK)) ** draw.uniform(1, 2))))


def _seasonal_fashion(draw: Draws) -> Floats:
    """Interest in one part of the year, above a steady floor. It grows for some years and then fades."""
    in_season = np.exp(draw.size(1, 5) * (np.cos(2 * np.pi * (draw.time + draw.uniform(0, 1))) - 1))
    since = draw.time - draw.uniform(-5, 1)
    fashion = np.exp(np.where(since < 0, draw.chance(0.7) * draw.size(0.2, 1), -draw.size(0.15, 0.9)) * since)
    return np.asarray(np.log1p(draw.size(0.7, 6) * fashion * in_season))


def _within_year(draw: Draws) -> Floats:
    """A peak each quarter or each month, as from earnings or pay days."""
    phase = 2 * np.pi * (np.where(draw.chance(0.6), 4, 12) * draw.time + draw.uniform(0, 1))
    return np.asarray(draw.size(0.08, 0.9) * np.exp(draw.size(1, 15) * (np.cos(phase) - 1)))
