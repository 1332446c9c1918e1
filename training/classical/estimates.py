"""Estimating a local model for every series that has enough data, and packing the estimates for a bundle."""

import warnings
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import joblib
import msgspec
import numpy as np

from hybridcast_online.arrays import Floats, observed_mean
from hybridcast_online.bundles.bundle import array_file, series_key
from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.local import DEFAULT_LOCAL_MODEL
from hybridcast_online.models.papers.classical.base import Recursion
from hybridcast_online.models.papers.classical.filter import ESTIMATES_FILE, table_type
from hybridcast_online.models.papers.classical.model import LOG, RECURSIONS
from hybridcast_online.series.spec import Spec
from training.base import Draft, Run
from training.classical import holt_winters, sarima, stl, tbats, tbats_full, theta
from training.classical.base import Estimate, Estimator, ScaledSeries
from training.validation.stretches import Stretch

ESTIMATORS: dict[str, Estimator] = {
    "ets": holt_winters.estimate_additive,
    "ets-mul": holt_winters.estimate_multiplicative,
    "theta": theta.estimate_theta,
    "stl": stl.estimate_stl,
    "sarima": sarima.estimate_sarima,
    "tbats": tbats.estimate_tbats,
    "tbats-full": tbats_full.estimate_tbats_full,
}
SLOW_ESTIMATORS = {"tbats-full"}  # One series takes far longer than starting a process, so even two run in parallel.
FITS_FILE = "fits.json"  # For people: what was chosen for each series.
FEWEST_VALUES = 10
_FEWEST_IN_PARALLEL = 32  # Fewer series are done before the processes have started.


class Span(NamedTuple):
    """The periods of a series that a model is estimated on.

    They fill at most half of the window, so the estimate serves for as many periods again before its start is lost.
    """

    series: str
    first: int
    scale: float
    values: Floats  # Divided by `scale`, with gaps interpolated.

    @classmethod
    def of(cls, stretch: Stretch, spec: Spec) -> "Span | None":
        """Return None for a series that is constant, is mostly gaps or has under two seasons."""
        observed = stretch.state.counts.observed()
        observed = observed[(observed <= stretch.last) & (observed > stretch.last - spec.window // 2)]
        if len(observed) < FEWEST_VALUES:
            return None
        first, length = int(observed[0]), int(observed[-1] - observed[0]) + 1
        seen = stretch.state.counts.values[observed - stretch.state.counts.start]
        scale = float(observed_mean(np.abs(seen)))
        if length < 2 * spec.season or 2 * len(seen) < length or not np.ptp(seen) > 1e-9 * scale:
            return None
        return cls(stretch.state.series, first, scale, np.interp(np.arange(length), observed - first, seen / scale))


def learn(name: str, stretches: Sequence[Stretch], spec: Spec, run: Run) -> Draft:
    spans = [span for stretch in stretches if (span := Span.of(stretch, spec))]
    estimator, advanced = ESTIMATORS[name.removesuffix(LOG)], run.progress(f"Estimating {name}", len(spans))
    fewest_in_parallel = 2 if name in SLOW_ESTIMATORS else _FEWEST_IN_PARALLEL
    parallel = joblib.Parallel(-1 if len(spans) >= fewest_in_parallel else 1, return_as="generator")
    tasks = (joblib.delayed(_attempt)(estimator, ScaledSeries(span.values, name.endswith(LOG)), spec) for span in spans)
    found = []
    for span, estimate in zip(spans, parallel(tasks), strict=True):
        found += [(span, estimate)] if estimate else []
        advanced(1)

    fits = {
        span.series: {"form": estimate.form, "box_cox": estimate.power, "ljung_box_p": estimate.ljung_box}
        for span, estimate in found
    }
    files = {ESTIMATES_FILE: table_file(found, RECURSIONS[name](spec), spec), FITS_FILE: msgspec.json.encode(fits)}
    return Draft(files, notes=_notes(name, [estimate for _, estimate in found], len(stretches)))


def table_file(found: Sequence[tuple[Span, Estimate]], recursion: Recursion, spec: Spec) -> bytes:
    rows = []
    for span, estimate in found:
        first, last = spec.grid.moment(span.first), spec.grid.moment(span.first + len(span.values) - 1)
        rows.append(
            (
                series_key(span.series),
                first,
                last,
                span.scale,
                [estimate.offset, estimate.power, estimate.variance, *estimate.row],
            )
        )
    return array_file(np.array(rows, table_type(recursion)))


def _attempt(estimator: Estimator, series: ScaledSeries, spec: Spec) -> Estimate | None:
    """Return None if the optimiser fails or diverges, so that one series cannot stop the rest."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            estimate = estimator(series, spec)
        except HybridcastError:  # A fault of the installation, which no other series would escape.
            raise
        except (ValueError, ArithmeticError):
            return None
    return estimate if (np.abs([estimate.variance, *estimate.row]) < 1e30).all() else None


def _notes(name: str, estimates: list[Estimate], series: int) -> list[str]:
    notes = []
    if estimates:
        ((form, count),) = Counter(estimate.form for estimate in estimates).most_common(1)
        notes.append(f"{name} is estimated for {len(estimates)} series, most often as {form} ({count}).")
    if tests := [estimate.ljung_box for estimate in estimates if estimate.ljung_box is not None]:
        left = sum(p < 0.05 for p in tests)
        notes.append(f"The Ljung-Box test finds autocorrelation at the 5% level in the errors of {left} of them.")
    return [*notes, *unsuited(name, series - len(estimates))]


def unsuited(name: str, series: int) -> list[str]:
    note = f"{name} needs two seasons that vary, with few gaps, so {series} series get {DEFAULT_LOCAL_MODEL}."
    return [note] if series else []
