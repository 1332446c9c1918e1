"""Alerts as a table with the fields of the alert record."""

import hashlib
from collections.abc import Iterable
from typing import Any

import pandas as pd

from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import Alert, SeriesState
from hybridcast_online.tables.dating import dates_of_labels

_TYPES = {
    "v": "int64",
    "id": "str",
    "series": "str",
    "tags": "object",
    "kind": "str",
    "period": "object",
    "onset": "object",
    "direction": "str",
    "magnitude": "float64",
    "probability": "float64",
    "message": "str",
    "model": "str",
    "bundle": "object",
}


def alert_table(raised: Iterable[tuple[SeriesState, Alert]], grid: Grid) -> pd.DataFrame:
    """A row for each alert, in order of period."""
    table = pd.DataFrame([alert_fields(*pair, grid) for pair in raised], columns=list(_TYPES), dtype=object)
    dates = {name: dates_of_labels(table[name], grid) for name in ("period", "onset")}
    return table.astype(_TYPES).assign(**dates).sort_values("period", kind="stable", ignore_index=True)


def alert_fields(state: SeriesState, alert: Alert, grid: Grid) -> dict[str, Any]:
    period = grid.label(alert.period)
    return {
        "v": 1,
        "id": hashlib.sha256(f"{alert.kind} {period} {state.series}".encode()).hexdigest()[:32],
        "series": state.series,
        "tags": dict(state.tags),
        "kind": alert.kind,
        "period": period,
        "onset": grid.label(alert.onset),
        "direction": "up" if alert.magnitude > 0 else "down",
        "magnitude": round(alert.magnitude, 8),
        "probability": None if alert.probability is None else round(alert.probability, 4),
        "message": alert.message,
        "model": alert.model,
        "bundle": alert.bundle,
    }
