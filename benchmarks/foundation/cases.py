"""The cases that every model is given."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from hybridcast_online.series.periods import Grid, parse_moment
from hybridcast_online.series.spec import Spec
from training.backtests.rolling import Case


class CaseSet(NamedTuple):
    name: str
    spec: Spec
    cases: list[Case]

    def thinned(self, most: int | None) -> Self:
        """At most so many of the cases, evenly spaced."""
        if most is None or most >= len(self.cases):
            return self
        return self._replace(cases=[self.cases[at * len(self.cases) // most] for at in range(most)])


def cases_at(table: pd.DataFrame, seen: int, spec: Spec) -> list[Case]:
    """A case for each column of a table with a row for each period, after its first `seen` rows."""
    origin = period_of(table.index[seen - 1], spec.grid)
    cases = []
    for name, values in zip(table.columns, table.to_numpy(float).T, strict=True):
        first = np.flatnonzero(~np.isnan(values))[0]
        cases.append(Case(str(name), origin, values[first:seen], values[seen : seen + spec.horizon]))
    return cases


def period_of(date: pd.Timestamp, grid: Grid) -> int:
    return grid.containing(parse_moment(date.isoformat()))
