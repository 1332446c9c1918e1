"""Several estimates of a series' season, among which the network chooses. A year here is one turn of any cycle."""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from hybridcast_online import pooling
from hybridcast_online.arrays import count_true, minmod
from hybridcast_online.models.pretrained.layout import Cycle
from hybridcast_online.pooling import Singles

OUTLIER = 4.0  # A year counts for at most this many median distances from the median one.
YEARLY_MEMORY, SHORT_MEMORY = 0.85, 0.4  # The weight of a year against the one after it.
SIZED_YEARS = 4


class Seasons(NamedTuple):
    """On the log scale. A place is one of the coming year's periods."""

    best: Singles  # (series, places): the mean year, with each band shrunk by how little the years agree on it
    parts: list[Singles]  # Each (series, places): other estimates, and parts of them, that the network may add
    scatters: list[Singles]  # Each (series, places): how much the years differ there
    strengths: Singles  # (series, some): the size of each band in the mean year and in single years
    agreement: Singles  # (series, some): from -1 to 1, how well the years agree on each band
    years_seen: Singles  # (series, places)
    sizes: Singles  # (series, SIZED_YEARS): how much larger than usual the season was in each year, the latest first


def seasons_of(logs: Singles, cycle: Cycle) -> Seasons:
    """From `logs` (series, context). The trend is a running median, taken again once a first season is removed."""
    rough_years = (logs - pooling.running_median(logs, cycle.places)).take(cycle.columns, axis=1)
    first = _smoothed(pooling.filled(_median_year(rough_years)), cycle.bands[-1])
    repeats = (count_true(~np.isnan(logs))[:, None] / cycle.places - 1).clip(0, 1).astype(np.float32)
    trend = pooling.running_median(logs - (repeats * first).take(cycle.place_of_period, axis=1), cycle.places)
    raw_years = (logs - trend).take(cycle.columns, axis=1)  # (series, years, places), the latest year first

    middle = pooling.filled(_median_year(raw_years))
    distances = np.abs(raw_years - middle[:, None])
    typical = pooling.filled(pooling.median(np.where(distances > 0, distances, np.nan).reshape(len(logs), -1)))
    reach = OUTLIER * typical[:, None, None]
    years = np.minimum(np.maximum(raw_years, middle[:, None] - reach), middle[:, None] + reach)
    ages = np.arange(cycle.turns, dtype=np.float32)
    usual, lately = map(pooling.filled, pooling.weighted_means(years, [YEARLY_MEMORY**ages, SHORT_MEMORY**ages]))

    years_seen = (~np.isnan(years)).astype(np.float32).sum(axis=1)
    spectra = rfft(pooling.filled(years), axis=2)
    single_power = _band_sums(_power(spectra).sum(axis=1), cycle)
    # What the years have in common is the mean product of different years' waves.
    pairs = (years_seen**2 - years_seen).mean(axis=1, keepdims=True)
    common = (_band_power(spectra.sum(axis=1), cycle) - single_power) / np.maximum(pairs, 1)
    count = np.maximum(years_seen.mean(axis=1, keepdims=True), 1e-3)
    single = single_power / count + 1e-12
    agreement = (common / single).clip(-1, 1)
    shared, effective = agreement.clip(0), np.minimum(count, 7)
    shrinkage = shared * effective / (shared * effective + 1 - shared + 0.1)

    bands = _bands(usual, cycle)
    best = _total([shrinkage[:, [at]] * band for at, band in enumerate(bands)])
    last, before = (pooling.filled(raw_years[:, at]) for at in (0, 1))
    scatter = pooling.filled(pooling.weighted_means(distances, [np.ones_like(ages)])[0])
    smooth_last, smooth_before, smooth_middle, smooth_lately, smooth_scatter = _smoothed(
        np.array([last, before, middle, lately, scatter]), cycle.bands[3]
    )
    smooth_usual, sharp_last, sharp_before = _total(bands[:3]), last - smooth_last, before - smooth_before
    recurring = minmod(sharp_last, sharp_before)
    excess = (years[:, :SIZED_YEARS] - usual[:, None]) * smooth_usual[:, None]
    sizes = pooling.filled(excess).mean(axis=2) / ((smooth_usual**2).mean(axis=1, keepdims=True) + 1e-4)
    sizes = sizes.clip(-1, 1)
    latest_year = logs.take(cycle.columns[0], axis=1)
    parts = [
        *bands,
        smooth_middle - smooth_usual,
        middle - smooth_middle,
        smooth_lately - smooth_usual,
        lately - smooth_lately,
        smooth_last - smooth_usual,
        smooth_before - smooth_usual,
        sharp_last,
        recurring,
        pooling.filled(latest_year - pooling.mean(latest_year)[:, None]),  # As the seasonal naive forecast has it.
        best * sizes[:, :1],
        best * (sizes[:, :1] - sizes[:, 1:3].mean(axis=1, keepdims=True)),
    ]
    last_year, earlier = spectra[:, 0], spectra[:, 1:4].sum(axis=1)
    last_power, earlier_power = _band_power(last_year, cycle), _band_power(earlier, cycle)
    product = (_band_power(last_year + earlier, cycle) - last_power - earlier_power) / 2
    return Seasons(
        best,
        parts,
        [scatter, smooth_scatter + scatter.mean(axis=1, keepdims=True)],
        np.sqrt(np.hstack([common.clip(0), single, last_power])),
        np.hstack([agreement, shrinkage, product / np.sqrt(last_power * earlier_power + 1e-12)]),
        years_seen,
        sizes,
    )


def _median_year(years: Singles) -> Singles:
    return pooling.median(years.swapaxes(1, 2))


def _bands(year: Singles, cycle: Cycle) -> list[Singles]:
    """A year (series, places) without its mean, split into the cycle's bands of harmonics."""
    spectrum = rfft(year, axis=1)
    band_of = np.searchsorted(cycle.bands, np.arange(spectrum.shape[1]), side="right") - 1
    return [irfft(spectrum * (band_of == band), cycle.places, axis=1) for band in range(len(cycle.bands))]


def _smoothed(years: Singles, harmonics: int) -> Singles:
    """Years (..., places) without their mean, and with only the harmonics below this one."""
    spectra = rfft(years)
    spectra[..., 0] = spectra[..., harmonics:] = 0
    return irfft(spectra, years.shape[-1])


def _total(bands: list[Singles]) -> Singles:
    return np.asarray(sum(bands))


def _band_power(spectra: np.ndarray, cycle: Cycle) -> Singles:
    """(..., bands): the mean square that each band adds to a year."""
    return _band_sums(_power(spectra), cycle)


def _power(spectra: np.ndarray) -> Singles:
    return np.asarray(spectra.real**2 + spectra.imag**2)


def _band_sums(power: Singles, cycle: Cycle) -> Singles:
    return np.add.reduceat(power * np.float32(2 / cycle.places**2), cycle.bands, axis=-1)
