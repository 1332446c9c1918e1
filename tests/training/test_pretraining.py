"""The simulator, and the way from it to a network that a worker can run."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.pretrained.layout import LAYOUTS
from hybridcast_online.models.pretrained.weights import BuiltInNetwork
from tests.training.brief_training import SMALL, simulated_inputs
from tests.training.meta_device import META, OneDevice
from training.networks.pretrained import Network
from training.pretrained import pretraining
from training.pretrained.examples import CHUNK, examples
from training.pretrained.export import exported
from training.simulator import cycles
from training.simulator.draws import Draws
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
    with pytest.raises(HybridcastError, match="not quarter"):
        simulate(np.random.default_rng(0), "quarter", 1, 10, 1)


def test_the_simulator_makes_what_real_exports_hold(weekly):
    history, signals, future, *_ = weekly
    seen, last_year, level = ~np.isnan(history), history[:, -52:], np.nanmedian(history[:, -26:], axis=1)
    started = np.logical_or.accumulate(seen, axis=1)
    kinds = {
        "ten years": seen[:, 0],
        "under a year": ~started[:, -52],
        "a few values": ~started[:, -9],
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


def test_the_planted_level_and_what_passes_account_for_the_values(weekly):
    came, planted = np.log1p(weekly.future.clip(0)), weekly.planted
    large = planted.level[:, -52:].min(axis=1) > 100
    without, with_passing = (
        np.abs(came - np.log1p(planted.level[:, -52:] * factor))[large & planted.wild]
        for factor in (1, planted.passing[:, -52:])
    )
    assert np.median(with_passing) < 0.6 * np.median(without)


def test_planted_takeoffs_begin_when_they_say_and_some_last_while_others_collapse(weekly):
    level, ages = weekly.planted.level, weekly.planted.takeoffs
    rows = np.flatnonzero((ages > 60) & (ages < 400) & (level[:, :522].min(axis=1) > 0))
    onsets = 521 - np.ceil(ages[rows]).astype(int)
    paths = level[rows[:, None], onsets[:, None] + np.arange(-10, 105)] / level[rows, onsets][:, None]
    assert np.median(paths[:, 0]) == pytest.approx(1, abs=0.1)
    assert np.median(paths.max(axis=1)) > 5
    kept = paths[:, -1] / paths.max(axis=1)
    assert min(np.mean(kept > 0.7), np.mean(kept < 0.3)) > 0.15


@pytest.mark.parametrize(
    ("factors", "lag", "other"), [(cycles.of_hours, 24, 12), (cycles.of_hours, 168, 48), (cycles.of_days, 14, 7)]
)
def test_some_series_repeat_each_day_week_or_fortnight(factors, lag, other):
    logs = np.log1p(factors(Draws(np.random.default_rng(0), 300, np.arange(700) / 365)))
    apart, elsewhere = (np.abs(logs[:, by:] - logs[:, :-by]).mean(axis=1) for by in (lag, other))
    assert np.mean(apart < 0.5 * elsewhere) > 0.01


def test_the_examples_do_not_depend_on_how_many_processes_make_them():
    np.testing.assert_equal(*(examples("month", 2 * CHUNK, 0, processes) for processes in (1, 2)))


@pytest.mark.parametrize("frequency", ["week", "hour"])
def test_a_training_step_leaves_no_tensor_on_the_cpu(frequency):
    data = examples(frequency, CHUNK, 0)
    with OneDevice():
        network = pretraining.trained(frequency, pretraining.Plan(CHUNK, 1, SMALL), data, META)
    assert {weights.grad.device for weights in network.parameters()} == {META}


def test_training_lowers_the_loss_and_the_exported_network_gives_the_same_answers():
    data, fresh = (examples("month", 2000, seed) for seed in (0, 1))
    torch.manual_seed(0)
    untrained, network = (
        pretraining.trained("month", pretraining.Plan(2000, epochs, SMALL, 512), data, torch.device("cpu"))
        for epochs in (0, 15)
    )
    before, after = (pretraining.loss_on(net, [*map(torch.from_numpy, fresh)]) for net in (untrained, network))
    assert after < 0.9 * before

    sample = simulated_inputs("month")
    served = BuiltInNetwork(exported(network, sample))(sample)
    for output, expected in zip(served, network(*map(torch.from_numpy, sample)), strict=True):
        np.testing.assert_allclose(output, expected.detach(), atol=0.02)


def test_the_steps_that_training_picks_get_the_answers_that_they_have_in_the_whole_horizon():
    torch.manual_seed(0)
    sample = simulated_inputs("week")
    network, inputs = Network(sample, LAYOUTS["week"], SMALL), sample._make(map(torch.from_numpy, sample))
    for weights in network.parameters():
        torch.nn.init.normal_(weights, std=0.1)
    ahead = torch.randint(52, (5, sample.noise.shape[1]))
    picked = {name: getattr(inputs, name).take_along_dim(ahead[None], dim=1) for name in ("seasons", "scatters")}
    whole, some = network(*inputs), network(*inputs._replace(**picked), ahead.float())
    torch.testing.assert_close(some.bands, whole.bands.take_along_dim(ahead.T[:, None], dim=2))
    for name in "expected", "signal_effect":
        torch.testing.assert_close(getattr(some, name), getattr(whole, name).take_along_dim(ahead.T, dim=1))


@pytest.mark.slow
def test_the_command_remakes_the_same_file_from_a_seed(tmp_path):
    for folder in "ab":
        command = [sys.executable, "-m", "training.pretrained", "month", "--share", "0.005", "--device", "cpu"]
        subprocess.run([*command, "--output", tmp_path / folder], check=True)
    for name in "month.onnx", "month-takeoffs.onnx":
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
