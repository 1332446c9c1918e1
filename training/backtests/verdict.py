"""A backtest's verdict, in words: which model won, by how much, and whether that is more than luck.

A mean of MASE can be decided by one series whose history hardly varies. So models are ranked by their relative MAE
(Davydenko and Fildes, 2013): the geometric mean over the cases of a model's absolute error over the naive forecast's.
"""

from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
from scipy.special import stdtr

from hybridcast_online.arrays import Floats, observed_mean
from hybridcast_online.bands import POINT
from training.backtests.rolling import Case
from training.validation.gate import SHARED_LUCK

NAIVE = "snaive"
NEGLIGIBLE = 0.001  # An error of this share of a series' size. It is added to each, so that none is divided by zero.
WIDEST_RATIO = 2.0  # A case counts as no more than this factor from the median case.
MANY_SERIES = 10  # From here on, the windows of one series count as one piece of evidence.
FEWEST_CASES = 3
SIGNIFICANCE = 0.05
TIE = 0.0005  # A smaller difference does not show in the table.


class Lead(msgspec.Struct):
    """Of the winner over one rival."""

    rival: str
    gain: float  # The share by which the winner's relative MAE is lower.
    better_in: int  # Cases.
    p_value: float | None  # None with too few cases.
    more_than_luck: bool


class Verdict(msgspec.Struct):
    text: str
    winner: str
    leads: list[Lead]  # The nearest rival first.
    relative_mae: dict[str, float]  # By model, the best first.


def judge(cases: Sequence[Case], bands: Mapping[str, Floats], season: int) -> Verdict:
    """Rank the models by their `bands` (cases, BANDS, horizon). `NAIVE` must be one of them, and wins a tie."""
    actual = np.array([case.actual for case in cases])
    errors = {name: observed_mean(np.abs(actual - bands[name][:, POINT])) for name in dict.fromkeys([NAIVE, *bands])}
    sizes = np.array([observed_mean(np.abs(np.append(case.history, case.actual))) for case in cases])
    least = np.where(sizes > 0, NEGLIGIBLE * sizes, 1.0)
    losses = {name: _winsorised(np.log((error + least) / (errors[NAIVE] + least))) for name, error in errors.items()}
    winner, *rivals = ranked = sorted(losses, key=lambda name: round(float(losses[name].mean()) / TIE))
    series = np.unique([case.series for case in cases], return_inverse=True)[1]
    leads = []
    for rival in rivals:
        gains = losses[rival] - losses[winner]
        p_value = _p_value(
            np.bincount(series, gains) / np.bincount(series) if series.max() >= MANY_SERIES - 1 else gains
        )
        clear = p_value is not None and p_value < SIGNIFICANCE and float(gains.mean()) > SHARED_LUCK
        better_in = int((errors[winner] < errors[rival]).sum())
        leads.append(Lead(rival, float(-np.expm1(-gains.mean())), better_in, p_value, clear))
    relative = {name: float(np.exp(losses[name].mean())) for name in ranked}
    return Verdict(_in_words(winner, leads, len(cases), season), winner, leads, relative)


def _winsorised(losses: Floats) -> Floats:
    middle = np.median(losses)
    return np.asarray(losses.clip(middle - np.log(WIDEST_RATIO), middle + np.log(WIDEST_RATIO)))


def _p_value(gains: Floats) -> float | None:
    """Of the two-sided paired t-test that the mean gain is zero."""
    if len(gains) < FEWEST_CASES:
        return None
    standard_error = max(float(gains.std(ddof=1)) / np.sqrt(len(gains)), 1e-12)
    return float(2 * stdtr(len(gains) - 1, -abs(gains.mean()) / standard_error))


def _in_words(winner: str, leads: Sequence[Lead], cases: int, season: int) -> str:
    naive = f"{NAIVE}, the naive forecast that repeats the last {'season' if season > 1 else 'value'}"
    if not leads:
        return f"Only {naive}, was scored, so there is no winner."
    tied = [lead.rival for lead in leads if lead.gain < TIE]
    if len(tied) == len(leads):
        return f"No model won: {' and '.join(tied)} did exactly as well as {naive}."
    beaten = [lead for lead in leads if lead.rival not in tied]
    nearest = beaten[0]
    first = next((lead for lead in beaten if lead.rival == NAIVE), nearest)
    who = f"No model beat {naive}. It won" if winner == NAIVE else f"{winner} won"
    whom = naive if first.rival == NAIVE else first.rival
    level = f", level with {' and '.join(tied)}" if tied else ""
    often = f", and it was the better in {first.better_in:,} of {cases:,} cases" if cases > 1 else ""
    sentences = [f"{who}{level}: its typical error is {_percent(first.gain)} below that of {whom}{often}."]
    if first.p_value is None:
        count = "One case is" if cases == 1 else f"{cases} cases are"
        sentences.append(f"{count} too few to tell that from luck; score more series or more windows.")
    else:
        sentences.append(f"That {_luck(first)}.")
    if nearest is not first:
        luck = "" if nearest.p_value is None else f", which {_luck(nearest)}"
        sentences.append(f"Its lead over the runner-up, {nearest.rival}, is {_percent(nearest.gain)}{luck}.")
    return " ".join(sentences)


def _luck(lead: Lead) -> str:
    return "is more than luck" if lead.more_than_luck else "could be luck"


def _percent(share: float) -> str:
    return f"{share:.0%}" if 0.095 <= share < 0.995 else f"{min(share, 0.999):.1%}"
