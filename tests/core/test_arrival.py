"""Seeded properties: the last forecast depends on what the records state, and not on how they arrive."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest

from hybridcast_online.predictor import Predictor
from hybridcast_online.series.ingest import Observation
from hybridcast_online.series.periods import Grid
from hybridcast_online.series.spec import Spec
from tests.samples import START, Feed, observations, seasonal
from tests.tiny import tiny_bundle

WINDOW = 130
SEEDS = range(30)


@pytest.fixture(scope="module")
def predictor():
    return Predictor(Spec.of(Grid(), window=WINDOW), tiny_bundle())


def timestamped(chance):
    """Counts and signals with gaps, revisions, withdrawals and tags, each with a second of its own."""
    weeks = chance.choice([5, 70, WINDOW, WINDOW + 1, 2 * WINDOW + 7])
    records = observations(seasonal(weeks, chance.randrange(999)) - chance.choice([0, 0, 90]))
    lead = chance.choice([-20, -1, 0, 1, 60])
    records += observations(seasonal(max(weeks + lead, 0), chance.randrange(999), 0.3), signal="influencers")
    records = [record for record in records if chance.random() < 0.95]
    for record in chance.choices(records, k=12) + records[-1:] + [other for other in records if not other.signal][-1:]:
        tags = None if record.signal else chance.choice([None, {"market": str(chance.random())}])
        records.append(replace(record, value=chance.choice([math.nan, 0, 3 * record.value]), tags=tags))
    if chance.random() < 0.3:  # The newest periods are stated after it, so the window ends where it did.
        records.insert(chance.randrange(len(records) - 2), Observation("boots", 0, delete=True))
    return [
        replace(record, timestamp=timestamp, backfill=chance.random() < 0.8)
        for timestamp, record in enumerate(records, 1)
    ]


def delivered(records, chance):
    """In batches: shuffled over partitions, some sent twice, and some batches replayed."""
    records = records + chance.choices(records, k=len(records) // 5)
    if chance.random() < 0.7:
        chance.shuffle(records)
    records = [replace(record, place=(chance.randrange(3), offset)) for offset, record in enumerate(records)]
    cuts = sorted(chance.choices(range(len(records)), k=chance.choice([0, 3, 12])))
    batches = [records[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]
    for at, batch in enumerate(batches):
        yield batch
        if chance.random() < 0.2:
            yield chance.choice(batches[: at + 1])


def fed(predictor, batches):
    feed = Feed(predictor)
    for batch in batches:
        feed(batch)
    return feed


def assert_same(one, other):
    assert one.state.tags == other.state.tags
    assert (one.forecast is None) == (other.forecast is None)
    if one.forecast:
        assert (one.forecast.as_of, one.forecast.warm) == (other.forecast.as_of, other.forecast.warm)
        np.testing.assert_allclose(one.forecast.bands, other.forecast.bands, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_order_batching_and_repetition_gives_the_same_forecast(predictor, seed):
    chance = random.Random(seed)
    records = timestamped(chance)
    in_order = fed(predictor, [records])
    for _ in range(2):
        assert_same(fed(predictor, delivered(records, chance)), in_order)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_revised_series_equals_one_that_had_the_right_values_from_the_start(predictor, seed):
    chance, last = random.Random(seed), {}
    for record in (records := timestamped(chance)):
        last = {} if record.delete else last | {(record.signal, record.period): record}
    revised = fed(predictor, delivered(records, chance))
    right = [replace(record, timestamp=1, tags=revised.state.tags) for record in last.values()]
    assert_same(revised, fed(predictor, [sorted(right, key=lambda record: record.period)]))


@pytest.mark.parametrize("weeks", range(2 * WINDOW, 2 * WINDOW + 13, 3))
def test_a_quarter_of_later_periods_without_counts_changes_nothing_also_past_the_window(predictor, weeks):
    signal = seasonal(weeks + 13, 1, 0.3)
    history = observations(seasonal(weeks)) + observations(signal[:weeks], signal="influencers")
    later = observations([math.nan] * 13, weeks) + observations(signal[weeks:], weeks, signal="influencers")
    assert_same(fed(predictor, [history + later]), fed(predictor, [history]))


def test_a_signal_without_counts_is_kept_and_emits_nothing(predictor):
    feed = Feed(predictor)
    assert not feed(observations([1, 2], signal="influencers")).emit
    assert list(feed.state.signals["influencers"].observed()) == [START, START + 1]
