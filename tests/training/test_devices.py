"""That every network trains wholly on the device that it is given, and never waits for it during a descent."""

import pytest
import torch
from torch.optim.lr_scheduler import CosineAnnealingLR

from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from tests.training.brief_training import FFORMA, NETWORKS, SPEC, learnt, shorten
from tests.training.meta_device import META, OneDevice
from training import registry
from training.base import Run
from training.networks import fitting


def train_on_meta(name, patch, spec=SPEC):
    """Return the devices of each step's loss and of the weights that are exported."""
    descend, step, mode, losses, weights = fitting.descend, fitting.step, OneDevice(readable=True), [], []

    def descend_unread(*arguments):
        mode.readable = False
        descend(*arguments)
        mode.readable = True

    def noted_step(loss, rates):
        losses.append(loss.device)
        step(loss, rates)

    def no_export(network, takes):
        weights.extend(tensor.device for tensor in network.state_dict().values())
        return b""

    patch.setattr(fitting, "find_device", torch.device)  # It refuses `meta`, on which nothing can be learnt.
    patch.setattr(fitting, "descend", descend_unread)
    patch.setattr(fitting, "step", noted_step)
    patch.setattr(fitting, "export", no_export)
    shorten(patch, 1)
    with mode:
        learnt(name, Run("meta"), spec)
    return set(losses), set(weights)


def test_every_network_is_listed():
    networks = {name for name, recipe in registry.RECIPES.items() if recipe.network and not name.startswith("hermes-")}
    assert set(NETWORKS) == {*networks, "hermes-harmonic", FFORMA}
    assert set(registry.WEIGHT_NETWORKS.values()) == {f"networks.{FFORMA}"}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_training_step_leaves_no_tensor_on_the_cpu(name, monkeypatch):
    assert train_on_meta(name, monkeypatch) == ({META}, {META})


def test_nor_does_the_smoothing_of_series_without_a_season(monkeypatch):
    assert train_on_meta("esrnn", monkeypatch, Spec.of(Grid(), horizon=5, season=1)) == ({META}, {META})


@pytest.mark.parametrize(
    ("mistake", "complaint"),
    [
        pytest.param(lambda inputs: inputs[torch.arange(len(inputs))], "left on the CPU", id="an index on the CPU"),
        pytest.param(lambda inputs: inputs @ torch.eye(inputs.shape[2]), "left on the CPU", id="a matrix on the CPU"),
        pytest.param(lambda inputs: inputs if inputs.any() else -inputs, "meta tensor", id="a branch on a value"),
        pytest.param(lambda inputs: inputs.cpu().to(inputs.device), "meta tensor", id="a copy to the host"),
    ],
)
def test_a_mistake_in_a_step_is_found(mistake, complaint, monkeypatch):
    monkeypatch.setattr(fitting, "without_some_signals", mistake)
    with pytest.raises((AssertionError, RuntimeError), match=complaint):
        train_on_meta("vqhmm", monkeypatch)


@pytest.mark.parametrize("wild", [torch.nan, torch.inf])
def test_the_cpu_skips_a_batch_whose_gradient_is_not_finite(wild):
    def descended(*batches):
        weights = torch.ones(2, requires_grad=True)
        rates = CosineAnnealingLR(torch.optim.AdamW([weights], 0.1), 3)
        for batch in batches:
            fitting.step(weights @ torch.tensor(batch), [rates])
        return weights.tolist()

    assert descended([1.0, 2], [wild, 1], [3.0, 1]) == descended([1.0, 2], [3.0, 1]) != descended([1.0, 2])
