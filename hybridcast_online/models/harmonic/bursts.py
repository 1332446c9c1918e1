"""What a burst that is still going on adds to the forecast of `harmonic`, whose filter has not seen it.

A burst that has lasted d periods tends to last as long again. So the forecast h periods on gets the factor

    (newest value / usual value) ** left,    left = (d / (d + 1)) ** h

The upper bands take the square root of `left`, since the burst may last longer. The lower bands stay, since it may be
over. A dip gets no such term: it is often an outage, or a period that is not yet complete.
"""

import numpy as np

from hybridcast_online.anomalies import SPAN, Anomalies
from hybridcast_online.arrays import Floats, ratio
from hybridcast_online.bands import POINT, UPPER

OFFSET = 0.1  # Of the series' mean. It keeps the ratio finite where the usual value is next to nothing.


def add_fading(bands: Floats, anomalies: Anomalies, lift: Floats, scale: Floats) -> None:
    """Raise `bands` in place. They are of the values plus `lift`, whose mean is `scale`; both are (series, 1)."""
    rows = np.flatnonzero((anomalies.weights[:, -1] < 1) & (anomalies.cleaned[:, -1] > anomalies.levelled[:, -1]))
    if not len(rows):
        return
    newest_first = anomalies.cleaned[rows, : -SPAN - 1 : -1], anomalies.weights[rows, : -SPAN - 1 : -1]
    in_burst = np.minimum.accumulate(np.where(np.isnan(newest_first[0]), 0, 1 - newest_first[1]), axis=1)
    lasted = in_burst.sum(axis=1, keepdims=True)
    left = (lasted / (lasted + 1)) ** np.arange(1, bands.shape[2] + 1)

    offset = lift[rows] + OFFSET * scale[rows]
    height = ratio(anomalies.cleaned[rows, -1:] + offset, anomalies.levelled[rows, -1:] + offset, 1.0)
    height **= 1 - anomalies.lumpiness[rows, None]  # One lump says nothing of the next period.
    bands[rows, POINT] *= height**left
    bands[rows[:, None], UPPER] *= (height ** np.sqrt(left))[:, None]
