"""Local models: fitted per series, advanced one period at a time. A new one is a file and a line here."""

from collections.abc import Callable

from hybridcast_online.models.local.base import LocalModel
from hybridcast_online.models.local.harmonic.model import Harmonic
from hybridcast_online.models.local.snaive import SeasonalNaive
from hybridcast_online.series.spec import Spec

LOCAL_MODELS: dict[str, Callable[[Spec], LocalModel]] = {
    "snaive": SeasonalNaive,
    "harmonic": Harmonic,
}
DEFAULT_LOCAL_MODEL = "harmonic"
