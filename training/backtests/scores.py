"""The scores of a backtest."""

import math
from collections.abc import Sequence

import msgspec
import numpy as np
from scipy.special import ndtr

from hybridcast_online.arrays import Floats, Ints, observed_mean, ratio
from hybridcast_online.bands import INTERVALS, NORMAL_QUANTILES, POINT
from hybridcast_online.models.windows import filled
from hybridcast_online.series.spec import Spec
from hybridcast_online.trends import TREND_THRESHOLD
from training import decomposition
from training.backtests.rolling import Case
from training.validation.stretches import mase_scale

TRENDS = ("decreasing", "flat", "increasing")
SUBSETS = ("disrupting", "stable", "seasonal", "noisy")
SUBSET_SHARE = 0.1


class Scores(msgspec.Struct):
    """One model's scores. A score is None if no case allows it to be computed."""

    mase: float | None
    smape: float | None
    owa: float | None
    rmse: float | None
    pinball: float | None
    scaled_pinball: float | None
    coverage_80: float | None
    coverage_95: float | None
    trend_accuracy: float | None
    confusion: dict[str, dict[str, int]]  # Cases by the actual trend, then by the forecast one.
    subsets: dict[str, float | None]  # MASE.
    median_mase: float | None = None


class Scorer:
    """Scores forecasts of the given cases. Means are taken over each case's steps, then over the cases.

    `lag` is the lag of MASE's scale and the length of Naive2's season. Finding the `subsets` takes most of the time.
    """

    def __init__(self, cases: Sequence[Case], spec: Spec, lag: int, subsets: bool = True) -> None:
        self.actual = np.array([case.actual for case in cases])
        self.scales = np.array([mase_scale(case.history, lag) for case in cases])
        histories = [filled(case.history[None], 1)[0] for case in cases]
        self._naive2 = np.array([decomposition.naive2(history, lag, spec.horizon) for history in histories])

        span = spec.growth_span
        earlier = np.array([np.append(np.full(spec.year, np.nan), case.history)[-spec.year :][:span] for case in cases])
        self._comparable = ~np.isnan(earlier) & ~np.isnan(self.actual[:, :span])
        base = observed_mean(np.where(self._comparable, earlier, np.nan))
        self._base = np.where(2 * self._comparable.sum(axis=1) >= span, base, 0.0)
        self.subsets = self._subsets(histories, spec) if subsets else {}

    def scaled_errors(self, forecast: Floats) -> Floats:
        """(cases, horizon), NaN where the value is missing or the history is constant."""
        return ratio(np.abs(self.actual - forecast), self.scales[:, None], np.nan)

    def mases(self, forecast: Floats) -> Floats:
        return observed_mean(self.scaled_errors(forecast), np.nan)

    def score(self, bands: Floats) -> Scores:
        forecast, known = bands[:, POINT], ~np.isnan(self.actual)
        mases = self.mases(forecast)
        mase, smape = _mean(mases), self._smape(forecast)
        relative = ratio([mase, smape], [_mean(self.mases(self._naive2)), self._smape(self._naive2)], np.nan)
        misses, levels = self.actual[:, None] - bands, ndtr(NORMAL_QUANTILES)[:, None]
        pinball = observed_mean(np.maximum(levels * misses, (levels - 1) * misses).mean(axis=1))
        within_80, within_95 = (
            ((misses[:, lower] >= 0) & (misses[:, upper] <= 0))[known].mean() for lower, upper in INTERVALS.values()
        )
        confusion = np.zeros((len(TRENDS), len(TRENDS)), int)
        np.add.at(confusion, (self._trends(self.actual), self._trends(forecast)), 1)
        return Scores(
            mase=_number(mase),
            smape=_number(smape),
            owa=_number(relative.mean()),
            rmse=_number(np.sqrt(np.mean(misses[:, POINT][known] ** 2))),
            pinball=_number(pinball.mean()),
            scaled_pinball=_number(_mean(ratio(pinball, self.scales, np.nan))),
            coverage_80=_number(within_80),
            coverage_95=_number(within_95),
            trend_accuracy=_number(float(ratio(confusion.trace(), confusion.sum(), np.nan))),
            confusion={
                name: dict(zip(TRENDS, row, strict=True)) for name, row in zip(TRENDS, confusion.tolist(), strict=True)
            },
            subsets={name: _number(_mean(mases[rows])) for name, rows in self.subsets.items()},
            median_mase=None if np.isnan(mases).all() else _number(float(np.nanmedian(mases))),
        )

    def _smape(self, forecast: Floats) -> float:
        """Return the sMAPE in percent. A zero that was forecast as zero is no error."""
        shares = ratio(np.abs(self.actual - forecast), np.abs(self.actual) + np.abs(forecast))
        return 200 * _mean(observed_mean(np.where(np.isnan(self.actual), np.nan, shares)))

    def _trends(self, values: Floats) -> Ints:
        """The place in `TRENDS` of each case that has a year before it to compare with."""
        compared = np.where(self._comparable, values[:, : self._comparable.shape[1]], np.nan)
        growth = ratio(observed_mean(compared), self._base)[self._base > 0] - 1
        return np.asarray(1 + np.sign(growth) * (np.abs(growth) > TREND_THRESHOLD), np.int64)

    def _subsets(self, histories: list[Floats], spec: Spec) -> dict[str, Ints]:
        """Return the cases in each subset of HERMES' appendix A: a tenth of them, with the most marked first."""
        repeated = np.array([np.resize(history[-spec.season :], spec.horizon) for history in histories])
        surprise, strengths = self.mases(repeated), np.full((len(histories), 2), np.nan)
        for row, history in enumerate(histories):
            if len(history) >= max(2 * spec.season, 4) and self.scales[row]:
                strengths[row] = decomposition.decompose(history / self.scales[row], spec.season).strengths()
        seasonal = strengths[:, 1] if spec.season > 1 else np.full(len(histories), np.nan)

        def lowest(marks: Floats) -> Ints:
            return np.argsort(marks, kind="stable")[: math.ceil(SUBSET_SHARE * np.count_nonzero(~np.isnan(marks)))]

        return dict(zip(SUBSETS, map(lowest, (-surprise, surprise, -seasonal, strengths.mean(axis=1))), strict=True))


def _mean(values: Floats) -> float:
    return float(observed_mean(values, np.nan))


def _number(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
