"""Simulated series, as the inputs and targets of the network."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.models.pretrained.features import Inputs, prepare
from hybridcast_online.models.pretrained.layout import Layout
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from training.simulator.series import simulate

STEPS = 12  # Of each example's horizon. Neighbouring steps teach much the same, so more series are worth more.
CHUNK = 500  # Series simulated at once; more fall out of the CPU's cache.

Halves = NDArray[np.float16]


class Targets(NamedTuple):
    steps: NDArray[np.int16]  # (series, STEPS): which steps were kept, from 0
    logs: NDArray[np.float32]  # (series, STEPS): what came, on the network's scale; NaN on a closed weekday
    zero: NDArray[np.float32]  # (series, 1): where a value of zero lies on that scale
    lumpiness: NDArray[np.float32]  # (series, 1)


def examples(layout: Layout, seed: tuple[int, ...]) -> tuple[Inputs, Targets]:
    """One chunk of them. The large inputs are kept in half precision, so that millions fit in memory."""
    random = np.random.default_rng(seed)
    history, signals, future = simulate(random, layout.frequency, CHUNK, layout.context, layout.year)
    varies = np.fmax.reduce(history, axis=1) > np.fmin.reduce(history, axis=1)
    anomalies = find_anomalies(history[varies], Spec.of(Grid(layout.frequency)))
    (inputs, scaling), lumpiness = prepare(history[varies], anomalies, signals[varies], layout), anomalies.lumpiness
    # One step from each of several runs, which are shorter near the origin, where forecasts change fastest.
    edges = np.maximum(np.linspace(0, 1, STEPS + 1) ** 1.5 * layout.year, np.arange(STEPS + 1)).round().astype(int)
    steps = random.integers(edges[:-1], edges[1:], (len(lumpiness), STEPS))
    logs = np.take_along_axis(scaling.logs(future[varies]), steps, axis=1)
    inputs = inputs._replace(
        traits=inputs.traits.astype(np.float16),
        steps=np.take_along_axis(inputs.steps, steps[:, :, None], axis=1).astype(np.float16),
        signals=inputs.signals.astype(np.float16),
    )
    zero = scaling.logs(-scaling.lift * np.ones_like(scaling.scale))
    zero = np.fmin.reduce(zero, axis=1, keepdims=True)
    return inputs, Targets(
        steps.astype(np.int16), *(part.astype(np.float32) for part in (logs, zero, lumpiness[:, None]))
    )
