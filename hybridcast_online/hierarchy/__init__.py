"""Forecasts that add up over the attributes of the series, such as markets and categories.

A member is a series. A cell sums the members that agree in every attribute, and a node sums the cells that agree in
some. This module holds the names, and imports nothing heavy.
"""

from collections.abc import Mapping

from hybridcast_online.errors import HybridcastError

UNRECONCILED = "none"
METHODS = (UNRECONCILED, "bottom-up", "ols", "wls", "mint")
AUTO = "auto"  # Stands for the method that earlier periods favour.
METHOD_OPTIONS = (*METHODS, AUTO)
DEFAULT_METHOD = "wls"
MOST_ATTRIBUTES = 8  # Crossed, each one doubles the levels.
TOTAL = "total"

_ESCAPES = str.maketrans({"%": "%25", "/": "%2F", "=": "%3D"})


def parse_attributes(text: str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name.strip() for name in text.split(",")))
    if "" in names or len(names) > MOST_ATTRIBUTES:
        raise HybridcastError(f"A grouping names 1 to {MOST_ATTRIBUTES} attributes, with commas between.")
    return names


def node_name(group: Mapping[str, str]) -> str:
    """Such as `market=eu/category=shoes`. No two groups have the same."""
    return "/".join(f"{name.translate(_ESCAPES)}={value.translate(_ESCAPES)}" for name, value in group.items()) or TOTAL
