"""Widening or narrowing intervals by what held-out errors showed."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.errors import HybridcastError
from hybridcast_online.models.base import Forecasts

WIDTHS_FILE = "widths.npy"
LEVELS = (0.8, 0.95)
MOST_STRETCH = 10.0


def read_widths(bundle: Bundle) -> Floats | None:
    """(LEVELS, horizon): the factor for the distance from a forecast to each end of an interval."""
    if WIDTHS_FILE not in bundle.files:
        return None
    widths = bundle.array(WIDTHS_FILE, np.float64)
    if widths.shape != (len(LEVELS), bundle.manifest.horizon) or not ((widths > 0) & (widths <= MOST_STRETCH)).all():
        raise HybridcastError(f"The bundle {bundle.id} is damaged: {WIDTHS_FILE} is not the array expected.")
    return widths


def calibrated(forecasts: Forecasts, widths: Floats) -> Forecasts:
    centre = forecasts.bands[:, :1]
    reach = np.abs(forecasts.bands[:, 1:] - centre) * np.repeat(widths, 2, axis=0)
    reach[:, 2:] = np.maximum(reach[:, 2:], reach[:, :2])
    bands = np.hstack([centre, centre + np.array([-1, 1, -1, 1])[:, None] * reach])
    return forecasts._replace(bands=bands, spread=forecasts.spread * widths[0].mean())
