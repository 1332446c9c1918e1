import numpy as np
import pytest

from hybridcast_online import pooling
from hybridcast_online.arrays import since_first

pytestmark = pytest.mark.filterwarnings("ignore:All-NaN slice", "ignore:Mean of empty slice")


def with_gaps(*shape):
    random = np.random.default_rng(0)
    return np.where(random.random(shape) < 0.3, np.nan, random.normal(size=shape)).astype(np.float32)


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 8, 13, 14])
@pytest.mark.parametrize("series", [3, 300])
def test_a_median_skips_gaps_along_any_axis(series, length):
    values = with_gaps(series, length, 10)
    expected = np.nanmedian(values, axis=1)
    np.testing.assert_array_equal(pooling.median(values, axis=1), expected)
    np.testing.assert_array_equal(pooling.median(values.swapaxes(1, 2)), expected)


def test_a_mean_skips_gaps():
    values = with_gaps(200, 3)
    np.testing.assert_allclose(pooling.mean(values), np.nanmean(values, axis=1), atol=1e-6)


def test_what_has_begun_goes_on():
    mask = np.isnan(with_gaps(200, 3))
    np.testing.assert_array_equal(since_first(mask), np.logical_or.accumulate(mask, axis=1))
