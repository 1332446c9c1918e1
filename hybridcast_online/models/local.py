"""Local models: fitted to each series, with no training. A new one is a file and a line here."""

from collections.abc import Callable

from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError, quoted
from hybridcast_online.models.base import LocalModel
from hybridcast_online.models.harmonic.model import Harmonic
from hybridcast_online.models.snaive import SeasonalNaive
from hybridcast_online.series.spec import Spec

LOCAL_MODELS: dict[str, Callable[[Spec], LocalModel]] = {
    "snaive": SeasonalNaive,
    "harmonic": Harmonic,
}
DEFAULT_LOCAL_MODEL = "harmonic"


def base_model_of(bundle: Bundle) -> str:
    """The name of the bundle's base model. Raises HybridcastError if this release does not have that model."""
    if (name := bundle.manifest.local) not in LOCAL_MODELS:
        raise HybridcastError(f"The bundle needs the model {quoted(name)}, which this release lacks.")
    return name
