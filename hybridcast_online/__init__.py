"""The forecasting core of hybridcast. The names in `__all__` are its public API; submodules are internal."""

from typing import TYPE_CHECKING

from hybridcast_online.errors import HybridcastError

if TYPE_CHECKING:
    from hybridcast.forecaster import Forecaster

__all__ = ["Forecaster", "HybridcastError"]


def __getattr__(name: str) -> object:
    # `Forecaster` reads files, so it lives in `hybridcast`. Programs import it from here, and only they pay for it.
    if name == "Forecaster":
        from hybridcast.forecaster import Forecaster

        return Forecaster
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
