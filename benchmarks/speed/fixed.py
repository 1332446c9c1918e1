"""The real worker, with fixed forecasts of the usual size in place of the models, the calendar and the detectors."""

from contextlib import nullcontext
from itertools import cycle
from typing import Any
from unittest.mock import patch

import numpy as np

from hybridcast.cli.main import main
from hybridcast_online import engine
from hybridcast_online.bands import NORMAL_QUANTILES
from hybridcast_online.growth import Outlook
from hybridcast_online.predictor import Predictor

_RANDOM = np.random.default_rng(0)
# They differ from series to series, or they would be easier to compress than real ones.
_BANDS = cycle(_RANDOM.uniform(500, 900, (1000, 1, 52)) + 50 * NORMAL_QUANTILES[:, None])
_GROWTHS = cycle(_RANDOM.normal(0, 0.15, 997).tolist())
_PARTS = {"local": 1 / 11, "correction": 1 / 13, "signals": -1 / 17}
_SCORED = 700.0, next(_BANDS)[:, 0].tolist()


def _forecast(predictor: Predictor, due: list[tuple[engine.Outcome, Any, int]], policy: object) -> None:
    for outcome, _, as_of in due:
        outcome.state.revision += 1
        outcome.emit, outcome.scored = True, _SCORED
        outlook = Outlook(next(_GROWTHS), 2 / 3, 1 / 9, _PARTS)
        outcome.forecast = engine.Forecast(as_of, next(_BANDS), True, outlook, predictor.model, None, False)
        outcome.forecast.stage, outcome.forecast.growth_so_far = "steady", next(_GROWTHS)


if __name__ == "__main__":
    with patch.multiple(engine, _forecast=_forecast, watch=lambda *_: None, seen_adjusted=lambda *_: nullcontext()):
        main()
