"""The networks of `esrnn` and `estransformer`, which read a window as a short sequence of patches."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from hybridcast_online.series.spec import Spec
from training.networks.layers import Averages, starting_at_zero

PATCHES = 8
WIDTH = 48
DILATIONS = (1, 2, 4)
HEADS, BLOCKS = 4, 2


class DilatedLstm(nn.Module):
    """LSTM layers, each linked to its own state so many patches back (Chang and others, 2017), with shortcuts."""

    def __init__(self) -> None:
        super().__init__()
        self.inputs = nn.ModuleList(nn.Linear(WIDTH, 4 * WIDTH) for _ in DILATIONS)
        self.recurrences = nn.ModuleList(nn.Linear(WIDTH, 4 * WIDTH, bias=False) for _ in DILATIONS)

    def forward(self, patches: Tensor) -> Tensor:
        """(series, PATCHES, WIDTH) to (series, WIDTH)."""
        for dilation, read, recur in zip(DILATIONS, self.inputs, self.recurrences, strict=True):
            outputs = []
            hidden = cell = torch.zeros_like(patches[:, :dilation])
            for gates in read(patches).split(dilation, dim=1):  # Neighbouring patches are on separate chains.
                admit, forget, emit, news = (gates + recur(hidden)).split(WIDTH, dim=2)
                cell = (forget + 1).sigmoid() * cell + admit.sigmoid() * news.tanh()
                hidden = emit.sigmoid() * cell.tanh()
                outputs.append(hidden)
            patches = patches + torch.cat(outputs, dim=1)
        return patches[:, -1]


class Transformer(nn.Module):
    """An encoder over the patches, and a decoder that asks it from the newest one (Truong and others)."""

    positions: Tensor

    def __init__(self) -> None:
        super().__init__()
        angles = 2 * torch.pi * torch.arange(PATCHES)[:, None] / torch.linspace(2, 4 * PATCHES, WIDTH)
        self.register_buffer("positions", 0.5 * angles.sin())
        self.encoder = nn.ModuleList(_Block() for _ in range(BLOCKS))
        self.decoder = nn.ModuleList(_Block() for _ in range(BLOCKS))

    def forward(self, patches: Tensor) -> Tensor:
        """(series, PATCHES, WIDTH) to (series, WIDTH)."""
        memory = patches + self.positions
        query = memory[:, -1:]
        for block in self.encoder:
            memory = block(memory, memory)
        for block in self.decoder:
            query = block(query, memory)
        return query[:, 0]


class _Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(WIDTH, elementwise_affine=False)
        self.attention = nn.MultiheadAttention(WIDTH, HEADS, batch_first=True)
        self.feed = nn.Sequential(nn.Linear(WIDTH, 2 * WIDTH), nn.ReLU(), nn.Linear(2 * WIDTH, WIDTH))

    def forward(self, queries: Tensor, memory: Tensor) -> Tensor:
        memory = self.norm(memory)
        queries = queries + self.attention(self.norm(queries), memory, memory)[0]
        result: Tensor = queries + self.feed(self.norm(queries))
        return result


class WindowNetwork(nn.Module):
    """From a window (series, length) to the horizon. The output is linear, since a sigmoid would bound growth."""

    def __init__(self, body: Callable[[], nn.Module], length: int, spec: Spec) -> None:
        super().__init__()
        self.length = length
        self.averages = Averages(length, spec)
        self.embed, self.body = nn.Linear(length // PATCHES, WIDTH), body()
        self.output = starting_at_zero(nn.Linear(WIDTH, spec.horizon))

    def forward(self, features: Tensor) -> Tensor:
        centred = features - features.mean(dim=1, keepdim=True)
        spread = centred.abs().mean(dim=1, keepdim=True) + 1e-4
        patches = self.embed((centred / spread).unflatten(1, (PATCHES, -1)))
        result: Tensor = self.averages(features) + 0.3 * spread * self.output(self.body(patches))
        return result

    def body_parameters(self) -> list[nn.Parameter]:
        return [parameter for part in (self.embed, self.body, self.output) for parameter in part.parameters()]
