"""Estimating `tbats` (De Livera, Hyndman and Snyder, 2011).

    boxcox(y) = level + damping * trend + sum of harmonics + d,         d[t] = ar d[t-1] + ma e[t-1] + e[t]

From the values y (periods,) comes a row of `hybridcast_online.models.papers.classical.tbats`, which has the updates.

The tbats package steps through a series in Python, which takes it about a minute for four years of weeks. Here the
errors come from powers of one matrix and a convolution, and the search is narrower: three Box-Cox powers, a damped
trend or none, the number of harmonics, and ARMA(1, 1) errors or none, chosen one after the other by AICc.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from hybridcast_online.arrays import Floats
from hybridcast_online.models.papers.classical.tbats import ECHO, GAINS, HARMONICS, LEVEL, TREND, Tbats
from hybridcast_online.series.spec import Spec
from training.classical.base import Estimate, ScaledSeries, aicc

POWERS = (1.0, 0.5, 0.0)
FIRST_HARMONICS = 3
_UNSTABLE = 50.0  # A model that keeps this much of its start after a thousand periods is not forecastable.

# The free parameters: these, then two gains for each cycle.
_ALPHA, _BETA, _DAMPING, _AR, _MA, _GAMMAS = range(6)


class Form(NamedTuple):
    harmonics: tuple[int, ...]  # Of each cycle.
    power: float
    trend: bool = False
    arma: bool = False


class TbatsFit(NamedTuple):
    cost: float
    form: Form
    free: Floats
    row: Floats
    variance: float


def estimate_tbats(series: ScaledSeries, spec: Spec) -> Estimate:
    search = _Search(series, spec)
    powers = (0.0,) if series.logarithms else POWERS if series.values.min() >= 0 else (1.0,)
    form = Form(tuple(min(FIRST_HARMONICS, cycle.harmonics) for cycle in spec.cycles), powers[0])
    best = search.optimised(form, np.concatenate([[-1, -3, 1, 0.5, 0], np.zeros(2 * len(spec.cycles))]))
    best = min(search.seeded(form._replace(power=power), best.free) for power in powers)
    for cycle, (_, most) in enumerate(spec.cycles):
        counts = best.form.harmonics
        forms = [best.form._replace(harmonics=(*counts[:cycle], k, *counts[cycle + 1 :])) for k in range(most + 1)]
        best = min(search.seeded(form, best.free) for form in forms)
    best = search.optimised(best.form, best.free)
    best = min(best, search.optimised(best.form._replace(arma=True), best.free))
    best = min(best, search.optimised(best.form._replace(trend=True), best.free))

    harmonics, power, trend, arma = best.form
    name = f"TBATS({power:g}, {{{int(arma)},{int(arma)}}}, {'damped' if trend else '-'}, {list(harmonics)})"
    return Estimate(best.row, series.under(power)[1], power, best.variance, name)


class _Search:
    def __init__(self, series: ScaledSeries, spec: Spec) -> None:
        self._series, self._recursion = series, Tbats(spec)
        self._cycles = np.array([at for at, cycle in enumerate(spec.cycles) for _ in range(cycle.harmonics)], int)
        self._orders = np.array([k for cycle in spec.cycles for k in range(1, cycle.harmonics + 1)], int)

    def optimised(self, form: Form, start: Floats) -> TbatsFit:
        """As in the paper, the first state comes from a regression, and is held while the gains are optimised."""
        system = _System(self._recursion, self._places(form))
        values, used = self._series.under(form.power)[0], self._used(form)
        seed, free = self.seeded(form, start).row[GAINS + self._recursion.size :][system.places], start.copy()

        def squares(proposed: Floats) -> float:
            free[used] = proposed
            if (terms := system.errors(self._parameters(form, free), values)) is None:
                return np.inf
            errors = terms[0] - terms[1] @ seed
            return float(np.log(errors @ errors + 1e-300))

        simplex = start[used] + np.vstack([np.zeros(len(used)), 0.7 * np.eye(len(used))])
        options = {"initial_simplex": simplex, "xatol": 0.1, "fatol": 1e-3, "maxfev": 40 * len(used)}
        free[used] = minimize(squares, start[used], method="Nelder-Mead", options=options).x  # type: ignore[call-overload]
        return self.seeded(form, free)

    def seeded(self, form: Form, free: Floats) -> TbatsFit:
        """The fit with these parameters and the first state that suits them best."""
        values, offset, power = self._series.under(form.power)
        system, parameters = _System(self._recursion, self._places(form)), self._parameters(form, free)
        state = np.zeros(self._recursion.size)
        if (terms := system.errors(parameters, values)) is None:
            return TbatsFit(np.inf, form, free, np.append(parameters, state), np.inf)
        unseeded, effects = terms
        state[system.places] = np.linalg.lstsq(effects, unseeded, rcond=1e-8)[0]
        errors = unseeded - effects @ state[system.places]
        count, size = len(values), len(system.places) + len(self._used(form))
        stretch = 0.0 if power == 1 else 2 * (power - 1) * np.log(self._series.values + offset).sum()
        cost = aicc(float(errors @ errors), count, size) - stretch
        return TbatsFit(cost, form, free, np.append(parameters, state), float(errors @ errors) / max(count - size, 1))

    def _harmonics(self, form: Form) -> Floats:
        """Return 1 for each harmonic that the form uses, and 0 for the rest."""
        return np.asarray(self._orders <= np.array(form.harmonics, int)[self._cycles], float)

    def _places(self, form: Form) -> list[int]:
        harmonics = HARMONICS + np.flatnonzero(np.tile(self._harmonics(form), 2))
        return [LEVEL, *[TREND] * form.trend, *[ECHO] * form.arma, *harmonics.tolist()]

    @staticmethod
    def _used(form: Form) -> list[int]:
        gammas = [_GAMMAS + 2 * at + part for at, count in enumerate(form.harmonics) if count for part in (0, 1)]
        return [_ALPHA, *[_BETA, _DAMPING] * form.trend, *[_AR, _MA] * form.arma, *gammas]

    def _parameters(self, form: Form, free: Floats) -> Floats:
        """Map the unconstrained numbers `free` to the parameters with which a row starts."""
        alpha, beta, damping = expit(free[:_AR])
        ar, ma = 0.98 * np.tanh(free[_AR:_GAMMAS]) * form.arma
        gammas = 0.01 * free[_GAMMAS:].reshape(-1, 2)[self._cycles].T * self._harmonics(form)
        leading = [(0.8 + 0.18 * damping) * form.trend, ar, ma, 1.2 * alpha, alpha * beta * form.trend, 0]
        return np.concatenate([leading, gammas.ravel()])


class _System:
    """The places of the state that are in use, as the linear system `state' = discount @ state + gain * value`."""

    def __init__(self, recursion: Tbats, places: list[int]) -> None:
        self.places, self._recursion = places, recursion
        # A row for each place with a 1 there, and a last one with none, whose value is 1 instead.
        self._states = np.vstack([np.eye(recursion.size)[places], np.zeros(recursion.size)])
        self._values = np.eye(len(places) + 1)[-1]

    def errors(self, parameters: Floats, values: Floats) -> tuple[Floats, Floats] | None:
        """The one-step errors from a first state of zeros, and the matrix by which a first state lessens them."""
        rows = np.hstack([np.tile(parameters, (len(self._states), 1)), self._states])
        moved = self._recursion.update(rows, self._values)[:, len(parameters) :][:, self.places]
        effects, power, gain = self._recursion.expected(rows)[None, :-1], moved[:-1].T, moved[-1]
        for _ in range(max(10, len(values).bit_length())):
            if len(effects) < len(values):
                effects = np.vstack([effects, effects @ power])
            power = power @ power
            if not np.abs(power).max() < _UNSTABLE:
                return None
        effects = effects[: len(values)]
        return values - np.convolve(values, np.append(0, effects @ gain))[: len(values)], effects
