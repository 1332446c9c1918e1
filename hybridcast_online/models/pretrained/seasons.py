"""Several estimates of a series' season, among which the network chooses. A year here is one turn of any cycle."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from hybridcast_online import columns, pooling
from hybridcast_online.arrays import minmod
from hybridcast_online.columns import zeroed
from hybridcast_online.models.pretrained.layout import Cycle
from hybridcast_online.pooling import Singles

OUTLIER = 4.0  # A year counts for at most this many median distances from the median one.
YEARLY_MEMORY, SHORT_MEMORY = 0.85, 0.4  # The weight of a year against the one after it.
SIZED_YEARS = 4
SMOOTH_BANDS = 3  # The lowest bands make the smooth part of a season.


class Seasons(NamedTuple):
    """On the log scale. A place is one of the coming year's periods."""

    best: Singles  # (places, series): the mean year, with each band shrunk by how little the years agree on it
    parts: list[Singles]  # Each (places, series): other estimates, and parts of them, that the network may add
    scatters: list[Singles]  # Each (places, series): how much the years differ there
    strengths: Singles  # (some, series): the size of each band in the mean year and in single years
    agreement: Singles  # (some, series): from -1 to 1, how well the years agree on each band
    years_seen: Singles  # (places, series)
    sizes: Singles  # (SIZED_YEARS, series): how much larger than usual the season was in each year, the latest first


def seasons_of(logs: Singles, cycle: Cycle) -> Seasons:
    """From `logs` (context, series)."""
    raw_years = _without_trend(logs, cycle)
    middle, seen = zeroed(columns.median(raw_years)), columns.seen(raw_years)
    distances = np.abs(raw_years - middle)
    detailed = distances[: cycle.detailed_turns].reshape(-1, logs.shape[1])
    reach = OUTLIER * zeroed(columns.median(np.where(detailed > 0, detailed, np.nan)))
    years = zeroed(np.minimum(np.maximum(raw_years, middle - reach), middle + reach))
    usual, lately = (_mean_year(years, seen, memory) for memory in (YEARLY_MEMORY, SHORT_MEMORY))

    years_seen, spectra = seen.sum(axis=0), rfft(years, axis=1)
    last_year, earlier = spectra[0], spectra[1:4].sum(axis=0)
    powers = _power(spectra).sum(axis=0), *map(_power, (spectra.sum(axis=0), last_year, earlier, last_year + earlier))
    single_power, total_power, last_power, earlier_power, joint_power = (_band_sums(power, cycle) for power in powers)
    product = (joint_power - last_power - earlier_power) / 2
    # What the years have in common is the mean product of different years' waves.
    common = (total_power - single_power) / np.maximum(columns.mean(years_seen**2 - years_seen), 1)
    count = np.maximum(columns.mean(years_seen), 1e-3)
    single = single_power / count + 1e-12
    agreement = (common / single).clip(-1, 1)
    shared, effective = agreement.clip(0), np.minimum(count, 7)
    shrinkage = shared * effective / (shared * effective + 1 - shared + 0.1)

    bands = _bands(usual, cycle)
    best = np.asarray(sum(share * band for share, band in zip(shrinkage, bands, strict=True)))
    last, before = zeroed(raw_years[:2])
    scatter = zeroed(distances).sum(axis=0) / years_seen.clip(1, cycle.turns)
    smooth_last, smooth_before, smooth_middle, smooth_lately, smooth_scatter = _smoothed(
        np.array([last, before, middle, lately, scatter]), cycle.bands[SMOOTH_BANDS]
    )
    smooth_usual = np.asarray(sum(bands[:SMOOTH_BANDS]))
    sharp_last, sharp_before = last - smooth_last, before - smooth_before
    excess = (years[:SIZED_YEARS] - usual) * seen[:SIZED_YEARS] * smooth_usual
    sizes = (np.array([*map(columns.mean, excess)]) / (columns.mean(smooth_usual**2) + 1e-4)).clip(-1, 1)
    latest_year = logs[-cycle.places :]
    parts = [
        *bands,
        smooth_middle - smooth_usual,
        middle - smooth_middle,
        smooth_lately - smooth_usual,
        lately - smooth_lately,
        smooth_last - smooth_usual,
        smooth_before - smooth_usual,
        sharp_last,
        minmod(sharp_last, sharp_before),  # What has recurred.
        zeroed(latest_year - columns.mean(latest_year)),  # As the seasonal naive forecast has it.
        best * sizes[0],
        best * (sizes[0] - (sizes[1] + sizes[2]) / 2),
    ]
    return Seasons(
        best,
        parts,
        [scatter, smooth_scatter + columns.mean(scatter)],
        np.sqrt(np.vstack([common.clip(0), single, last_power])),
        np.vstack([agreement, shrinkage, product / np.sqrt(last_power * earlier_power + 1e-12)]),
        years_seen,
        sizes,
    )


def _without_trend(logs: Singles, cycle: Cycle) -> Singles:
    """(years, places, series), the latest year first.

    The trend of the detailed years is a running median, taken again once a first season is removed. That of each older
    year is a straight line, which costs a fifth as much.
    """
    detail, older = logs[-cycle.detail :], cycle.context - cycle.detail
    periods = cycle.periods[: cycle.detailed_turns] - older

    def detrended(guide: Singles) -> Singles:
        trend = columns.transposed(pooling.running_median(guide.T, cycle.places))
        return np.asarray((detail - trend).take(periods, axis=0))

    first = _smoothed(zeroed(columns.median(detrended(detail))), cycle.bands[-1])
    first *= (columns.total(columns.seen(detail)) / cycle.places - 1).clip(0, 1)  # As far as it has repeated.
    years = detrended(detail - first.take(cycle.place_of_period[older:], axis=0))
    if not older:
        return years
    return np.concatenate([years, _straightened(logs.take(cycle.periods[len(periods) - 1 :], axis=0), first)])


def _straightened(years: Singles, season: Singles) -> Singles:
    """Each of the years but the first, without a straight line through it.

    Its slope is the smaller of its gains against the years on either side, so that a step or a burst tilts no year.
    """
    gains = np.array([columns.mean(later - earlier) for later, earlier in pairwise(years)])
    slopes = zeroed(minmod(gains, pooling.filled(np.concatenate([gains[1:], gains[-1:]]), gains)))
    level = years[1:] - slopes[:, None] * np.linspace(0, 1, len(season), False, dtype=np.float32)[:, None]
    return np.asarray(level - pooling.median(level - season, axis=1)[:, None])


def _mean_year(years: Singles, seen: Singles, memory: float) -> Singles:
    """Each year weighs `memory` times as much as the one after it. A place that was never seen gets 0."""
    weights = memory ** np.arange(len(years), dtype=np.float32)[:, None, None]
    return np.asarray((weights * years).sum(axis=0) / ((weights * seen).sum(axis=0) + 1e-20))


def _bands(year: Singles, cycle: Cycle) -> list[Singles]:
    """A year (places, series) without its mean, split into the cycle's bands of harmonics."""
    spectrum = rfft(year, axis=0)
    split = np.zeros((len(cycle.bands), *spectrum.shape), spectrum.dtype)
    for band, (first, end) in zip(split, pairwise([*cycle.bands, len(spectrum)]), strict=True):
        band[first:end] = spectrum[first:end]
    return list(irfft(split, cycle.places, axis=1))


def _smoothed(years: Singles, harmonics: int) -> Singles:
    """Years (..., places, series) without their mean, and with only the harmonics below this one."""
    spectra = rfft(years, axis=-2)
    spectra[..., 0, :] = spectra[..., harmonics:, :] = 0
    return irfft(spectra, years.shape[-2], axis=-2)


def _power(spectra: np.ndarray) -> Singles:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _band_sums(power: Singles, cycle: Cycle) -> Singles:
    """(bands, series): the mean square that each band adds to a year, from the power of each harmonic."""
    return np.asarray(columns.sums(power[::-1], list(pairwise([*cycle.bands, len(power)]))) * (2 / cycle.places**2))
