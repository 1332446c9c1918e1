"""Summaries of matrices with a column for each series, against numpy's own."""

import numpy as np
import pytest

from hybridcast_online import columns

pytestmark = pytest.mark.filterwarnings("ignore:Mean of empty slice", "ignore:All-NaN slice")


def matrix(gaps):
    random = np.random.default_rng(0)
    values = random.normal(size=(61, 45)).astype(np.float32)
    if gaps:
        values[random.random(values.shape) < 0.2] = values[:40, 3] = values[:, 4] = np.nan
        values[:, 0] = random.normal(size=61)
    return values


@pytest.mark.parametrize("gaps", [False, True])
def test_blocks_count_back_from_the_newest_period_and_skip_gaps(gaps):
    values = matrix(gaps)
    blocks = values[-1:], values[-5:-1], values[-30:-5], values[:-30], values[:0]
    expected = [np.nanmean(block, axis=0) for block in blocks]
    np.testing.assert_allclose(columns.block_means(values, [0, 1, 5, 30, 70]), expected, atol=1e-6)


def test_quantiles_are_the_values_at_the_nearest_ranks():
    values, shares = matrix(gaps=True), [0, 0.1, 0.75, 1]
    expected = np.nanquantile(values, shares, axis=0, method="nearest")
    np.testing.assert_array_equal(columns.quantiles(values, shares), expected)


def test_only_gaps_are_zeroed():
    values = np.array([[np.nan, -np.nan, -1.5, np.inf, 1e-40]], np.float32)
    np.testing.assert_array_equal(columns.zeroed(values), np.where(np.isnan(values), 0, values))


def test_a_column_gets_the_same_mean_to_the_last_bit_alone_and_beside_gaps():
    values = matrix(gaps=True)
    alone = [columns.mean(column[:, None].copy())[0] for column in values.T]
    np.testing.assert_array_equal(alone, columns.mean(values))
