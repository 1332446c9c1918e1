"""The network of `pretrained`, and its loss."""

import math
from typing import NamedTuple

import torch
from scipy.special import ndtr
from torch import Tensor, nn

from hybridcast_online.bands import HI80, LO80, NORMAL_QUANTILES, POINT
from hybridcast_online.models.pretrained.features import MEAN_ANCHORS, SEASON_TERMS, Inputs
from training.networks.layers import starting_at_zero

KNOTS = 5  # Of a signal's effect over the horizon.
SIGNAL_WIDTH = 96
MEAN_LOSS = 0.3  # The weight of the expected value's loss beside that of the quantiles.


class Size(NamedTuple):
    width: int
    blocks: int
    head: int


class Outputs(NamedTuple):
    """On the log scale of `features.Scaling`."""

    bands: Tensor  # (series, BANDS, steps): quantiles, without the signals
    mean: Tensor  # (series, steps): the logarithm of the expected value
    signal_effect: Tensor  # (series, steps): what the signals add to all of them


class Network(nn.Module):
    """A trunk reads each series once, and a small head then runs for each step h:

        median(h) = softmax(a) . anchors + g . season terms(h) + (k . slopes) (h / year + 1/4) + offset * width(h)

    The head gives a, g, k, the offset and the four widths of the intervals. So a forecast is made of the series' own
    levels, seasons and slopes, and the network only decides how far to trust each. Each signal proposes a smooth
    effect and a weight for it; a softmax over the signals, and over having none, combines them.
    """

    def __init__(self, sample: Inputs, year: int, size: Size) -> None:
        super().__init__()
        self.year, width, head = year, size.width, size.head
        self._outputs = sample.anchors.shape[1], SEASON_TERMS, sample.slopes.shape[1], 1, 4, MEAN_ANCHORS, 2
        self.read = nn.Linear(sample.traits.shape[1], width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(size.blocks)
        )
        self.norm = nn.LayerNorm(width)
        self.to_head = nn.Linear(width, 3 * head)
        self.read_step = nn.Linear(sample.steps.shape[2] + 4, head)
        self.head = nn.Sequential(nn.SiLU(), nn.Linear(head, head), nn.SiLU())
        self.answer = starting_at_zero(nn.Linear(head, sum(self._outputs)))
        self.to_signal = nn.Linear(width, SIGNAL_WIDTH)
        self.read_signal = nn.Linear(sample.signals.shape[2], SIGNAL_WIDTH)
        self.signal = nn.Sequential(
            nn.SiLU(), nn.Linear(SIGNAL_WIDTH, SIGNAL_WIDTH), nn.SiLU(),
            starting_at_zero(nn.Linear(SIGNAL_WIDTH, KNOTS + 1)),
        )  # fmt: skip

    def forward(
        self,
        traits: Tensor,
        anchors: Tensor,
        slopes: Tensor,
        noise: Tensor,
        steps: Tensor,
        signals: Tensor,
        ahead: Tensor | None = None,
    ) -> Outputs:
        """The fields of `Inputs`. `ahead` (series, steps) says which steps those are, from 0; by default, all."""
        if ahead is None:
            ahead = torch.arange(self.year, dtype=torch.float32, device=traits.device)[None] + 0 * noise
        years = ((ahead + 1) / self.year)[..., None]
        log_time = torch.log1p(ahead)[..., None] / math.log(self.year)

        hidden = self.read(traits).float()
        for block in self.blocks:
            hidden = hidden + block(hidden)
        hidden = self.norm(hidden)

        scaled = steps[..., :-1] / (noise[:, None] + 0.02)
        years_seen = steps[..., -1:]
        step_traits = [
            scaled / (1 + scaled.abs()).sqrt() / 2,
            years_seen.clamp(max=3) - 2,
            years_seen / 5 - 1,
            2 * years - 1,
            2 * log_time - 1,
            torch.exp(-ahead / 2)[..., None],
        ]
        constant, early, late = self.to_head(hidden)[:, None].chunk(3, dim=2)
        mixed = self.read_step(torch.cat(step_traits, dim=2))
        mixed = mixed + constant + early * (1 - log_time).to(mixed.dtype) + late * years.to(mixed.dtype)
        answers = self.answer(self.head(mixed)).float().split(self._outputs, dim=2)
        levels, gates, growth, offset, widths, mean_levels, mean_terms = answers

        widths = (noise[:, None] + 0.02).sqrt() * 0.5 * widths.clamp(-8, 5).exp()
        below, above, far_below, far_above = widths.unbind(dim=2)
        season = steps[..., 0] + (0.5 * gates * steps[..., :SEASON_TERMS]).sum(dim=2)
        trend = (0.3 * growth * slopes[:, None]).sum(dim=2) * (years[..., 0] + 0.25)
        median = (levels.softmax(dim=2) * anchors[:, None]).sum(dim=2) + season + trend
        median = median + 0.25 * offset[..., 0] * (below + above).detach()
        bands = [median, median - below, median + above, median - below - far_below, median + above + far_above]

        mean = (mean_levels.softmax(dim=2) * anchors[:, None, -MEAN_ANCHORS:]).sum(dim=2)
        mean = mean + 0.3 * mean_terms[..., 0] + mean_terms[..., 1] * steps[..., 0]
        return Outputs(torch.stack(bands, dim=1), mean, self._signal_effect(hidden, signals, years))

    def _signal_effect(self, hidden: Tensor, signals: Tensor, years: Tensor) -> Tensor:
        proposals = self.signal(self.read_signal(signals) + self.to_signal(hidden)[:, None]).float()
        weights = signals[..., -1:] * proposals[..., KNOTS:].clamp(-10, 10).exp()
        knots = (weights * proposals[..., :KNOTS]).sum(dim=1) / (1 + weights.sum(dim=1))
        distances = years * (KNOTS - 1) - torch.arange(KNOTS, dtype=torch.float32, device=years.device)
        return 0.3 * torch.sum((1 - distances.abs()).clamp(min=0) * knots[:, None], dim=2)


def loss(outputs: Outputs, logs: Tensor, zero: Tensor, lumpiness: Tensor, has_signal: Tensor) -> Tensor:
    """The pinball loss of the five quantiles, and the Poisson deviance of a lumpy series' expected value.

    Each series counts in units of its own forecast's width. The weight depends on the history alone, so it moves no
    quantile, and a calm series matters as much as a wild one. Peaks count for more than troughs. The arguments
    are those of `examples.Targets`.
    """
    known, logs = ~logs.isnan(), logs.nan_to_num()
    levels = logs.new_tensor(ndtr(NORMAL_QUANTILES))[:, None]
    importance = logs.new_tensor([1.5, 1, 1, 1.5, 1.5])[:, None]
    width = (outputs.bands[:, HI80] - outputs.bands[:, LO80]).detach().mean(dim=1, keepdim=True)
    is_zero = (logs <= zero + 1e-4)[:, None]

    def pinball(bands: Tensor) -> Tensor:
        # Any forecast below zero is served as zero, so it is no miss when zero came.
        misses = logs[:, None] - torch.where(is_zero, torch.maximum(bands, zero[:, None]), bands)
        return (importance * torch.maximum(levels * misses, (levels - 1) * misses)).sum(dim=1)

    with_signals = pinball(outputs.bands.detach() + outputs.signal_effect[:, None])
    median = outputs.bands[:, POINT].detach()
    height = (0.5 * (median - median.mean(dim=1, keepdim=True))).clamp(-0.7, 0.7).exp()
    quantiles = (pinball(outputs.bands) + has_signal * with_signals) * height / (width + 0.03) ** 0.8
    unit = outputs.mean.detach().mean(dim=1, keepdim=True)
    log_mean, came = (outputs.mean - unit).clamp(-6, 6), (logs - unit).clamp(max=3).exp()
    deviance = lumpiness * (log_mean.exp() - came * log_mean)
    return ((quantiles + MEAN_LOSS * deviance) * known).mean()
