"""The alert detectors. A new one is a file that implements a protocol of `base.py`, and an entry here."""

from hybridcast_online.alerts.base import ForecastDetector, PeriodDetector
from hybridcast_online.alerts.jumps import Drop, Spike
from hybridcast_online.alerts.ledger import RETRACTION
from hybridcast_online.alerts.level_shift import LevelShift
from hybridcast_online.alerts.panel import PANEL_KINDS
from hybridcast_online.alerts.seasonal_switch import SeasonalSwitch
from hybridcast_online.alerts.trends import Trends

# They run in this order, which is also the order of the alerts that a series raises in one period.
PERIOD_DETECTORS: tuple[PeriodDetector, ...] = (
    Spike(),
    Drop(),
    LevelShift(),
    SeasonalSwitch(),
)
FORECAST_DETECTORS: tuple[ForecastDetector, ...] = (Trends(),)

FORECAST_KINDS = tuple(kind for detector in FORECAST_DETECTORS for kind in detector.kinds)
PERIOD_KINDS = tuple(detector.kind for detector in PERIOD_DETECTORS)
KINDS = (*FORECAST_KINDS, *PERIOD_KINDS, RETRACTION, *PANEL_KINDS)
