"""Fitting the compact corrector."""

import numpy as np
import torch

from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.features import SERIES_FEATURES, SIGNAL_FEATURES
from training.examples import Examples
from training.network import MEMBERS, CompactCorrector
from training.replay import Progress

BATCH = 256
FEWEST_STEPS = 600
EPOCHS = 3
LEARNING_RATE = 3e-3
PENALTY = 2e-3
SIGNAL_DROPOUT = 0.2  # The share of examples that lose a signal, which teaches the network to do without it.
WEIGHTS = (1.0, 0.75, 0.5, 0.25, 0.0)


def find_device(name: str = "auto") -> torch.device:
    """`auto` is CUDA, else MPS, else the CPU."""
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError):
        raise HybridcastError(f"The device {quoted(name)} is not available here; --device cpu always is.") from None
    return torch.device(name)


def fit(examples: Examples, device: torch.device, seed: int, progress: Progress, task: str) -> CompactCorrector:
    """Minimise the absolute error of the corrected forecast. Each member draws its own batches."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)  # The batches are too small to share out, and idle threads would spin.
    inputs, unit, error = (torch.from_numpy(array) for array in (examples.inputs, examples.unit, examples.error))
    network = CompactCorrector(inputs, error.shape[1]).to(device)
    inputs, unit, known, error = (array.to(device) for array in (inputs, unit, ~error.isnan(), error.nan_to_num()))
    signals = (inputs.shape[1] - SERIES_FEATURES) // SIGNAL_FEATURES

    steps = max(FEWEST_STEPS, EPOCHS * len(inputs) // BATCH)
    optimiser = torch.optim.Adam(network.parameters(), LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    advanced = progress(task, steps)
    for _ in range(steps):
        rows = torch.randint(len(inputs), (MEMBERS, BATCH), device=device)
        batch, scored = inputs[rows], known[rows]
        present = torch.rand(MEMBERS, BATCH, signals, device=device) > SIGNAL_DROPOUT
        batch[..., SERIES_FEATURES:] *= present.repeat_interleave(SIGNAL_FEATURES, dim=-1)
        misses = (network.members(batch) * unit[rows] - error[rows]).abs()
        loss = (misses * scored).sum() / scored.sum().clamp(min=1) + PENALTY * network.penalty()
        optimiser.zero_grad()
        torch.autograd.backward(loss)
        optimiser.step()
        schedule.step()
        advanced(1)
    return network.cpu().eval()


def best_weight(network: CompactCorrector, examples: Examples) -> float:
    """How much of the network's correction does best on examples that it was not fitted to."""
    with torch.no_grad():
        correction = network(torch.from_numpy(examples.inputs)).numpy() * examples.unit
    return min(WEIGHTS, key=lambda weight: np.nansum(np.abs(weight * correction - examples.error), dtype=np.float64))
