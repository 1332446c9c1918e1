"""What happens once: bursts, steps, disruptions, launches and deaths. Each gives a factor (series, periods)."""

import numpy as np

from hybridcast_online.arrays import Floats, Mask
from training.simulator.draws import WEEK, Draws
from training.simulator.takeoffs import takeoff


def events(draw: Draws, calm: Mask, age: Floats) -> tuple[Floats, Floats]:
    """The factor of the events that last, and that of those that pass."""
    lasting, passing = np.ones((2, *draw.shape))
    # Each with its chance, and its chance in a calm series.
    for factor, event, share, calm_share in (
        (passing, spikes, 0.5, 0.2),
        (passing, burst, 0.14, 0.14),
        (passing, burst, 0.08, 0.04),
        (passing, disruption, 0.14, 0.22),
        (lasting, step, 0.22, 0.2),
        (lasting, step, 0.1, 0.03),
        (lasting, shift, 0.03, 0.18),
        (lasting, fall, 0.03, 0.03),
        (lasting, death, 0.03, 0.03),
    ):
        rows, few = draw.some(np.where(calm, calm_share, share))
        factor[rows] *= event(few)
    rows, few = draw.some(np.where(age < 2, 0.15, 0.0))
    lasting[rows] *= early_step(few, age[rows])
    return lasting, passing


def spikes(draw: Draws) -> Floats:
    """News that comes now and then, and is soon forgotten."""
    heights = draw.size(0.1, 1.2) * np.exp(draw.uniform(0.4, 1.1) * draw.noise())
    return 1 + draw.decaying(draw.rare(draw.size(0.3, 8)) * heights, draw.size(0.2 * WEEK, 3 * WEEK))


def burst(draw: Draws) -> Floats:
    """Going viral: up to a hundredfold, fading exponentially or by a power law, and sometimes to a higher level."""
    since = draw.since_event(recent=0.55)
    after, half_life, height = since.clip(0), draw.size(0.3 * WEEK, 7 * WEEK), draw.size(1, 100)
    fading = np.where(draw.chance(0.6), 0.5 ** (after / half_life), (1 + after / half_life) ** -draw.uniform(1, 2.5))
    rising = np.exp(since.clip(max=0) / draw.size(0.02 * WEEK, 1.5 * WEEK))
    left = draw.chance(0.3) * draw.uniform(0, 0.35) * np.log1p(height)
    return np.asarray(1 + height * rising * fading + np.expm1(left) * (since >= 0))


def step(draw: Draws) -> Floats:
    """A new level, as after a change in how a platform counts. Some steps wear off in part."""
    since = draw.since_event(recent=0.4)
    lasting = 1 - draw.chance(0.3) * draw.uniform(0.3, 1) * (1 - np.exp(-since.clip(0) / draw.size(0.2, 1.5)))
    return np.asarray(np.exp(draw.sign(0.55) * draw.size(0.12, 1.3) * (since >= 0) * lasting))


def shift(draw: Draws) -> Floats:
    """A large and lasting step in the last two years, which could be mistaken for growth or for a season."""
    return np.exp(draw.sign(0.6) * draw.uniform(0.25, 1.1) * (draw.time >= -draw.size(0.2, 2)))


def early_step(draw: Draws, age: Floats) -> Floats:
    """A lasting step in the short life of a series that began `age` years ago, which has no season to tell it from."""
    return np.exp(draw.sign(0.6) * draw.uniform(0.25, 1.3) * (draw.time >= -age * draw.uniform(0, 0.9)))


def fall(draw: Draws) -> Floats:
    """A fall to a small part of the level, which looks like an outage and does not end."""
    return np.asarray(draw.size(0.03, 0.5) ** (draw.since_event(recent=0.6) >= 0))


def disruption(draw: Draws) -> Floats:
    """An outage, a lockdown or panic buying, after which the series is as before."""
    since, is_outage = draw.since_event(recent=0.65), draw.chance(0.4)
    length = np.where(is_outage, draw.size(0.15 * WEEK, 14 * WEEK), draw.size(2 * WEEK, 20 * WEEK))
    recovery = np.where(is_outage | draw.chance(0.5), 1e-6, draw.size(0.5 * WEEK, 8 * WEEK))
    strength = (since >= 0) * np.exp(-(since - length).clip(0) / recovery)
    level = np.where(is_outage, draw.chance(0.3) * draw.size(0.005, 0.1), draw.size(1.3, 5) ** draw.sign())
    return np.asarray(1 + (level - 1) * strength)


def death(draw: Draws) -> Floats:
    """The end of a product or of its tracking, at once or over some months."""
    since = draw.since_event(recent=0.3) if draw.series else np.empty(draw.shape)
    since = np.where(draw.chance(0.5), draw.time + draw.uniform(-0.5, 2), since)
    fade = np.where(draw.chance(0.4), 1e-6, draw.size(WEEK, 20 * WEEK))
    return np.asarray(np.maximum(np.exp(-since.clip(0) / fade), draw.chance(0.3) * draw.size(0.002, 0.05)))


def launch(draw: Draws, age: Floats) -> Floats:
    """A series that began `age` (series, 1) years ago: it ramps up, opens on a peak that fades, or takes off."""
    since = (draw.time + age).clip(0)
    ramp = 1 - np.exp(-since / draw.size(0.2 * WEEK, 20 * WEEK))
    hype = 1 + draw.size(1, 40) * (1 + since / draw.size(WEEK, 12 * WEEK)) ** -draw.uniform(0.7, 2)
    height, kind = draw.size(10, 1e5), draw.uniform(0, 1)
    rise = np.exp(takeoff(draw, since, height)) / height
    return np.asarray(np.select([kind < 0.35, kind < 0.7], [hype, ramp], rise) * (since > 0))
