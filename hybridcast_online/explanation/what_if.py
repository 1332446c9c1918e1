"""Questions put to the anomaly pass: what it would have made of a period with another value, or without a season.

The pass keeps nothing of a value that it finds ordinary. Asking it again gives its reasons without copying its rules.
"""

from dataclasses import replace

import msgspec
import numpy as np

from hybridcast_online.anomalies import Kind, find_anomalies
from hybridcast_online.arrays import LARGEST_VALUE, Floats, observed_mean
from hybridcast_online.gather import gather
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState

_FACTORS = np.geomspace(0.01, 1e4, 24)  # The distances from a value that are tried first, in the series' mean sizes.
_FINER = 24  # The values that are then tried between two of those.


def newest_evidence(values: Floats, kind: Kind, spec: Spec) -> Floats:
    """(series,): the evidence of the jump whose clearest value is the newest, as a detector reads it, or else 0."""
    found, evidence = find_anomalies(values, spec).episodes, np.zeros(len(values))
    found = found.where((found.kinds == kind) & (found.clearest == 0))
    evidence[found.rows] = found.evidence
    return evidence


def evidence_without_cycles(values: Floats, kind: Kind, spec: Spec) -> float:
    return newest_evidence(values, kind, replace(spec, season=1)).item()


def value_needed(state: SeriesState, period: int, kind: Kind, threshold: float, spec: Spec) -> float | None:
    """About the nearest value in the place of this period's that would have passed the threshold, if any would.

    A series that has never been negative is not tried below 0. The value of a share is that share.
    """
    counts, place = state.counts, period - state.counts.start
    past, value = counts.values[: place + 1], counts.values.item(place)
    size = max(observed_mean(np.abs(past[-spec.full_history :])).item(), abs(value)) or 1.0
    least = -LARGEST_VALUE if (past < 0).any() else 0
    tried = np.append(value, value + size * _FACTORS * (1 if kind == Kind.BURST else -1)).clip(least, LARGEST_VALUE)
    for _ in range(2):
        copies = []
        for other in tried.tolist():
            (values := counts.values.copy())[place] = other
            copies.append(msgspec.structs.replace(state, counts=msgspec.structs.replace(counts, values=values)))
        frame = gather(copies, [period] * len(copies), spec)
        if not (passes := newest_evidence(frame.values, kind, spec) > threshold).any():
            return None
        first = int(passes.argmax())
        tried = np.linspace(tried[max(first - 1, 0)], tried[first], _FINER)
    return frame.recorded.item(first, -1)
