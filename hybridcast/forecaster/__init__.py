"""`Forecaster`, and how it keeps track of the alerts that its updates raise."""

from hybridcast.forecaster.forecaster import Forecaster

__all__ = ["Forecaster"]
