"""The hourly series of the M4 competition, by its protocol: the last 48 hours, and MASE at a lag of 24."""

from collections.abc import Iterator, Sequence

from benchmarks import data
from benchmarks.foundation.cases import CaseSet
from benchmarks.foundation.forecasters import forecast
from benchmarks.parts import header, row
from training.backtests.rolling import BacktestWindow
from training.backtests.scores import Scorer

LAG = 24


def table(models: Sequence[str], most: int | None) -> Iterator[str]:
    states, spec = data.m4("hour")
    given = CaseSet("m4-hourly", spec, BacktestWindow(states, spec).cases).thinned(most)
    scorer = Scorer(given.cases, spec, LAG, subsets=False)
    yield header("Set", "Cases", "Model", "MASE", "sMAPE", "Scaled pinball loss", "80% and 95% cover", "CPU ms a case")
    for model in models:
        label, bands, milliseconds = forecast(model, given)
        scores = scorer.score(bands)
        errors = [f"{figure:.3f}" for figure in (scores.mase, scores.smape, scores.scaled_pinball)]
        cover = f"{scores.coverage_80:.0%}, {scores.coverage_95:.0%}"
        yield row([given.name, str(len(given.cases)), label, *errors, cover, f"{milliseconds:.1f}"])
