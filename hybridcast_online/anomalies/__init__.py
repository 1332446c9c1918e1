"""The one account of what happened to each series. Models, trends and alerts all read it. Start at `search.py`."""

from hybridcast_online.anomalies.account import Anomalies, Episodes, Kind
from hybridcast_online.anomalies.evidence import Spans
from hybridcast_online.anomalies.search import find_anomalies
from hybridcast_online.anomalies.sparsity import before_launch
from hybridcast_online.anomalies.steps import SPAN

__all__ = ["SPAN", "Anomalies", "Episodes", "Kind", "Spans", "before_launch", "find_anomalies"]
