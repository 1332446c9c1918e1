"""The real worker, with a fixed forecast of the usual size in place of the models and the detectors."""

from typing import Any

import numpy as np

from hybridcast.cli.main import main
from hybridcast_online import engine
from hybridcast_online.bands import NORMAL_QUANTILES
from hybridcast_online.growth import Outlook
from hybridcast_online.predictor import Predictor

_BANDS = np.random.default_rng(0).uniform(500, 900, 52) + 50 * NORMAL_QUANTILES[:, None]
_OUTLOOK = Outlook(1 / 7, 2 / 3, 1 / 9, {"local": 1 / 11, "correction": 1 / 13, "signals": -1 / 17})
_REGIME = engine.Regime("de4s", [1 / 7, 2 / 7, 4 / 7])


def _forecast(predictor: Predictor, due: list[tuple[engine.Outcome, Any, int]], policy: object) -> None:
    for outcome, _, as_of in due:
        outcome.state.revision += 1
        outcome.emit = True
        outcome.forecast = engine.Forecast(as_of, _BANDS, True, _OUTLOOK, predictor.model, _REGIME, False)


if __name__ == "__main__":
    vars(engine).update(_forecast=_forecast, watch=lambda *arguments: None)
    main()
