"""Which data a model may learn from, which is kept back to judge it, and which a bundle has already seen."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hybridcast_online.bundle import TRAINED_ON_FILE, Bundle, array_file
from hybridcast_online.errors import HybridcastError
from hybridcast_online.spec import Spec
from hybridcast_online.state import SeriesState
from training.replay import Stretch

HELD_OUT_SHARE = 0.2
FEWEST_SERIES = 10  # With fewer, the held-out ones would say nothing.
MOST_TARGETS = 15_000_000  # Origins times horizon. Bounds time and memory; series beyond it are sampled.

_TRAINED_ON = np.dtype([("series", "<u8"), ("last", "<M8[h]")])


class ShortHistoryError(HybridcastError):
    """There is too little history both to train a model and to judge it."""


@dataclass(frozen=True)
class Split:
    train: list[Stretch]
    validation: list[Stretch]
    description: str  # Of the validation data.


def series_key(series: str) -> int:
    return int.from_bytes(hashlib.sha256(series.encode()).digest()[:8])


def sample(states: Iterable[SeriesState], spec: Spec) -> tuple[list[Stretch], int]:
    """The series to work on, in order of their keys, and how many were usable in all.

    Those with the lowest keys are kept, which is a random sample that is the same from one run to the next.
    """
    kept: list[Stretch] = []
    usable = targets = 0
    for state in states:
        if state.as_of() is not None and len((stretch := Stretch.whole(state, spec)).origins):
            kept.append(stretch)
            usable += 1
            targets += len(stretch.origins) * spec.horizon
            if targets > 2 * MOST_TARGETS:
                kept, targets = _lowest_keys(kept, spec), MOST_TARGETS
    return _lowest_keys(kept, spec), usable


def _lowest_keys(stretches: list[Stretch], spec: Spec) -> list[Stretch]:
    ordered = sorted(stretches, key=lambda stretch: series_key(stretch.state.series))
    targets = np.cumsum([len(stretch.origins) * spec.horizon for stretch in ordered])
    return ordered[: max(1, int(np.searchsorted(targets, MOST_TARGETS, side="right")))]


def split(stretches: Sequence[Stretch], spec: Spec) -> Split:
    """Hold back the latest horizon if the history can spare it, and a fifth of the series otherwise.

    It can be spared when two seasons of context and two horizons of origins are left to learn from. A few series have
    no fifth to give, so they give their latest periods in any case.
    """
    if not stretches:
        raise ShortHistoryError(f"Training needs series with more than {spec.warm_up} values, and there are none.")
    origins = int(np.median([len(stretch.origins) for stretch in stretches]))
    if origins < spec.warm_up + 3 * spec.horizon and len(stretches) >= FEWEST_SERIES:
        held = round(HELD_OUT_SHARE * len(stretches))
        return Split(list(stretches[held:]), list(stretches[:held]), f"{held} held-out series")
    if held := latest_periods(stretches, spec):
        train = [early for stretch in stretches if len((early := stretch.until(stretch.last - held)).origins)]
        return Split(train, [stretch.since(stretch.last - held) for stretch in stretches], f"the latest {held} periods")
    raise ShortHistoryError(
        f"Training needs {FEWEST_SERIES} series with more than {spec.warm_up} values, or fewer series with at least "
        f"{spec.warm_up + _fewest_origins(spec)} values each."
    )


def latest_periods(stretches: Sequence[Stretch], spec: Spec) -> int:
    """How many of each series' latest periods can be held back: a horizon, half of the origins, or none."""
    origins = int(np.median([len(stretch.origins) for stretch in stretches]))
    return min(spec.horizon, origins // 2) if origins >= _fewest_origins(spec) else 0


def _fewest_origins(spec: Spec) -> int:
    return max(4, spec.horizon // 2)


def trained_on_file(train: Sequence[Stretch], spec: Spec) -> bytes:
    """Each series' key and the last period learnt from, by which a later gate finds data that a bundle has not seen."""
    rows = [(series_key(stretch.state.series), spec.grid.moment(stretch.last)) for stretch in train]
    return array_file(np.array(rows, _TRAINED_ON))


def unseen_by(bundle: Bundle, stretches: Sequence[Stretch], spec: Spec) -> list[Stretch]:
    """The parts of `stretches` whose forecast periods the bundle was not trained on."""
    seen = dict(bundle.array(TRAINED_ON_FILE, _TRAINED_ON).tolist()) if TRAINED_ON_FILE in bundle.files else {}
    lasts = [seen.get(series_key(stretch.state.series)) for stretch in stretches]
    return [s if last is None else s.since(spec.grid.nearest(last)) for s, last in zip(stretches, lasts, strict=True)]
