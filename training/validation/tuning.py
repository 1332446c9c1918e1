"""Trying models on data that they were not trained on, to choose their weights and calibrate their intervals."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from hybridcast_online.arrays import Floats, observed_mean, ratio
from hybridcast_online.bands import HI80, HI95, INTERVALS, LO80, LO95, POINT
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.base import Forecasts
from hybridcast_online.models.calibration import LEVELS, MOST_STRETCH, calibrated
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.trends import TREND_THRESHOLD, chances, year_earlier
from training.validation import holdout
from training.validation.stretches import Progress, Scored, Stretch, scored

WEIGHTS = (0.0, 0.25, 0.5, 0.75, 1.0)
FEWEST_CASES = 5
TYPICAL_SERIES = 2.0  # Intervals stretch at most this many times as far as the median series needs.
PRIOR_CASES = 20  # A model's own intervals count for as much as this many cases.
PRIOR_YEARS = 100  # And its probabilities for this many, as the series of a panel share the luck of one year.
SPREAD_FACTORS = 2 ** np.array([0, *np.linspace(-2, 2, 17)])  # 1 comes first, so that it wins a tie.
_WORST = 1e3


class Tuning:
    """The base model's forecasts of the validation periods, against which other models are weighed and calibrated.

    Arrays have a row for each origin. A case is one series in one horizon's worth of periods. Errors within a case
    are correlated, so evidence is counted in cases.
    """

    def __init__(self, stretches: Sequence[Stretch], spec: Spec, local: str, progress: Progress) -> None:
        self._spec, self._local, self._progress = spec, Predictor(spec, local), progress
        self._stretches = stretches = holdout.for_scoring(stretches, spec)
        self.series, bases, facts = len(stretches), [], []
        for done in self.base_forecasts():
            bases.append(done.forecasts)
            facts.append((done.rows, done.frame.origins, done.actual, *year_earlier(done.frame, done.anomalies)))
        rows, origins, self.actual, self._earlier, self._earlier_noise = map(np.concatenate, zip(*facts, strict=True))
        self.base = self._joined(bases)
        blocks = (np.array([stretch.last for stretch in stretches])[rows] - origins - 1) // spec.horizon
        self.horizons = int(blocks.max()) + 1  # That the validation periods span.
        self._cases = np.unique([rows, blocks], axis=1, return_inverse=True)[1].ravel()
        # Errors count in each series' own typical error, so that every series matters, and none a great deal.
        misses, known = np.abs(self.actual - self.base.local), ~np.isnan(self.actual)
        widths = (self.base.bands[:, HI80] - self.base.bands[:, LO80]) * known / 3
        typical = np.bincount(rows, np.nansum(misses + widths, axis=1)) / np.bincount(
            rows, 2 * known.sum(axis=1) + 1e-9
        )
        self._unit = typical[rows, None]
        self.errors = ratio(self.actual - self.base.local, self._unit, np.nan)

    def base_forecasts(self) -> Iterator[Scored]:
        return scored(self._local, self._stretches, self._progress, "Replaying the validation periods")

    def forecasts(self, bundle: Bundle) -> list[Forecasts]:
        """Return the bundle's forecasts, in the parts of `base_forecasts`."""
        task = f"Trying {bundle.manifest.model}"
        parts = scored(Predictor(self._spec, bundle), self._stretches, self._progress, task)
        return [done.forecasts._replace(filters={}, underlying=None) for done in parts]

    def moves(self, members: Sequence[list[Forecasts]]) -> Floats:
        """(origins, members, horizon): each member's distance from the base, in the unit of `errors`."""
        centres = [self._joined(member).bands[:, POINT] for member in members]
        return np.stack([ratio(centre - self.base.local, self._unit) for centre in centres], axis=1).clip(
            -_WORST, _WORST
        )

    def best_weights(self, members: Sequence[list[Forecasts]]) -> Floats | None:
        """How much to take of each correction to a common local model, or None with too few cases to tell.

        The gain is counted one standard error short, so a correction that helps only by luck is left out.
        """
        local = ratio(self._joined(members[0]).local - self.base.local, self._unit).clip(-_WORST, _WORST)
        errors, moves = self.errors - local, self.moves(members) - local[:, None]
        if self._count_cases() < FEWEST_CASES:
            return None
        options = np.array(list(product(WEIGHTS, repeat=moves.shape[1])))
        gains = [self._assured_gain(errors, np.einsum("m,omh->oh", weights, moves)) for weights in options]
        return np.asarray(options[np.argmax(gains)])

    def _count_cases(self) -> int:
        return len(np.unique(self._cases[~np.isnan(self.errors).all(axis=1)]))

    def _assured_gain(self, errors: Floats, moves: Floats) -> float:
        """The mean over cases of how much the moves lower the absolute error, less one standard error."""
        counts = np.bincount(self._cases, (~np.isnan(errors)).sum(axis=1))
        gains = np.bincount(self._cases, np.nansum(np.abs(errors) - np.abs(errors - moves), axis=1))
        by_case = gains[counts > 0] / counts[counts > 0]
        return float(by_case.mean() - by_case.std(ddof=1) / np.sqrt(len(by_case)))

    def widths(self, forecasts: Sequence[Forecasts], most: float = MOST_STRETCH) -> Floats:
        """(LEVELS, horizon): by how much the intervals had to stretch to cover what they say.

        Steps are pooled in runs that double in length, and the fewer the cases, the nearer a factor stays to 1. A
        factor applies to every series, so a wild minority must not set it: it is bounded by what the median case
        needs, and by `most`.
        """
        joined, horizon = self._joined(forecasts), self._spec.horizon
        errors = self.actual - joined.bands[:, POINT]
        runs = np.array_split(np.arange(horizon), [2**power - 1 for power in range(1, (2 * horizon // 3).bit_length())])
        factors = np.zeros((len(LEVELS), len(runs)))
        for interval, level in enumerate(LEVELS):
            lower, upper = INTERVALS[level]
            ends = np.where(errors < 0, joined.bands[:, lower], joined.bands[:, upper])
            reach = np.abs(ends - joined.bands[:, POINT])
            needed = np.where(errors == 0, 0, ratio(np.abs(errors), reach, MOST_STRETCH))
            usable = joined.served[:, None] & ~np.isnan(errors) & (joined.bands[:, LO95] < joined.bands[:, HI95])
            for at, steps in enumerate(runs):
                stretches = pd.Series(needed[:, steps][usable[:, steps]])
                by_case = stretches.groupby(self._cases[np.nonzero(usable[:, steps])[0]]).quantile(level)
                if cases := len(by_case):
                    bound = max(TYPICAL_SERIES * float(by_case.median()), 1.0)
                    factor = np.clip(min(float(stretches.quantile(level)), bound), 1 / most, most)
                    factors[interval, at] = np.log(factor) * cases / (cases + PRIOR_CASES)
        middles = [steps.mean() for steps in runs]
        return np.exp([np.interp(np.arange(horizon), middles, row) for row in factors])

    def spread_factor(self, forecasts: Sequence[Forecasts], widths: Floats) -> float:
        """Return the factor for the uncertainty of growth that calibrates `p_increasing` and `p_decreasing`.

        It is the one that best predicts which series rose, fell or stayed flat, at the origins where three quarters of
        the growth span is known. The fewer the cases, the nearer it stays to 1.
        """
        joined, span = calibrated(self._joined(forecasts), widths), self._spec.growth_span
        earlier, base_noise = self._earlier, self._earlier_noise
        known = ~np.isnan(earlier + self.actual[:, :span])
        paths = earlier, joined.expected[:, :span], self.actual[:, :span]
        base, forecast, actual = (observed_mean(np.where(known, path, np.nan)) for path in paths)
        usable = (known.mean(axis=1) >= 0.75) & (base > 0)
        if not usable.any():
            return 1.0
        growth, actual_growth, spread, noise = (
            ratio(top, base)[usable] for top in (forecast - base, actual - base, joined.spread, base_noise)
        )

        def surprise(factor: float) -> float:
            rise, fall = chances(growth, factor * spread, noise)
            given = np.select(
                [actual_growth > TREND_THRESHOLD, actual_growth < -TREND_THRESHOLD], [rise, fall], 1 - rise - fall
            )
            return float(-np.log(given.clip(1e-6)).mean())

        cases = len(np.unique(self._cases[usable]))
        return float(min(SPREAD_FACTORS, key=surprise) ** (cases / (cases + PRIOR_YEARS)))

    @staticmethod
    def _joined(parts: Sequence[Forecasts]) -> Forecasts:
        bands, expected, local, blind, spread, served = (np.concatenate([p[at] for p in parts]) for at in range(6))
        return Forecasts(bands, expected, local, blind, spread, served)
