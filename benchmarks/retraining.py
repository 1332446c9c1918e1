"""Retraining every quarter through the gate, against always knowing which bundle would do better, as Markdown."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from benchmarks import data, parts
from benchmarks.parts import header, row
from hybridcast_online.arrays import observed_mean
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.models.registry import DEFAULT_MODEL
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from training import registry, trainer
from training.base import Run
from training.validation import gate, holdout
from training.validation.stretches import Stretch, series_mases

INTERVAL = 13
WEEKS = range(104, 287, INTERVAL)
SCORED_ORIGINS = np.arange(0, INTERVAL, 3)  # Of the quarter in which a bundle serves. Each is scored a year ahead.
FIVE_YEARS = (259, 260, 261)


def replay_retraining(panel: str) -> Iterator[str]:
    states, spec = data.attention(panel)
    yield header("Weeks", "The gate", "MASE of the candidate", "Of the incumbent", f"Of `{DEFAULT_MODEL}`")
    serving: Bundle | None = None
    regrets, gains = [], []
    for weeks in WEEKS:
        candidate = _candidate(states, weeks, spec)
        judged, ahead = gate.judge(candidate, serving, spec), _following(states, weeks, spec)
        new, old, built_in = (_mase(source, ahead, spec) for source in (candidate.bundle, serving, None))
        if judged.passed:
            serving, served, outcome = candidate.bundle, new, "published"
        elif judged.against_serving:
            serving, served, outcome = trainer.built_in_bundle(candidate.bundle, spec), built_in, "refused, and retired"
        else:
            served, outcome = old, "refused"
        regrets.append(served / min(new, old) - 1)
        gains.append(served / built_in)
        yield row([str(weeks), outcome, *(f"{mase:.3f}" for mase in (new, old, built_in))])
    yield (
        f"\nWhat served was {np.mean(regrets):.2%} worse than the better of the two, "
        f"and had {np.mean(gains):.3f} times the error of `{DEFAULT_MODEL}`."
    )


def around_five_years() -> Iterator[str]:
    """Retraining fashion100 in consecutive weeks, each time against the bundle of the week before."""
    states, spec = data.attention("fashion100")
    serving = None
    for weeks in FIVE_YEARS:
        candidate = _candidate(states, weeks, spec)
        judged = gate.judge(candidate, serving, spec)
        serving = candidate.bundle if judged.passed else serving
        yield f"- Week {weeks} is {'published' if judged.passed else 'refused'}: {judged.evidence}."


def _last(states: Sequence[SeriesState], weeks: int) -> int:
    return min(state.counts.start for state in states) + weeks - 1


def _candidate(states: Sequence[SeriesState], weeks: int, spec: Spec) -> trainer.Candidate:
    last = _last(states, weeks)
    stretches, _ = holdout.sample([state.until(last, spec.window) for state in states], spec)
    return trainer.train(registry.AUTO, stretches, spec, Run("cpu"))


def _following(states: Sequence[SeriesState], weeks: int, spec: Spec) -> list[Stretch]:
    origins = _last(states, weeks) + SCORED_ORIGINS
    known = [state for state in states if all(map(state.counts.has_value, origins.tolist()))]
    return [Stretch(state, origins, int(origins[-1]) + spec.horizon) for state in known]


def _mase(bundle: Bundle | None, stretches: Sequence[Stretch], spec: Spec) -> float:
    return float(observed_mean(series_mases(Predictor(spec, bundle or DEFAULT_MODEL), stretches)))


if __name__ == "__main__":
    replays = {panel: partial(replay_retraining, panel) for panel in ("ticker_searches", "flu_states")}
    parts.run(__doc__, {**replays, "five-years": around_five_years}, validation=False)
