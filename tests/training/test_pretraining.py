"""The simulator, and the way from it to a network that a worker can run."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from hybridcast_online.anomalies import find_anomalies
from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.pretrained.features import prepare
from hybridcast_online.models.pretrained.layout import LAYOUTS
from hybridcast_online.models.pretrained.weights import BuiltInNetwork
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from training.networks.pretrained import Size, loss
from training.pretrained import pretraining
from training.pretrained.export import exported
from training.simulator.series import simulate


@pytest.fixture(scope="module")
def weekly():
    return simulate(np.random.default_rng(0), "week", 2000, 522, 52)


@pytest.mark.parametrize("frequency", LAYOUTS)
def test_a_seed_settles_the_series_and_each_has_a_newest_value_and_a_future(frequency):
    layout = LAYOUTS[frequency]
    first, again, other = (
        simulate(np.random.default_rng(seed), frequency, 20, layout.context, layout.year) for seed in (1, 1, 2)
    )
    np.testing.assert_equal(first, again)
    assert not np.array_equal(first.future, other.future)
    assert np.isfinite(first.history[:, -1]).all()
    assert np.isfinite(first.future).all()


def test_an_unknown_frequency_is_refused():
    with pytest.raises(HybridcastError, match="not hour"):
        simulate(np.random.default_rng(0), "hour", 1, 10, 1)


def test_the_simulator_makes_what_real_exports_hold(weekly):
    history, signals, future = weekly
    seen, last_year, level = ~np.isnan(history), history[:, -52:], np.nanmedian(history[:, -26:], axis=1)
    started = np.logical_or.accumulate(seen, axis=1)
    kinds = {
        "ten years": seen[:, 0],
        "under a year": ~started[:, -52],
        "gaps": (started & ~seen).any(axis=1),
        "running total": (np.diff(last_year) > 0).all(axis=1),
        "lumps": ((last_year[:, :-1] == 0) & (last_year[:, 1:] > 0)).sum(axis=1) > 6,
        "partial last week": (history[:, -1] < 0.5 * history[:, -2]) & (future[:, 0] > 0.8 * level) & (level > 100),
        "burst": (np.nanmax(last_year, axis=1) > 10 * level) & (level > 10),
        "outage": (last_year == 0).any(axis=1) & (level > 100),
        "negative": (history < 0).any(axis=1),
        "several signals": (~np.isnan(signals)).any(axis=2).sum(axis=1) > 1,
    }
    assert {kind: rows.mean() for kind, rows in kinds.items() if not 0.005 < rows.mean() < 0.3} == {}


def test_training_lowers_the_loss_and_the_exported_network_gives_the_same_answers():
    layout, plan = LAYOUTS["month"], pretraining.Plan(2000, 30, Size(width=32, blocks=1, head=16))
    data, fresh = (pretraining.simulated("month", plan.series, seed) for seed in (0, 1))
    *inputs, ahead, logs, zero, lumpiness = (field.float() for field in fresh)
    torch.manual_seed(0)
    untrained, network = (
        pretraining.trained("month", plan._replace(epochs=epochs), data, torch.device("cpu")) for epochs in (0, 30)
    )
    before, after = (loss(net(*inputs, ahead), logs, zero, lumpiness, torch.zeros(1)) for net in (untrained, network))
    assert after < 0.9 * before

    history, signals, _ = simulate(np.random.default_rng(2), "month", 7, layout.context, layout.year)
    sample, _ = prepare(history, find_anomalies(history, Spec.of(Grid("month"))), signals, layout)
    served = BuiltInNetwork(exported(network, sample))(sample)
    for output, expected in zip(served, network(*map(torch.from_numpy, sample)), strict=True):
        np.testing.assert_allclose(output, expected.detach(), atol=0.02)


@pytest.mark.slow
def test_the_command_remakes_the_same_file_from_a_seed(tmp_path):
    for folder in "ab":
        command = [sys.executable, "-m", "training.pretrained", "month", "--share", "0.005", "--device", "cpu"]
        subprocess.run([*command, "--output", tmp_path / folder], check=True)
    assert (tmp_path / "a/month.onnx").read_bytes() == (tmp_path / "b/month.onnx").read_bytes()
