"""Formatting numbers for the messages of alerts."""

from hybridcast_online.series.spec import Spec


def number(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e15 else f"{value:.3g}"


def periods(count: int, spec: Spec) -> str:
    return spec.grid.frequency if count == 1 else f"{count} {spec.grid.frequency}s"


def beside(change: float) -> str:
    return f"{number(round(100 * abs(change), 0))}% {'above' if change > 0 else 'below'}"


def chance(probability: float) -> str:
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"
