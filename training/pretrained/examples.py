"""Simulated series, as the inputs and targets of the network."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np

from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.anomalies.sparsity import nothingness
from hybridcast_online.arrays import count_true, observed_mean, ramp
from hybridcast_online.models.pretrained.features import Inputs, prepare
from hybridcast_online.models.pretrained.layout import LAYOUTS, Layout, spaced
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from training.simulator.series import simulate

STEPS = 16  # Of each example's horizon.
CHUNK = 250  # Series simulated at once; more fall out of the CPU's cache.
UNFORESEEN_KEPT = 0.25
MOSTLY_ZEROS = (0.5, 0.65)  # Between these shares of zeros, the median comes to say nothing.


def examples(frequency: str, series: int, seed: int, processes: int = 1) -> list[np.ndarray]:
    """The transposed fields of `Inputs` and those of `Targets`, for about so many series. `processes` changes none."""
    number = list(LAYOUTS).index(frequency)
    make, seeds = partial(_chunk, LAYOUTS[frequency]), [(seed, number, at) for at in range(max(1, series // CHUNK))]
    if processes == 1:
        chunks = list(map(make, seeds))
    else:
        with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
            chunks = list(pool.map(make, seeds))
    # Each field's pieces are let go as it is joined, so that memory holds the examples little more than once.
    return [np.concatenate([chunk.pop(0) for chunk in chunks]) for _ in range(len(chunks[0]))]


def _chunk(layout: Layout, seed: tuple[int, ...]) -> list[np.ndarray]:
    """The large inputs are kept in half precision, so that millions fit in memory."""
    random = np.random.default_rng(seed)
    history, signals, future, _, planted = simulate(random, layout.frequency, CHUNK, layout.context, layout.year)
    varies = np.fmax.reduce(history, axis=1) > np.fmin.reduce(history, axis=1)
    history, signals, future = history[varies], signals[varies], future[varies]
    anomalies = find_anomalies(history, Spec.of(Grid(layout.frequency)))
    inputs, scaling = prepare(history, anomalies, signals, layout)
    inputs = Inputs._make(field.T for field in inputs)

    # One step from each of several runs, which are shorter near the origin, where forecasts change fastest.
    edges = spaced(layout.year, min(STEPS, layout.year))
    ahead, logs = random.integers(edges[:-1], edges[1:], (len(history), len(edges) - 1)), scaling.logs(future)
    inputs = inputs._replace(
        traits=inputs.traits.astype(np.float16),
        seasons=np.take_along_axis(inputs.seasons, ahead[:, :, None], axis=1).astype(np.float16),
        scatters=np.take_along_axis(inputs.scatters, ahead[:, :, None], axis=1).astype(np.float16),
        signals=inputs.signals.astype(np.float16),
    )
    zeros = observed_mean(np.where(scaling.is_open, nothingness(future), np.nan))
    # `harmonic` suits a tame series whose season it has seen. It cannot trace the sharp cycles of days and hours.
    ages = count_true(~np.isnan(anomalies.cleaned)) / layout.year
    is_tame = ~(planted.wild | (np.abs(planted.takeoffs) < layout.year))[varies]
    kinds = ramp(zeros, *MOSTLY_ZEROS) * ~planted.wild[varies], is_tame * ramp(ages, 1, 1.5) * (layout.inner is None)
    mean = np.log(observed_mean(np.exp(logs), 1.0))
    targets = (
        ahead,
        np.take_along_axis(logs, ahead, axis=1),
        np.broadcast_to(np.diff(edges) / layout.year, ahead.shape),
        mean[:, None],
        np.column_stack(kinds),
    )
    # The simulator starts many takeoffs just before the origin. With all of those that have hardly begun to show, the
    # network would take any small rise of a quiet series for one.
    unforeseen = ~is_tame & (inputs.noise[:, 0] < 0.25) & (inputs.anchors[:, 0] < 0.7) & (mean > 0.8)
    kept = ~unforeseen | (random.random(len(mean)) < UNFORESEEN_KEPT)
    return [np.ascontiguousarray(field[kept]) for field in (*inputs, *(field.astype(np.float32) for field in targets))]
