"""A few steps of each network's real training. It imports only the core and the trainer, for the sake of tests/gpu."""

import numpy as np

from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.bundles.bundle import NETWORK_FILE
from hybridcast_online.models.pretrained.features import prepare
from hybridcast_online.models.pretrained.layout import LAYOUTS
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import Grid, parse_moment
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from training import registry
from training.base import Draft
from training.networks import fforma, fitting
from training.networks.pretrained import Size
from training.simulator.series import simulate
from training.validation import holdout

SPEC = Spec.of(Grid(), horizon=5, season=6)
FFORMA = "fforma"
# HERMES is the same network over every local model.
NETWORKS = ("corrected", "lagged", "hermes-harmonic", "esrnn", "estransformer", "vqhmm", "vqhmm-lstm", FFORMA)
SMALL = Size(width=32, blocks=1, head=16, step=8)  # Of a built-in network.


def panel():
    """Levels that wander, with a season and a signal that runs three weeks ahead."""
    random, start, weeks = np.random.default_rng(0), SPEC.grid.period(parse_moment("2020-01-06")), 70
    levels = np.exp(np.cumsum(random.normal(0, 0.04, (6, weeks + 3)), axis=1))
    counts = 100 * levels[:, :-3] * np.resize([1, 1.2, 1.5, 1, 0.7, 0.9], weeks) * random.normal(1, 0.02, (6, weeks))

    def history(values):
        return History(start, values.copy(), np.ones(weeks, np.uint32))

    return [SeriesState(f"s{at}", history(counts[at]), {"influencers": history(levels[at, 3:])}) for at in range(6)]


def simulated_inputs(frequency):
    """What a built-in network is given of a few series, for the whole horizon."""
    layout = LAYOUTS[frequency]
    history, signals, *_ = simulate(np.random.default_rng(2), frequency, 7, layout.context, layout.year)
    return prepare(history, find_anomalies(history, Spec.of(Grid(frequency))), signals, layout)[0]


def shorten(patch, steps):
    """Make every descent so many steps long."""
    descend = fitting.descend
    patch.setattr(
        fitting, "descend", lambda weights, loss, plan, *rest: descend(weights, loss, plan._replace(steps=steps), *rest)
    )


def learnt(name, run, spec=SPEC):
    if name != FFORMA:
        return registry.learn(name, holdout.sample(panel(), spec)[0], spec, run)
    random = np.random.default_rng(0)
    kinds, moves = random.integers(2, size=100), random.normal(size=(100, 2, spec.horizon))
    errors = moves[range(100), kinds] + random.normal(0, 0.1, (100, spec.horizon))
    return Draft({NETWORK_FILE: fforma.learn_weights(kinds[:, None].astype(float), moves, errors, 100, run)})
