"""The parameters of DE4S in a bundle: a table with one pooled row, then a row for each series that has its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridcast_online.arrays import Floats, Ints
from hybridcast_online.bundles.bundle import Bundle, series_key
from hybridcast_online.errors import HybridcastError
from hybridcast_online.series.spec import Spec

STRUCTURES_FILE = "structures.npy"
MOST_STRUCTURES = 6
OUTLIER = 4.0  # In standard deviations. A value further from a structure counts no more against it.

Rows = NDArray[Any]  # Of `row_type`.


def row_type(season: int) -> np.dtype[Any]:
    """The type of a row: Holt's `weights`, the Markov chain, and each structure's normal law at each place.

    Only the first `states` structures are used, and the chain never enters the rest. `means` and `deviations` are on
    the scale of `level.effects`.
    """
    most = MOST_STRUCTURES
    chain = [("weights", "<f8", (2,)), ("initial", "<f8", (most,)), ("transitions", "<f8", (most, most))]
    emissions = [(name, "<f4", (most, season)) for name in ("means", "deviations")]
    return np.dtype([("series", "<u8"), ("states", "<i8"), *chain, *emissions])


def places(periods: Ints, spec: Spec) -> Ints:
    """Where periods fall in the season, by the calendar, which all series share. 52.18 weeks have 52 places."""
    length = spec.cycles[0].length if spec.cycles else 1
    if periods.size and (span := int(np.ptp(periods)) + 1) < periods.size:  # Rows share their periods, and `%` is slow.
        return np.asarray(places(periods.min() + np.arange(span), spec)[periods - periods.min()])
    return np.asarray(periods % length * spec.season // length).astype(np.int64)


def at_places(rows: Rows, field: str, places: Ints) -> Floats:
    """`means` or `deviations` at `places` (series, periods), as (series, periods, structures)."""
    return np.asarray(rows[field][np.arange(len(rows))[:, None], :, places], np.float64)


def likelihoods(rows: Rows, effects: Floats, places: Ints) -> Floats:
    """(series, periods, structures): normal densities up to a constant, and 1 where there is no effect."""
    deviations = at_places(rows, "deviations", places)
    distances = (effects[:, :, None] - at_places(rows, "means", places)) / deviations
    densities = np.exp(-0.5 * np.minimum(distances**2, OUTLIER**2)) / deviations
    return np.where(np.isnan(effects)[:, :, None], 1.0, densities)


class Structures:
    def __init__(self, bundle: Bundle, spec: Spec) -> None:
        self._table = bundle.array(STRUCTURES_FILE, row_type(spec.season)).ravel()
        if not _sound(self._table):
            raise HybridcastError(f"The bundle {bundle.id} is damaged: {STRUCTURES_FILE} is not the array expected.")
        self._row_of = {key: at for at, key in enumerate(self._table["series"].tolist()) if at}
        self.pooled: Rows = self._table[:1]
        self.key = bundle.manifest.digests[STRUCTURES_FILE][:16]

    def rows(self, ids: Sequence[str]) -> Rows:
        """Each series' row, or the pooled row for a series that has none."""
        return self._table[[self._row_of.get(series_key(series), 0) if self._row_of else 0 for series in ids]]


def _sound(table: Rows) -> bool:
    chances = np.concatenate([table["initial"][:, None], table["transitions"]], axis=1)
    real = np.arange(MOST_STRUCTURES) < table["states"][:, None, None]
    with np.errstate(all="ignore"):
        checks = [
            (table["states"] >= 1) & (table["states"] <= MOST_STRUCTURES),
            (table["weights"] >= 0) & (table["weights"] <= 1),
            (chances >= 0) & (chances <= real),
            np.abs(chances.sum(axis=2) - 1) < 1e-6,
            np.abs(table["means"]) < 10,
            (table["deviations"] > 1e-4) & (table["deviations"] < 1e4),
        ]
    return len(table) > 0 and all(check.all() for check in checks)
