"""The records on the topics. The JSON Schemas in docs/schemas are generated from these classes."""

import hashlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Literal

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from hybridcast_online.arrays import Floats
from hybridcast_online.bands import BANDS, NORMAL_QUANTILES
from hybridcast_online.engine import Forecast
from hybridcast_online.hierarchy.members import Nodes
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.state import DEFAULT_SIGNAL, Alert, SeriesState

SIGNIFICANT_DIGITS = 8
# By a number's binary exponent, negative ones from the end: the power of ten that leaves at least that many digits.
_SCALES = 10.0 ** np.minimum(SIGNIFICANT_DIGITS - 1 - np.floor((np.r_[0:1025, -1074:0] - 1) * np.log10(2)), 307)
_ASCENDING = np.argsort(NORMAL_QUANTILES)


class InputRecord(msgspec.Struct, omit_defaults=True):
    series: str
    period: str | UnsetType = UNSET
    value: float | str | UnsetType | None = UNSET
    total: float | str | None = None
    backfill: bool | None = False


class CountRecord(InputRecord):
    """A series' value for a period. `period` and `value` are required unless `delete` is true."""

    tags: dict[str, str] | None = None
    delete: bool | None = False


class SignalRecord(InputRecord, omit_defaults=False):  # The name is what tells it from a count in a dry run.
    """The value of one of a series' signals for a period. `period` and `value` are required."""

    name: str | None = DEFAULT_SIGNAL


class ForecastRecord(msgspec.Struct, kw_only=True):
    """A series' forecast. The highest revision is current."""

    v: int = 1
    series: str
    revision: int
    tags: dict[str, str]
    status: Literal["ok", "warming_up"]
    unit: Literal["value", "share"] = "value"
    as_of: str
    start: str
    frequency: str
    forecast: list[float]
    lo80: list[float]
    hi80: list[float]
    lo95: list[float]
    hi95: list[float]
    growth: float | None = None
    trend: str | None = None
    p_increasing: float | None = None
    p_decreasing: float | None = None
    growth_from: dict[str, float] | None = None
    active: list[str]
    regime: dict[str, Any] | None = None
    model: str
    bundle: str | None


class ReconciledRecord(msgspec.Struct, kw_only=True):
    """The forecast of one group's raw values. Those of one `run` add up, and the highest run is current."""

    v: int = 1
    group: dict[str, str]
    method: str
    run: int
    groups: int
    members: int
    missing: int
    as_of: str
    start: str
    frequency: str
    forecast: list[float]
    lo80: list[float]
    hi80: list[float]
    lo95: list[float]
    hi95: list[float]
    model: str
    bundle: str | None


class AlertRecord(msgspec.Struct, kw_only=True):
    """The start of an episode. A repeat has the same id."""

    v: int = 1
    id: str
    series: str
    tags: dict[str, str]
    kind: str
    period: str
    onset: str
    direction: Literal["up", "down"]
    magnitude: float
    probability: float | None
    message: str
    model: str
    bundle: str | None


class RejectedRecord(msgspec.Struct, kw_only=True):
    """An input record that was not applied, and why."""

    v: int = 1
    reason: str
    message: str
    topic: str
    partition: int
    offset: int
    payload: str


RECORDS: dict[str, type[msgspec.Struct]] = {
    "counts": CountRecord,
    "signals": SignalRecord,
    "forecasts": ForecastRecord,
    "reconciled": ReconciledRecord,
    "alerts": AlertRecord,
    "rejected": RejectedRecord,
}


def forecast_record(state: SeriesState, forecast: Forecast, grid: Grid) -> ForecastRecord:
    return forecast_records([(state, forecast)], grid)[0]


def forecast_records(made: Sequence[tuple[SeriesState, Forecast]], grid: Grid) -> list[ForecastRecord]:
    bands = _rounded(np.array([forecast.bands for _, forecast in made])).tolist() if made else []
    return [_forecast_record(*own, paths, grid) for own, paths in zip(made, bands, strict=True)]


def _forecast_record(state: SeriesState, forecast: Forecast, bands: list[list[float]], grid: Grid) -> ForecastRecord:
    assert state.issued is not None
    centre, lo80, hi80, lo95, hi95 = bands
    record = ForecastRecord(
        series=state.series,
        revision=state.revision,
        tags=state.tags,
        status="ok" if forecast.warm else "warming_up",
        unit="share" if forecast.in_shares else "value",
        as_of=grid.label(forecast.as_of),
        start=grid.label(forecast.as_of + 1),
        frequency=grid.frequency,
        forecast=centre,
        lo80=lo80,
        hi80=hi80,
        lo95=lo95,
        hi95=hi95,
        active=state.active,
        model=forecast.model,
        bundle=state.issued.bundle,
    )
    if forecast.regime:
        source, chances = forecast.regime
        probabilities = [round(chance, 4) for chance in chances]
        record.regime = {"source": source, "state": chances.index(max(chances)), "probabilities": probabilities}
    if outlook := forecast.outlook:
        record.growth, record.trend = round(outlook.growth, 8), outlook.trend
        record.growth_from = {part: round(share, 8) for part, share in outlook.growth_from.items()}
        record.p_increasing, record.p_decreasing = round(outlook.p_increasing, 4), round(outlook.p_decreasing, 4)
    return record


def reconciled_records(
    nodes: Nodes, bands: Floats, rows: slice, method: str, run: int, predictor: Predictor
) -> list[ReconciledRecord]:
    """Of some of the nodes. Their numbers are not rounded, so that they add up."""
    grid = predictor.spec.grid
    own = nodes.hierarchy.groups[rows], nodes.members[rows].tolist(), nodes.missing[rows].tolist(), bands[rows].tolist()
    return [
        ReconciledRecord(
            group=group,
            method=method,
            run=run,
            groups=len(bands),
            members=members,
            missing=missing,
            as_of=grid.label(nodes.origin),
            start=grid.label(nodes.origin + 1),
            frequency=grid.frequency,
            model=predictor.model,
            bundle=predictor.bundle_id,
            **dict(zip(BANDS, paths, strict=True)),
        )
        for group, members, missing, paths in zip(*own, strict=True)
    ]


def alert_record(state: SeriesState, alert: Alert, grid: Grid) -> AlertRecord:
    period = grid.label(alert.period)
    return AlertRecord(
        id=hashlib.sha256(f"{alert.kind} {period} {state.series}".encode()).hexdigest()[:32],
        series=state.series,
        tags=state.tags,
        kind=alert.kind,
        period=period,
        onset=grid.label(alert.onset),
        direction="up" if alert.magnitude > 0 else "down",
        magnitude=round(alert.magnitude, 8),
        probability=None if alert.probability is None else round(alert.probability, 4),
        message=alert.message,
        model=alert.model,
        bundle=alert.bundle,
    )


def _rounded(bands: Floats) -> Floats:
    """Of (series, BANDS, horizon). Digits that mean nothing would be half of the record."""
    scale = _SCALES[np.frexp(bands)[1]]
    rounded: Floats = np.rint(bands * scale) / scale
    for lower, higher in pairwise(_ASCENDING):  # Bands that differ in the last bit can swap.
        np.maximum(rounded[:, lower], rounded[:, higher], out=rounded[:, higher])
    return rounded
