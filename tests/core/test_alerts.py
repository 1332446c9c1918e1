import numpy as np
import pytest

from hybridcast_online.ingest import Observation
from hybridcast_online.predictor import Predictor
from tests.samples import START, WEEKLY, Feed, observations, seasonal


@pytest.fixture
def feed():
    return Feed(Predictor(WEEKLY))


def after_backfill(feed, values, history=156):
    feed(observations(values[:history], backfill=True))
    return feed.weekly(values[history:], first=history)


def stepped(factor, weeks=208):
    values = seasonal(weeks)
    values[170:] *= factor
    return values


@pytest.mark.parametrize("factor", [1.5, 0.6])
def test_a_step_is_one_level_shift_with_its_onset_and_size(feed, factor):
    (alert,) = after_backfill(feed, stepped(factor)).raised("level_shift")
    assert 170 <= alert.period - START <= 174
    assert alert.onset - START == pytest.approx(170, abs=2)
    assert alert.magnitude == pytest.approx(factor - 1, abs=0.08)
    assert "level_shift" not in feed.state.active


def test_the_detector_sees_every_period_of_a_batch(feed):
    one_by_one = after_backfill(Feed(feed.predictor), stepped(1.5)).raised("level_shift")
    feed(observations(stepped(1.5)[:156], backfill=True) + observations(stepped(1.5)[156:], first=156))
    assert [(a.period, a.onset) for a in feed.raised("level_shift")] == [(one_by_one[0].period, one_by_one[0].onset)]


def test_periods_that_arrive_out_of_order_are_watched_in_order(feed):
    values = stepped(1.5, 173)
    feed(observations(values[:156], backfill=True))
    live = observations(values[156:], first=156)
    feed(live[::2])
    feed(live[1::2])
    assert [(alert.period - START, alert.onset - START) for alert in feed.raised("level_shift")] == [(172, 170)]


def test_a_value_that_is_withdrawn_and_stated_again_counts_once(feed):
    values = stepped(2, 172)
    after_backfill(feed, values)
    feed(observations([np.nan] * 3, first=169, stamp=2))
    feed(observations([2 * values[169]], first=169, stamp=3))
    feed(observations(values[169:], first=169, stamp=4))
    assert feed.raised("level_shift") == []


def test_a_sharp_peak_that_comes_every_year_is_no_level_shift(feed):
    values = seasonal(312)
    values[np.isin(np.arange(312) % 52, [46, 47, 48])] *= 3
    assert after_backfill(feed, values, history=208).raised("level_shift") == []


def test_a_step_from_zero_is_a_level_shift(feed):
    (alert,) = after_backfill(feed, [*[0] * 170, *[50] * 10]).raised("level_shift")
    assert (alert.onset - START, alert.magnitude) == (170, 1)


@pytest.mark.parametrize("spike", [1, 3, 100])
def test_the_season_and_a_single_spike_are_no_level_shift(feed, spike):
    values = seasonal(260)
    values[180] *= spike
    assert after_backfill(feed, values).raised("level_shift") == []


def test_a_flat_series_raises_nothing(feed):
    assert after_backfill(feed, seasonal(260)).alerts == []


def rising(weeks):
    return seasonal(weeks) * np.exp(0.006 * np.maximum(np.arange(weeks) - 130, 0))


def test_a_rise_is_one_emerging_episode_and_a_second_rise_another(feed):
    rise = np.clip(np.arange(400) - 160, 0, 50) + np.clip(np.arange(400) - 330, 0, 50)
    after_backfill(feed, seasonal(400) * np.exp(0.008 * rise))
    first, second = feed.raised("emerging")
    assert 160 < first.period - START < 210 < 330 < second.period - START
    assert first.onset <= first.period
    assert first.magnitude > 0.05
    assert first.probability >= 0.7
    assert f"{first.magnitude:.0%} above a year earlier" in first.message


def test_backfill_raises_nothing_and_the_first_live_period_raises_what_holds(feed):
    values = rising(200) * stepped(1.5, 200) / seasonal(200)
    for observation in observations(values[:199], backfill=True):
        feed([observation])
    feed([], resend=True)
    assert (feed.alerts, feed.state.active) == ([], [])
    feed.weekly(values[199:], first=199)
    assert [(alert.kind, alert.period) for alert in feed.alerts] == [("emerging", START + 199)]


def test_a_revision_that_is_taken_back_does_not_raise_the_episode_again(feed):
    values = rising(200)
    after_backfill(feed, values, history=199)
    feed(observations(values[180:] / 2, first=180, stamp=2))
    assert "emerging" not in feed.state.active
    feed(observations(values[180:], first=180, stamp=3))
    assert "emerging" in feed.state.active
    assert len(feed.raised("emerging")) == 1


def test_a_replayed_delete_does_not_end_an_episode_that_began_after_it(feed):
    values = rising(201)
    batch = [Observation("boots", 1, delete=True), *observations(values[:199], stamp=2, backfill=True)]
    for _ in range(2):
        feed(batch + observations(values[199:200], first=199, stamp=2))
    feed(observations(values[200:], first=200, stamp=3))
    assert (len(feed.raised("emerging")), feed.state.revision) == (1, 2)


def test_a_series_that_is_warming_up_raises_nothing(feed):
    assert feed.weekly([*[10] * 20, *np.arange(100, 131)]).alerts == []
