"""The levels that attributes make, whether nested or crossed, and which cells each node sums."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hybridcast_online.arrays import Ints
from hybridcast_online.hierarchy import TOTAL, node_name

Cell = tuple[str, ...]  # A value of each attribute.


class Level(NamedTuple):
    attributes: tuple[str, ...]  # Those that it does not sum over.
    nodes: slice

    @property
    def name(self) -> str:
        return " x ".join(self.attributes) or TOTAL


class Hierarchy:
    """The nodes run from the total down to the cells, which come last and in the order given.

    A level includes every attribute that its other attributes determine. So if each region lies within one state,
    there is a level of state and region, and none of region alone.
    """

    def __init__(self, attributes: Sequence[str], cells: Sequence[Cell]) -> None:
        self.attributes, self.cells = tuple(attributes), cells
        self.levels: list[Level] = []
        self._examples: list[Ints] = []  # For each level: one cell of each node.
        owners, size = [], 0
        for kept, node_of_cell in _partitions(cells, len(attributes)):
            self._examples.append(np.unique(node_of_cell, return_index=True)[1])
            owners.append(size + node_of_cell)
            self.levels.append(Level(tuple(attributes[at] for at in kept), slice(size, size + node_of_cell.max() + 1)))
            size = int(self.levels[-1].nodes.stop)
        places = np.concatenate(owners), np.tile(np.arange(len(cells)), len(owners))
        self.summing = sparse.csr_array((np.ones(len(places[0])), places), shape=(size, len(cells)))  # (nodes, cells)

    @cached_property
    def groups(self) -> list[dict[str, str]]:
        """For each node, the attributes that it does not sum over."""
        return [
            {name: value for name, value in zip(self.attributes, self.cells[at], strict=True) if name in kept}
            for (kept, _), examples in zip(self.levels, self._examples, strict=True)
            for at in examples.tolist()
        ]

    @cached_property
    def names(self) -> list[str]:
        return [node_name(group) for group in self.groups]


def _partitions(cells: Sequence[Cell], width: int) -> list[tuple[tuple[int, ...], Ints]]:
    """For each level, the places of its attributes and each cell's node."""
    codes = [np.unique(np.array(values, object), return_inverse=True)[1] for values in zip(*cells, strict=True)]
    owners: dict[tuple[int, ...], Ints] = {(): np.zeros(len(cells), np.int64)}
    for kept in (subset for size in range(1, width) for subset in combinations(range(width), size)):
        owners[kept] = np.unique(owners[kept[:-1]] * len(cells) + codes[kept[-1]], return_inverse=True)[1]
    owners[tuple(range(width))] = np.arange(len(cells))

    def settles_another(kept: tuple[int, ...]) -> bool:
        return any(owners[tuple(sorted({*kept, at}))].max() == owners[kept].max() for at in {*range(width)} - {*kept})

    return [(kept, node_of_cell) for kept, node_of_cell in owners.items() if not kept or not settles_another(kept)]
