import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bwtrace.tables.order import median, quantile, quantiles, row_quantile

floats = st.lists(st.floats(-1e9, 1e9) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=40)
whole = st.lists(st.integers(-(10**12), 10**12), min_size=1, max_size=40)
shares = st.floats(0, 1) | st.sampled_from([0.0, 0.5, 1.0])


@given(floats | whole, shares)
def test_the_values_are_numpys(values, share):
    given_values = np.array(values)
    assert median(given_values) == np.median(values)
    assert quantile(given_values, share) == np.quantile(values, share)
    assert_array_equal(quantiles(given_values, share, 0.9), np.quantile(values, [share, 0.9]))
    assert given_values.tolist() == values


@given(st.integers(1, 30), shares)
def test_each_row_has_its_own(length, share):
    rows = np.random.default_rng(length).random((5, length))
    rows[2, 0] = np.nan
    assert_array_equal(row_quantile(rows, share), np.quantile(rows, share, axis=1))


@pytest.mark.parametrize("values", [[np.nan], [np.nan, 1, 2], [3, 1, np.nan, 2], [np.nan, np.nan, 1]])
def test_one_nan_spoils_all(values):
    assert np.isnan([median(values), *quantiles(values, 0, 0.3, 1)]).all()


def test_nothing_has_no_median():
    assert np.isnan(median([]))
