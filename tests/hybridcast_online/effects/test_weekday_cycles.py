"""Daily series that move on every other Thursday, or on the second Tuesday of each month."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import hybridcast
from hybridcast_online import Forecaster
from hybridcast_online.effects import occasions
from hybridcast_online.gather import adjusted
from hybridcast_online.series.history import History
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from hybridcast_online.series.state import SeriesState
from tests.hybridcast_online.effects.test_calendar import FLAT, assert_within
from tests.planning import DAYS, END, observed

WORKING_WEEK = FLAT * np.where(DAYS.day_of_week < 5, 1.1, 0.7)


def on(frequency, skip=0):
    """Whether each day is one of those that pandas lists at this frequency."""
    return DAYS.isin(pd.date_range(DAYS[skip], DAYS[-1], freq=frequency))


CYCLES = {
    "a rise in one week of two": (1 + 3 * on("2W-WED"), {"Every other Wednesday"}),
    "a rise in the other week": (1 + 3 * on("2W-WED", skip=7), {"Every other Wednesday"}),
    "a fall in one week of two": (1 - 0.8 * on("2W-MON"), {"Every other Monday"}),
    "the third Friday": (1 + 2 * on("WOM-3FRI"), {"Third Friday of the month"}),
    "the fourth Saturday": (1 + 2 * on("WOM-4SAT"), {"Fourth Saturday of the month"}),
    "the last Saturday": (1 + 2 * on("LWOM-SAT"), {"Last Saturday of the month"}),
    "two Mondays": (
        1 + 2 * (on("WOM-1MON") | on("WOM-3MON")),
        {"First Monday of the month", "Third Monday of the month"},
    ),
}


@pytest.mark.parametrize(("cycle", "days"), [*product(list(CYCLES)[:-1], [200, 1000]), ("two Mondays", 500)])
def test_a_cycle_of_weekdays_is_named_and_forecast(cycle, days):
    factor, names = CYCLES[cycle]
    history, truth = observed(WORKING_WEEK * factor, "D")
    forecaster = Forecaster(horizon=35).update(history[-days:])
    effects = forecaster.effects()
    assert (set(effects["name"]), set(effects["kind"])) == (names, {"date"})
    assert_within(0.25, forecaster, truth)


@pytest.mark.parametrize(("cycle", "size"), [("a rise in one week of two", 3), ("a fall in one week of two", -0.8)])
def test_a_fortnights_effect_is_on_the_unusual_day_and_has_its_whole_size(cycle, size):
    history, _ = observed(FLAT * CYCLES[cycle][0], "D")
    (effect,) = Forecaster().update(history).effects().itertuples()
    assert effect.size == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize("cycle", ["a rise in one week of two", "the third Friday"])
def test_a_cycle_that_has_been_learnt_raises_no_spike_or_drop(cycle):
    history, _ = observed(WORKING_WEEK * CYCLES[cycle][0], "D")
    alerts = hybridcast.alerts(history[-260:], since=str(DAYS[DAYS <= END][-70].date()), model="harmonic")
    assert not {"spike", "drop"} & set(alerts["kind"])


def test_a_cycle_that_has_stopped_is_no_longer_forecast():
    history, _ = observed(WORKING_WEEK * (1 + 3 * (on("2W-WED") & (DAYS < "2024-09-01"))), "D")
    forecaster = Forecaster(horizon=35).update(history)
    assert forecaster.effects().empty


def test_a_busy_part_of_the_month_is_not_named_after_its_weekdays():
    history, _ = observed(WORKING_WEEK * (1 + 0.5 * np.exp(-(((DAYS.day - 11) / 4) ** 2))), "D")
    assert all(name.startswith("Day ") for name in Forecaster().update(history).effects()["name"])


def test_a_planned_event_in_every_other_week_is_forecast_at_its_whole_size():
    history, truth = observed(WORKING_WEEK * (1 + 3 * on("2W-WED")), "D")
    events = pd.DataFrame({"ds": DAYS[on("2W-WED")], "name": "newsletter"})
    assert_within(0.25, Forecaster(horizon=35).update(history[-500:], events=events), truth)


@pytest.mark.parametrize("days", [120, 700])
def test_a_weekday_that_is_noisy_lumpy_or_changing_is_given_no_cycle(days):
    random, spec, is_sunday = np.random.default_rng(days), Spec.of(Grid("day")), np.arange(days) % 7 == 6
    for _ in range(25):
        for sundays in (
            random.lognormal(0, 0.6, days),
            1 + 4 * (random.random(days) < 0.5),
            random.poisson(1, days) / 100,
            np.linspace(0.3, 2, days),
        ):
            values = 100 * random.lognormal(0, 0.05, days) * np.where(is_sunday, sundays, 1)
            history = History(spec.grid.containing(END) - days, values, np.ones(days, np.uint32))
            found = adjusted(SeriesState("a", history), spec).effects.found
            assert not [effect for effect in found if occasions.by_key(effect.key).weekday is not None]
