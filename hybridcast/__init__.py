"""Streaming forecasts and trend alerts. The names in `__all__` are the public API; submodules are internal."""

from typing import TYPE_CHECKING

from hybridcast_online.errors import HybridcastError

if TYPE_CHECKING:
    from hybridcast_online.forecaster import Forecaster

__all__ = ["Forecaster", "HybridcastError"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that the command starts without loading pandas.
    if name == "Forecaster":
        from hybridcast_online.forecaster import Forecaster

        return Forecaster
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
