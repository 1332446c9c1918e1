"""Widening or narrowing intervals by what held-out errors showed."""

import numpy as np

from hybridcast_online.arrays import Floats
from hybridcast_online.bands import LOWER, POINT, UPPER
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
    """Scale each band's distance from the forecast by `widths` (LEVELS, horizon), keeping the intervals nested."""
    bands, centre, (width80, width95) = forecasts.bands.copy(), forecasts.bands[:, POINT], widths
    for sign, (band80, band95) in (-1, LOWER), (1, UPPER):
        reach80 = np.abs(bands[:, band80] - centre) * width80
        reach95 = np.maximum(np.abs(bands[:, band95] - centre) * width95, reach80)
        bands[:, band80], bands[:, band95] = centre + sign * reach80, centre + sign * reach95
    return forecasts._replace(bands=bands, spread=forecasts.spread * width80.mean())
