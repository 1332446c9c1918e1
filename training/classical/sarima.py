"""Estimating `sarima`: a stepwise search over its orders (Hyndman and Khandakar, 2008).

    w = (1 - B)^d (1 - B^m)^D y - mean,     ar(B) (1 - Phi B^m) w = ma(B) (1 + Theta B^m) e

B is the lag, m the season, and y the values (periods,) under a Box-Cox power. The result is a row of `Sarima`.

Coefficients minimise the conditional sum of squares. An exact likelihood takes seconds for each candidate with a
season of 52, and this takes milliseconds.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter
from statsmodels.base.transform import BoxCox
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.statespace.tools import constrain_stationary_univariate
from statsmodels.tsa.stattools import kpss

from hybridcast_online.arrays import Floats
from hybridcast_online.models.papers.classical.sarima import MOST_DIFFERENCES, MOST_LAGS, Sarima
from hybridcast_online.series.spec import Spec
from training.classical.base import Estimate, ScaledSeries, aicc, by_stl

STRONG_SEASON = 0.64  # From this seasonal strength on, a series is differenced by its season.

Polynomial = tuple[Floats, float]  # The coefficients in B from lag 0, and c of a factor (1 + c B^season).


class Order(NamedTuple):
    ar: int
    differences: int
    ma: int
    seasonal_ar: int
    seasonal_differences: int
    seasonal_ma: int

    def feasible(self, season: int, length: int) -> bool:
        """Whether `length` values suffice (Roque and others, equation 17) and the recursion can hold these orders."""
        seasons = self.seasonal_differences + self.seasonal_ar + 1
        return (
            seasons * season + self.ar + self.differences <= length
            and (self.seasonal_ma + 1) * season + self.ma <= length
            and all(0 <= lags <= MOST_LAGS for lags in (self.ar, self.ma))
            and all(0 <= lags <= (season > 1) for lags in (self.seasonal_ar, self.seasonal_ma))
        )

    def neighbours(self) -> list["Order"]:
        names = "ar", "ma", "seasonal_ar", "seasonal_ma"
        return [self._replace(**{name: getattr(self, name) + step}) for name in names for step in (-1, 1)]


class SarimaFit(NamedTuple):
    cost: float
    order: Order
    mean: float
    ar: Polynomial
    ma: Polynomial
    errors: Floats


def estimate_sarima(series: ScaledSeries, spec: Spec) -> Estimate:
    values, offset, power = series.under(_power(series, spec.season))
    fit = search(values, spec.season)
    order, season = fit.order, spec.season
    lags = min(2 * season if season > 1 else 10, max(len(fit.errors) // 5, _coefficients(order) + 3))
    test = acorr_ljungbox(fit.errors, [lags], model_df=min(_coefficients(order), lags - 1))
    form = "SARIMA({},{},{})({},{},{})".format(*order)
    row = start_of(fit, values, spec)
    return Estimate(row, offset, power, float(np.mean(fit.errors**2)), form, float(test["lb_pvalue"].iloc[0]))


def search(values: Floats, season: int) -> SarimaFit:
    """Choose the differences by tests, since AICc cannot compare across them, then the other orders stepwise."""
    simplest = Order(0, 0, 0, 0, 0, 0)
    if season > 1 and by_stl(values, season).strengths()[1] > STRONG_SEASON:
        simplest = simplest._replace(seasonal_differences=1)
    while simplest.differences + simplest.seasonal_differences < MOST_DIFFERENCES:
        differenced, more = (
            _differenced(values, simplest, season),
            simplest._replace(differences=simplest.differences + 1),
        )
        if not more.feasible(season, len(values)) or differenced.std() < 1e-9 or kpss(differenced)[1] >= 0.05:
            break
        simplest = more

    fits = {simplest: fit_order(values, simplest, season)}
    due = [
        simplest._replace(ar=2, ma=2),
        simplest._replace(ar=1, seasonal_ar=1),
        simplest._replace(ma=1, seasonal_ma=1),
    ]
    while True:
        fits |= {order: fit_order(values, order, season) for order in due if order.feasible(season, len(values))}
        best = min(fits.values(), key=lambda fit: fit.cost)
        due = [order for order in best.order.neighbours() if order not in fits and order.feasible(season, len(values))]
        if not due:
            return best


def fit_order(values: Floats, order: Order, season: int) -> SarimaFit:
    differenced = _differenced(values, order, season)
    has_mean = not order.differences + order.seasonal_differences  # After a difference it would be an undamped trend.
    mean = float(differenced.mean()) * has_mean
    edges = np.cumsum([order.ar, order.seasonal_ar, order.ma])

    def polynomials(free: Floats) -> tuple[Polynomial, Polynomial]:
        # Any free numbers give a model that is stationary and invertible.
        ar, seasonal_ar, ma, seasonal_ma = (
            -constrain_stationary_univariate(part) if len(part) else part for part in np.split(free, edges)
        )
        return (np.append(1, ar), float(seasonal_ar.sum())), (np.append(1, ma), float(seasonal_ma.sum()))

    def errors(free: Floats) -> Floats:
        ar, ma = polynomials(free)
        return np.asarray(lfilter(_expanded(ar, season), _expanded(ma, season), differenced - mean))

    free = np.zeros(_coefficients(order))
    if 0 < len(free) < len(differenced):
        free = least_squares(errors, free, method="lm", ftol=1e-4, max_nfev=40 * len(free)).x
    left = errors(free)
    return SarimaFit(aicc(float(left @ left), len(left), len(free) + has_mean), order, mean, *polynomials(free), left)


def start_of(fit: SarimaFit, values: Floats, spec: Spec) -> Floats:
    """Return the row before the first period. Earlier values are backcast so that the first differences are zero."""
    differencing = _differencing(fit.order)
    weights = _expanded(differencing, spec.season)
    lags = fit.order.differences + fit.order.seasonal_differences * spec.season
    backwards = list(values[:lags][::-1])
    for at in range(lags):
        backwards.append(-weights[:lags] @ backwards[at : at + lags] / weights[lags])
    return Sarima(spec).row(fit.mean, [differencing, fit.ar, fit.ma], np.array(backwards[lags:][::-1]))


def _power(series: ScaledSeries, season: int) -> float:
    """Choose the Box-Cox power by Guerrero's (1993) method, between the logarithm and no change."""
    if series.values.min() < 0:
        return 1.0
    lifted = series.values + series.lift()
    _, power = BoxCox().transform_boxcox(lifted, method="guerrero", bounds=(0, 1), window_length=max(season, 4))
    return round(float(power), 1) if np.isfinite(power) else 1.0


def _coefficients(order: Order) -> int:
    return order.ar + order.ma + order.seasonal_ar + order.seasonal_ma


def _differencing(order: Order) -> Polynomial:
    return np.polynomial.polynomial.polypow([1.0, -1.0], order.differences).astype(float), -order.seasonal_differences


def _differenced(values: Floats, order: Order, season: int) -> Floats:
    values = np.diff(values, order.differences)
    return values[season:] - values[:-season] if order.seasonal_differences else values


def _expanded(polynomial: Polynomial, season: int) -> Floats:
    short, seasonal = polynomial
    return np.convolve(short, [1, *[0] * (season - 1), seasonal]) if seasonal else short
