"""The classical models by name, and serving one of them without a corrector."""

from collections.abc import Callable

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.base import Batch, Forecasts, Model, uncorrected
from hybridcast_online.models.papers.classical.base import Recursion
from hybridcast_online.models.papers.classical.filter import EstimatedFilter
from hybridcast_online.models.papers.classical.holt_winters import HoltWinters
from hybridcast_online.models.papers.classical.sarima import Sarima
from hybridcast_online.models.papers.classical.tbats import Tbats
from hybridcast_online.models.papers.classical.tbats_full import FullTbats
from hybridcast_online.series.spec import Spec

LOG = "-log"  # After a name: the model is fitted to the logarithms of the values.

RECURSIONS: dict[str, Callable[[Spec], Recursion]] = {
    "ets": HoltWinters,
    "ets-mul": HoltWinters,
    "theta": HoltWinters,
    "stl": HoltWinters,
    "sarima": Sarima,
    "tbats": Tbats,
}
# The logarithms of a series may be negative, which a multiplying season cannot take.
RECURSIONS |= {name + LOG: recursion for name, recursion in RECURSIONS.items() if name != "ets-mul"}
RECURSIONS["tbats-full"] = FullTbats  # It has no -log form, since its search chooses the transformation.


class Estimated(Model):
    """Forecasts each series by its recursion, whose class gives the equations.

    A series that the bundle has no estimate for falls back to the base model.
    """

    def __init__(self, bundle: Bundle, spec: Spec, name: str | None = None) -> None:
        self._filter = EstimatedFilter(bundle, RECURSIONS[name or bundle.manifest.model](spec), spec)

    def propose(self, batch: Batch) -> Forecasts:
        known, vectors, filters = self._filter.advance(batch.frame)
        bands, spread = batch.base.bands.copy(), batch.base.spread.copy()
        bands[known], spread[known] = self._filter.predict(vectors)
        return uncorrected(bands, spread, known, filters)
