"""A backtest's row without the signals: the best model that uses them, trained and scored again with none."""

from collections.abc import Sequence

import msgspec

from hybridcast_online.arrays import Floats
from hybridcast_online.series.state import SeriesState
from training.backtests.rolling import Case
from training.backtests.verdict import NAIVE, TIE, Verdict, judge


def row_name(model: str) -> str:
    return f"{model} without signals"


def stripped(states: Sequence[SeriesState]) -> list[SeriesState]:
    return [msgspec.structs.replace(state, signals={}) for state in states]


def with_row(
    verdict: Verdict, cases: Sequence[Case], bands: dict[str, Floats], model: str, blind: Floats, season: int
) -> Verdict:
    """Add the row's relative MAE, and a sentence on what the signals are worth. The row is no model, and cannot win."""
    relative = judge(cases, {NAIVE: bands[NAIVE], model: blind}, season).relative_mae[model]
    pair = judge(cases, {NAIVE: blind, model: bands[model]}, season)  # The row is the yardstick here.
    (lead,), gain = pair.leads, 1 - verdict.relative_mae[model] / relative
    sentence = f"The signals make no difference to {model}."
    if abs(gain) >= TIE:
        is_clear = lead.more_than_luck and (pair.winner == model) == (gain > 0)
        sentence = (
            f"With the signals, the typical error of {model} is {abs(gain):.1%} {'lower' if gain > 0 else 'higher'} "
            f"than without, which {'is more than' if is_clear else 'could be'} luck."
        )
    ranked = dict(sorted((verdict.relative_mae | {row_name(model): relative}).items(), key=lambda pair: pair[1]))
    return msgspec.structs.replace(verdict, text=f"{verdict.text} {sentence}", relative_mae=ranked)
