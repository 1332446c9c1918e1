"""Training the network of one frequency on simulated series."""

import logging
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from hybridcast_online.models.pretrained.features import Inputs
from hybridcast_online.models.pretrained.layout import LAYOUTS
from training.base import Run
from training.networks import fitting
from training.networks.pretrained import Network, Size, loss
from training.pretrained.examples import CHUNK, examples
from training.pretrained.export import exported
from training.pretrained.muon import Muon

log = logging.getLogger(__name__)

BATCH = 1024
RATE, MATRIX_RATE, DECAY = 3e-3, 6e-3, 0.05
WARM_UP = 0.02  # The share of the steps over which the learning rate rises. It then falls to nothing in a line.
LOGGED_STEPS = 500

_INPUTS = len(Inputs._fields)


class Plan(NamedTuple):
    series: int
    epochs: float
    size: Size


PLANS = {
    "week": Plan(1_500_000, 8, Size(width=256, blocks=3, head=96)),
    "month": Plan(600_000, 6, Size(width=160, blocks=2, head=64)),
    "day": Plan(300_000, 8, Size(width=160, blocks=2, head=64)),
}


def write(frequency: str, plan: Plan, seed: int, device: str, folder: Path) -> None:
    """Train one network and write its file. This runs in a process of its own, so it sets up its own logging."""
    logging.basicConfig(format="%(asctime)s %(message)s")
    log.setLevel(logging.INFO)
    began, path = time.monotonic(), folder / f"{frequency}.onnx"
    size = path.write_bytes(pretrain(frequency, plan, seed, device))
    log.info("Wrote %s, %d bytes, in %.0f minutes", path, size, (time.monotonic() - began) / 60)


def pretrain(frequency: str, plan: Plan, seed: int, device: str) -> bytes:
    """Return the ONNX file. The same seed gives the same file on the same machine and device."""
    found = fitting.prepare(Run(device, seed))
    log.info("%s: simulating %d series", frequency, plan.series)
    data = simulated(frequency, plan.series, seed)
    return exported(trained(frequency, plan, data, found), _sample(data))


def simulated(frequency: str, series: int, seed: int) -> list[Tensor]:
    """The fields of `Inputs` and then those of `Targets`, for about so many series."""
    layout, number = LAYOUTS[frequency], list(LAYOUTS).index(frequency)
    chunks = (examples(layout, (seed, number, chunk)) for chunk in range(max(1, series // CHUNK)))
    fields = zip(*([*inputs, *targets] for inputs, targets in chunks), strict=True)
    return [torch.from_numpy(np.concatenate(field)) for field in fields]


def trained(frequency: str, plan: Plan, data: list[Tensor], device: torch.device) -> Network:
    """Muon moves the hidden matrices, and AdamW the output layers and the biases."""
    network = Network(_sample(data), LAYOUTS[frequency].year, plan.size).to(device)
    matrices = [weights for weights in network.parameters() if weights.ndim == 2 and weights.any()]
    others = [weights for weights in network.parameters() if weights.ndim < 2 or not weights.any()]
    optimisers = [
        Muon(matrices, MATRIX_RATE, DECAY, torch.bfloat16 if _has_bfloat16(device) else torch.float32),
        torch.optim.AdamW(others, RATE, betas=(0.9, 0.98), weight_decay=0),
    ]
    steps = max(1, int(plan.epochs * len(data[0]) / BATCH))
    rates = [
        torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: min((step + 1) / (WARM_UP * steps), 1 - step / steps))
        for optimiser in optimisers
    ]
    total = 0.0
    for step in range(1, steps + 1):
        rows = torch.randint(len(data[0]), (BATCH,))
        batch = [field.index_select(0, rows).to(device).float() for field in data]
        inputs, (ahead, logs, zero, lumpiness) = batch[:_INPUTS], batch[_INPUTS:]
        with torch.autocast(device.type, torch.bfloat16, enabled=_has_bfloat16(device)):
            outputs = network(*inputs, ahead)
        cost = loss(outputs, logs, zero, lumpiness, has_signal=inputs[-1][..., -1].amax(dim=1, keepdim=True))
        network.zero_grad()
        torch.autograd.backward(cost)
        if torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
            for optimiser, rate in zip(optimisers, rates, strict=True):
                optimiser.step()
                rate.step()
        total += cost.item()
        if step % LOGGED_STEPS == 0:
            # The loss counts in widths of the forecast, so it may rise again as the intervals sharpen.
            log.info("%s: step %d of %d, loss %.4f", frequency, step, steps, total / LOGGED_STEPS)
            total = 0.0
    return network.cpu().eval()


def _sample(data: list[Tensor]) -> Inputs:
    return Inputs(*(field[:2].numpy() for field in data[:_INPUTS]))


def _has_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies in that type. Where it is emulated, float32 is faster."""
    if device.type == "cuda":
        return bool(torch.cuda.is_bf16_supported(including_emulation=False))
    return device.type == "cpu" and bool(torch.cpu._is_avx512_bf16_supported())
