"""`emerging` and `declining`: the coming year will probably be well above the last, or well below."""

import math

import numpy as np

from hybridcast_online.alerts import messages
from hybridcast_online.alerts.policy import USUAL_FALSE_ALARMS, Policy
from hybridcast_online.arrays import ratio
from hybridcast_online.growth import TREND_THRESHOLD, Outlook
from hybridcast_online.models.local.harmonic.model import FOLLOWED_WHOLLY
from hybridcast_online.predictor import Predictor
from hybridcast_online.series.state import Alert, Judged, SeriesState

KINDS = {"emerging": 1, "declining": -1}
USUAL_OPENING = 0.6
HYSTERESIS = 0.12
STILL_HELD_BACK = 0.75  # A period later.


def opening(policy: Policy) -> float:
    """The probability that opens an episode. It stays above a half, so that the forecast agrees with the alert."""
    odds = USUAL_OPENING / (1 - USUAL_OPENING) * (USUAL_FALSE_ALARMS / policy.false_alarms) ** 0.4
    return max(0.51, float(odds / (1 + odds)))


class Trends:
    """Open an episode when a rise or a fall past the threshold becomes probable, by `growth.chances`.

        opens when  probability - held back >= opening(policy),     closes when  probability < opening - HYSTERESIS

    What is held back is the part of the probability that came with a new bundle. An episode that opens again within a
    quarter of a year sends no second alert.
    """

    kinds = tuple(KINDS)

    def judge(
        self,
        state: SeriesState,
        as_of: int,
        outlook: Outlook | None,
        predictor: Predictor,
        policy: Policy,
        swapped: bool,
    ) -> None:
        """Open or close the series' episodes according to the probabilities of a rise and of a fall."""
        opens = opening(policy)
        for kind, sign in KINDS.items():
            probability = 0.0 if outlook is None else outlook.p_increasing if sign > 0 else outlook.p_decreasing
            judged = state.judged[kind] = _judged(state.judged.get(kind), as_of, probability, swapped)
            if outlook is None or probability < opens - HYSTERESIS:
                state.active = [other for other in state.active if other != kind]
                continue
            if kind not in state.active:
                if probability < opens or not policy.heeds(state, as_of, predictor.spec):
                    continue
                if sign < 0 and _rests_on_spikes(state, as_of, predictor.spec.year):
                    continue
                # Back soon, as after a revision or a rollback, it is the same episode.
                if kind not in state.last_active or as_of - state.last_active[kind] > max(predictor.spec.year // 4, 2):
                    if probability - judged.held_back < opens:
                        continue
                    state.unsent.append(_alert(kind, state, as_of, outlook, probability, predictor))
                state.active.append(kind)
            state.last_active[kind] = as_of


def _judged(before: Judged | None, as_of: int, probability: float, swapped: bool) -> Judged:
    """Record the probability, and how much of it is held back.

    A new bundle moves every series at once. The rise that it causes is released a little each period, so the clearest
    cases alert first.
    """
    if before is None:
        return Judged(as_of, probability)
    held_back = before.held_back + (probability - before.probability if swapped else 0)
    return Judged(as_of, probability, max(0.0, held_back) * STILL_HELD_BACK ** max(0, as_of - before.period))


def _rests_on_spikes(state: SeriesState, as_of: int, year: int) -> bool:
    """Whether nearly all of the last year is one spike, or a launch that the forecast has yet to follow."""
    sizes = np.nan_to_num(np.abs(state.counts.between(as_of + 1 - year, as_of + 1)))
    spike, launch = np.sort(sizes)[-math.ceil(year / 20) :], sizes[-min(FOLLOWED_WHOLLY, year // 4) :]
    return year >= 12 and bool(max(spike.sum(), launch.sum()) > 0.9 * sizes.sum())


def _alert(
    kind: str, state: SeriesState, as_of: int, outlook: Outlook, probability: float, predictor: Predictor
) -> Alert:
    spec, sign = predictor.spec, KINDS[kind]
    last_year, this_year = state.counts.between(as_of + 1 - 2 * spec.year, as_of + 1).reshape(2, spec.year)
    # The onset begins the stretch that has run furthest from the year before; it is now if the change is yet to come.
    surplus = np.nancumsum(sign * (this_year - (1 + sign * TREND_THRESHOLD) * last_year)[::-1])
    length = 1 + int(np.argmax(surplus)) if surplus.max() > 0 else 1

    parts = [
        f"The next {messages.periods(spec.growth_span, spec)} are forecast {messages.beside(outlook.growth)} a year "
        f"earlier, with a probability of {messages.chance(probability)} that the {'rise' if sign > 0 else 'fall'} "
        f"passes {TREND_THRESHOLD:.0%}"
    ]
    known = ~np.isnan(this_year + last_year) & (np.arange(spec.year) >= spec.year - length)
    so_far = float(ratio(this_year[known].sum(), last_year[known].sum(), np.nan)) - 1
    if surplus.max() > 0 and math.isfinite(so_far):
        parts.append(f"the last {messages.periods(length, spec)} ran {messages.beside(so_far)} a year earlier")
    if abs(from_signals := 100 * outlook.growth_from["signals"]) >= 0.5:
        parts.append(f"the signals account for {from_signals:+.0f} points")
    message = "; ".join(parts) + "."
    if spec.growth_span == 1:
        message = message.replace(" are forecast", " is forecast")
    return Alert(
        kind, as_of, as_of + 1 - length, outlook.growth, probability, message, predictor.model, predictor.bundle_id
    )
