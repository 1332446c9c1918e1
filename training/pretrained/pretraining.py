"""Training the network of one frequency on simulated series. A seed settles it on one machine and device."""

import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hybridcast_online.models.pretrained.features import Inputs
from hybridcast_online.models.pretrained.layout import LAYOUTS
from training.base import Run
from training.networks import fitting
from training.networks.pretrained import Network, Size, Targets, loss
from training.pretrained.examples import examples
from training.pretrained.export import exported
from training.pretrained.muon import Muon

log = logging.getLogger(__name__)

RATE, MATRIX_RATE, DECAY = 3e-3, 6e-3, 0.2
WARM_UP = 0.02  # The share of the steps over which the learning rate rises. It then falls to nothing in a line.
LOGGED_STEPS = 500

_INPUTS = len(Inputs._fields)


class Plan(NamedTuple):
    series: int
    epochs: float  # With many more, the network learns its series by heart, and its intervals become too narrow.
    size: Size
    batch: int = 1024
    jitter: float = 0.0  # Noise that is added to the traits, so that nearly equal series get nearly equal forecasts.


PLANS = {
    "week": Plan(1_000_000, 7, Size(width=224, blocks=3, head=64, step=32), batch=2048, jitter=0.25),
    "day": Plan(300_000, 12, Size(width=160, blocks=2, head=64, step=24)),
    "hour": Plan(160_000, 12, Size(width=128, blocks=2, head=64, step=64), jitter=0.1),
    "month": Plan(400_000, 7, Size(width=160, blocks=2, head=48, step=24)),
}


def write(frequency: str, plan: Plan, seed: int, device: str, folder: Path) -> None:
    """Train one network and write its file. This runs in a process of its own, so it sets up its own logging."""
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    began, path = time.monotonic(), folder / f"{frequency}.onnx"
    found = fitting.prepare(Run(device, seed))
    log.info("%s: simulating %d series", frequency, plan.series)
    data = examples(frequency, plan.series, seed, os.cpu_count() or 1)
    size = path.write_bytes(exported(trained(frequency, plan, data, found), sample_of(data)))
    log.info("Wrote %s, %d bytes, in %.0f minutes", path, size, (time.monotonic() - began) / 60)


def trained(frequency: str, plan: Plan, data: Sequence[np.ndarray], device: torch.device) -> Network:
    """Train on `examples`, all of which are put on the device. Muon moves the hidden matrices, and AdamW the rest."""
    network = Network(sample_of(data), LAYOUTS[frequency], plan.size)
    is_hidden = [weights.ndim == 2 and bool(weights.any()) for weights in network.parameters()]
    parameters = list(zip(network.to(device).parameters(), is_hidden, strict=True))
    optimisers = [
        Muon([weights for weights, hidden in parameters if hidden], MATRIX_RATE, DECAY),
        torch.optim.AdamW([weights for weights, hidden in parameters if not hidden], RATE, (0.9, 0.98), weight_decay=0),
    ]
    steps = max(1, int(plan.epochs * len(data[0]) / plan.batch))
    rates = [
        torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: min((step + 1) / (WARM_UP * steps), 1 - step / steps))
        for optimiser in optimisers
    ]
    fields, total = [torch.from_numpy(field).to(device) for field in data], torch.zeros((), device=device)
    for step in range(1, steps + 1):
        rows = torch.randint(len(data[0]), (plan.batch,), device=device)
        traits, *others = (field.index_select(0, rows).float() for field in fields)
        cost = loss_on(network, [traits + plan.jitter * torch.randn_like(traits), *others])
        fitting.step(cost, rates)
        total += cost.detach()
        if step % LOGGED_STEPS == 0:
            # The loss counts in widths of the forecast, so it may rise again as the intervals sharpen.
            log.info("%s: step %d of %d, loss %.4f", frequency, step, steps, total.item() / LOGGED_STEPS)
            total.zero_()
    return network.eval()


def loss_on(network: Network, batch: Sequence[Tensor]) -> Tensor:
    """Of some rows of `examples`."""
    fields = [field.float() for field in batch]
    inputs, targets = dict(zip(Inputs._fields, fields, strict=False)), Targets(*fields[_INPUTS:])
    transposed = [
        field.permute(*reversed(range(field.ndim))).contiguous() for field in (*inputs.values(), targets.ahead)
    ]
    has_signal = inputs["signals"][..., -1].amax(dim=1, keepdim=True)
    return loss(network(*transposed), targets, inputs["zero"], has_signal, network.finest)


def sample_of(data: Sequence[np.ndarray]) -> Inputs:
    return Inputs(*(field[:2].T for field in data[:_INPUTS]))
