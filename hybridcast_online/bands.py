"""The five bands of a forecast. An array of them has the shape (series, BANDS, horizon)."""

import numpy as np

BANDS = ("forecast", "lo80", "hi80", "lo95", "hi95")
POINT, LO80, HI80, LO95, HI95 = range(len(BANDS))
INTERVALS = {0.8: (LO80, HI80), 0.95: (LO95, HI95)}  # The lower and the upper band, by nominal coverage.
LOWER, UPPER = [LO80, LO95], [HI80, HI95]
ASCENDING = [LO95, LO80, POINT, HI80, HI95]

# Where each band lies under a normal distribution, in standard deviations from the mean.
NORMAL_QUANTILES = np.array([0.0, -1.2815515655446, 1.2815515655446, -1.9599639845401, 1.9599639845401])
