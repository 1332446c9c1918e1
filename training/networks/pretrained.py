"""The network of `pretrained`, and its loss."""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtr
from torch import Tensor, nn
from torch.nn.functional import silu

from hybridcast_online.bands import HI80, LO80, NORMAL_QUANTILES, POINT
from hybridcast_online.models.pretrained.features import MEAN_ANCHORS, Inputs
from hybridcast_online.models.pretrained.layout import Layout, spaced
from training.networks.layers import starting_at_zero

KNOTS = 10  # The steps for which the head runs. They lie closest near the origin, where a forecast bends most.
SIGNAL_KNOTS, SIGNAL_WIDTH = 5, 96
FINEST = 0.02  # Noise and widths count as at least about this much.
LARGEST_LOGIT = 60  # Of an anchor's weight, so that its exponential stays finite.
ZERO_MARGIN = 0.15  # A zero is learnt as lying this far below zero, so that it is served as exactly nothing.
TOTAL_LOSS, KINDS_LOSS = 0.5, 0.4  # Their weights beside that of the quantiles.


class Size(NamedTuple):
    width: int
    blocks: int
    head: int
    step: int


class Outputs(NamedTuple):
    """On the log scale of `features.Scaling`."""

    bands: Tensor  # (series, BANDS, steps): quantiles, without the signals
    expected: Tensor  # (series, steps): values whose total is as likely to be too high as too low
    signal_effect: Tensor  # (series, steps): what the signals add to all of them
    kinds: Tensor  # (series, 2): the log odds that it is steady and mostly zeros, and that `harmonic` suits it


class Targets(NamedTuple):
    """What came, on the same scale. Neighbouring steps teach much the same, so only some are kept."""

    ahead: Tensor  # (series, steps): which those are, from 0
    logs: Tensor  # (series, steps): NaN on a closed weekday
    shares: Tensor  # (series, steps): the part of the horizon that each stands for
    mean: Tensor  # (series, 1): the logarithm of the mean over all of the horizon
    kinds: Tensor  # (series, 2): from 0 to 1


class Network(nn.Module):
    """A trunk reads each series once, a head runs at a few knots, and a small layer at each step h:

        level(knot) = softmax(a) . anchors + (k . slopes) (knot / year + 1/4) + m . moves + offset * width
        median(h) = level, interpolated + g . season terms(h)

    The head gives a, k, m and the offset; the small layer adjusts its g and the four widths of the intervals to the
    season at that step. So a forecast is made of the series' own levels, seasons and slopes, and the network only
    decides how far to trust each. The expected value lies between the median, raised by a part of the intervals'
    width, and the series' own means. Each signal proposes a smooth effect and a weight for it; a softmax over the
    signals, and over having none, combines them.

    From the head on, series are the last axis, as in `Inputs`. Each layer is then one large product, and every other
    operation runs over long contiguous rows, which halves the time in onnxruntime.
    """

    knots: Tensor
    interpolation: Tensor
    best: Tensor

    def __init__(self, sample: Inputs, layout: Layout, size: Size) -> None:
        super().__init__()
        self.year, width, head, terms = layout.year, size.width, size.head, len(sample.seasons)
        self.finest = FINEST / (10 if layout.is_precise else 1)
        knots = spaced(layout.year - 1, KNOTS - 1)
        interpolation = np.column_stack([np.interp(np.arange(self.year), knots, row) for row in np.eye(KNOTS)])
        best = np.arange(terms) % (terms // (2 if layout.inner else 1)) == 0
        for name, constant in {"knots": knots[:, None], "interpolation": interpolation, "best": best}.items():
            self.register_buffer(name, torch.tensor(constant, dtype=torch.float32))
        self._at_knots = len(sample.anchors), len(sample.slopes), len(sample.moves), 1, 4, terms

        self.read = nn.Linear(len(sample.traits), width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.SiLU(), nn.Linear(width, width))
            for _ in range(size.blocks)
        )
        self.norm = nn.LayerNorm(width)
        self.to_head = nn.Linear(width, 3 * head)
        self.of_knot = nn.Parameter(torch.zeros(KNOTS, head))
        self.head = nn.Linear(head, head)
        self.answer = starting_at_zero(nn.Linear(head, sum(self._at_knots)))
        self.to_step = nn.Linear(head, size.step)
        self.read_step = nn.Linear(terms + len(sample.scatters), size.step)
        self.adjust = starting_at_zero(nn.Linear(size.step, 1 + 4 + terms))  # The lift, the widths and the trust.
        self.totals = starting_at_zero(nn.Linear(width, MEAN_ANCHORS + 6))
        self.to_signal = nn.Linear(width, SIGNAL_WIDTH)
        self.read_signal = nn.Linear(len(sample.signals), SIGNAL_WIDTH)
        self.signal = nn.Sequential(
            nn.SiLU(), nn.Linear(SIGNAL_WIDTH, SIGNAL_WIDTH), nn.SiLU(),
            starting_at_zero(nn.Linear(SIGNAL_WIDTH, SIGNAL_KNOTS + 1)),
        )  # fmt: skip

    def forward(
        self,
        traits: Tensor,
        anchors: Tensor,
        slopes: Tensor,
        moves: Tensor,
        noise: Tensor,
        zero: Tensor,
        seasons: Tensor,
        scatters: Tensor,
        signals: Tensor,
        ahead: Tensor | None = None,
    ) -> Outputs:
        """The fields of `Inputs`. `ahead` (steps, series) says which steps those are, from 0; by default, all."""
        hidden = self.read(traits.T)
        for block in self.blocks:
            hidden = hidden + block(hidden)
        hidden = self.norm(hidden)
        between = self.interpolation if ahead is None else self.interpolation[ahead.long()]

        # 1. The level, the widths and the trust in the season, at each knot.
        years, log_time = (self.knots + 1) / self.year, torch.log1p(self.knots) / math.log(self.year)
        courses = torch.cat([torch.ones_like(years), 1 - log_time, years], dim=1)  # Constant, early and late.
        head = courses @ self.to_head(hidden).T.unflatten(0, (3, -1)).transpose(0, 1) + self.of_knot.T[..., None]
        head = silu(_applied(self.head, silu(head)))
        levels, growth, momentum, offset, widths, gates = _applied(self.answer, head).split(self._at_knots)
        unit, odds = 0.5 * (noise + self.finest).sqrt(), levels.clamp(-LARGEST_LOGIT, LARGEST_LOGIT).exp()
        level = _total(odds * anchors[:, None]) / _total(odds) + 0.3 * _total(momentum * moves[:, None])
        level = level + _total(growth * slopes[:, None]) * (0.3 * (years + 0.25))
        level = level + 0.25 * offset[0] * (unit * _total(widths[:2].clamp(-8, 5).exp())).detach()

        # 2. The same at each step, adjusted to its season. Biases are added at the knots, which are fewer.
        scaled = torch.cat([seasons, scatters[:-1]]) / (noise + self.finest)
        step_traits = torch.cat([scaled / (1 + scaled.abs()).sqrt(), 2 * scatters[-1:].clamp(max=4) - 4])
        start = _interpolated(between, _applied(self.to_step, head) + self.read_step.bias[:, None, None])
        step = silu(_plus_product(start, self.read_step.weight / 2, step_traits))
        weights, biases = self.adjust.weight, self.adjust.bias[:, None, None]
        start = _interpolated(between, torch.cat([torch.zeros_like(offset), widths]) + biases[:5])
        lift, log_widths = _plus_product(start, weights[:5], step).split([1, 4])
        below, above, far_below, far_above = (unit * log_widths.clamp(-8, 5).exp()).unbind()
        start = _interpolated(between, self.best[:, None, None] + 0.5 * (gates + biases[5:]))
        season = _total(_plus_product(start, weights[5:] / 2, step) * seasons)
        median = _interpolated(between, level[None])[0] + season + 0.1 * lift[0] * (below + above).detach()
        low, high = median - below, median + above
        bands = torch.stack([median, low, high, low - far_below, high + far_above])

        # 3. The expected value, which moves no quantile.
        spans, share, skew, raised, trust, kinds = self.totals(hidden).T.split([MEAN_ANCHORS, 1, 1, 1, 1, 2])
        from_median = torch.maximum(median, zero).detach() + 0.2 * skew * above.detach()
        from_means = _total(spans.softmax(dim=0) * anchors[-MEAN_ANCHORS:]) + 0.3 * raised
        from_means = from_means + (1 + trust) * _total(seasons, self.best)
        expected = from_median + (2 * share - 2).sigmoid() * (from_means - from_median)
        signal_effect = self._signal_effect(hidden, signals, ahead)
        return Outputs(bands.permute(2, 0, 1), expected.T, signal_effect.T, 2 * kinds.T - 2)

    def _signal_effect(self, hidden: Tensor, signals: Tensor, ahead: Tensor | None) -> Tensor:
        signals = signals.permute(2, 1, 0)
        proposals = self.signal(self.read_signal(signals) + self.to_signal(hidden)[:, None])
        weights = signals[..., -1:] * proposals[..., SIGNAL_KNOTS:].clamp(-10, 10).exp()
        knots = (weights * proposals[..., :SIGNAL_KNOTS]).sum(dim=1) / (1 + weights.sum(dim=1))
        steps = torch.arange(self.year, device=hidden.device) if ahead is None else ahead
        places = (steps[..., None] + 1) / self.year * (SIGNAL_KNOTS - 1)
        between = (1 - (places - torch.arange(SIGNAL_KNOTS, device=hidden.device)).abs()).clamp(min=0)
        return _interpolated(between, 0.3 * knots.T[None])[0]


def _applied(layer: nn.Linear, values: Tensor) -> Tensor:
    """The layer, along the first axis of `values` (channels, knots, series)."""
    result: Tensor = torch.addmm(layer.bias[:, None], layer.weight, values.flatten(1)).unflatten(1, values.shape[1:])
    return result


def _plus_product(start: Tensor, weights: Tensor, values: Tensor) -> Tensor:
    """`start + weights @ values` along their first axes, in one operation."""
    return torch.addmm(start.flatten(1), weights, values.flatten(1)).view_as(start)


def _total(values: Tensor, weights: Tensor | None = None) -> Tensor:
    """The sum over the first axis, as a product, which onnxruntime works out several times as fast."""
    weights = torch.ones(len(values), device=values.device) if weights is None else weights
    return (weights[None] @ values.flatten(1)).view(values.shape[1:])


def _interpolated(between: Tensor, values: Tensor) -> Tensor:
    """From (channels, knots, series) to (channels, steps, series), by (steps, knots) or (steps, series, knots)."""
    return between @ values if between.ndim == 2 else torch.einsum("hsk,cks->chs", between, values).contiguous()


def loss(outputs: Outputs, targets: Targets, zero: Tensor, has_signal: Tensor, finest: float) -> Tensor:
    """The pinball loss of the five quantiles, the absolute error of the total, and the cross entropy of `kinds`.

    Each series counts in units of its own forecast's width. The weight depends on the history alone, so it moves no
    quantile, and a calm series matters as much as a wild one. Peaks count for more than troughs. A squared error would
    let a rare takeoff raise every expected value.
    """
    known, logs = ~targets.logs.isnan(), targets.logs.nan_to_num()
    levels = logs.new_tensor(ndtr(NORMAL_QUANTILES))[:, None]
    importance = logs.new_tensor([1.5, 1, 1, 1.5, 1.5])[:, None]
    width = (outputs.bands[:, HI80] - outputs.bands[:, LO80]).detach().mean(dim=1, keepdim=True)
    is_zero, weight = (logs <= zero + 1e-4)[:, None], (width + 1.5 * finest) ** -0.9
    came, floor = logs[:, None] - ZERO_MARGIN * is_zero, zero[:, None] - ZERO_MARGIN

    def pinball(bands: Tensor) -> Tensor:
        # Any forecast below zero is served as zero, so it is no miss when zero came.
        misses = came - torch.where(is_zero, torch.maximum(bands, floor), bands)
        return (importance * torch.maximum(levels * misses, (levels - 1) * misses)).sum(dim=1)

    with_signals = pinball(outputs.bands.detach() + outputs.signal_effect[:, None])
    median = outputs.bands[:, POINT].detach()
    height = (0.5 * (median - median.mean(dim=1, keepdim=True))).clamp(-0.7, 0.7).exp()
    quantiles = ((pinball(outputs.bands) + has_signal * with_signals) * height * weight * known).mean()

    shares = targets.shares * known + 1e-9
    mean = (outputs.expected + (shares / shares.sum(dim=1, keepdim=True)).log()).logsumexp(dim=1, keepdim=True)
    total = ((mean - targets.mean).abs() * weight.clamp(max=3)).mean()
    kinds = nn.functional.binary_cross_entropy_with_logits(outputs.kinds, targets.kinds)
    return quantiles + TOTAL_LOSS * total + KINDS_LOSS * kinds
