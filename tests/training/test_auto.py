"""`auto` on one panel that holds ordinary series and every awkward shape, which it must not spoil for each other."""

import numpy as np
import pytest

from hybridcast_online.bands import HI95, LO95, POINT
from hybridcast_online.bundles.bundle import Bundle
from hybridcast_online.predictor import Predictor
from tests.attention import DRAWS, NAMES
from tests.samples import START, WEEKLY, Feed, bands, history, observations, seasonal, state
from training import trainer
from training.base import Run
from training.validation import holdout


def ending_together(values, name):
    series = state(values, name=name)
    series.counts = history(values, START + 300 - len(values))
    return series


@pytest.fixture(scope="module")
def auto():
    states = [ending_together(seasonal(240, at, noise=0.1), f"ordinary {at}") for at in range(10)]
    states += [ending_together(DRAWS[at][name].values, f"{name} {at}") for at in range(2) for name in NAMES]
    bundle = trainer.fit("auto", holdout.sample(states, WEEKLY)[0], WEEKLY, Run())
    return Predictor(WEEKLY, Bundle.parse(bundle.data))


def test_auto_tells_every_story_in_any_company_and_the_stream_agrees(auto):
    assert (auto.model, auto.bundle.manifest.panel_weight > 0) == ("auto", True)
    misses = {name: sum(not draw[name].is_told_by(bands(auto, draw[name].values)) for draw in DRAWS) for name in NAMES}
    assert {name: count for name, count in misses.items() if count > 1} == {}

    values = DRAWS[0]["steady"].values
    taught, untaught = bands(auto, values), bands(Predictor(WEEKLY, "pretrained"), values)
    assert not np.array_equal(taught[POINT], untaught[POINT])
    assert ((taught[HI95] - taught[LO95]) / (untaught[HI95] - untaught[LO95])).max() < 1.5

    feed = Feed(auto)
    feed(observations(values[:-5], backfill=True))
    np.testing.assert_allclose(feed.weekly(values[-5:], first=len(values) - 5).forecast.bands, taught, rtol=1e-5)
