"""Saying why: where a series stands and why its forecast moves, and why a period did or did not alert.

Nothing here decides anything. It reads the anomaly pass, the model and the detectors' thresholds, and puts questions to
them. The results are plain structs, and so can be served as JSON.
"""

from hybridcast_online.explanation.period import explain_period
from hybridcast_online.explanation.results import Explanation, PeriodExplanation
from hybridcast_online.explanation.series import explain_series

__all__ = ["Explanation", "PeriodExplanation", "explain_period", "explain_series"]
