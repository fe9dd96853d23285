import numpy as np
import pytest
from scipy.stats import rankdata

from lightning_gmmmi.results.findings import SampledColumns
from lightning_gmmmi.results.sample_levels import from_levels, to_levels


def through_levels(column, n_columns, n_classes=0):
    names = tuple(map(str, range(n_columns)))
    classes = {"0": tuple(map(str, range(n_classes)))} if n_classes else {}
    values = np.tile(np.float32(column), (n_columns, 1))
    return from_levels(*to_levels(SampledColumns(values, names, (False,) * n_columns, classes)))[0]


@pytest.mark.parametrize("n_columns", [1, 100])
@pytest.mark.parametrize("shape", [np.positive, np.exp, np.sinh, lambda z: 1e37 * z, np.negative])
def test_values_keep_their_place_on_a_linear_and_on_a_rank_axis(rng, n_columns, shape):
    values = shape(3 * rng.normal(size=1000))
    found = through_levels(values, n_columns)
    assert np.abs(found - values).max() < np.ptp(values) / 230
    assert np.abs(rankdata(found) - rankdata(values)).mean() < 4


def test_point_masses_constants_and_gaps_are_kept(rng):
    values = np.r_[rng.normal(size=100).clip(0), np.nan]
    found = through_levels(values, 100)
    assert (found[values == 0] == 0).all()
    assert np.flatnonzero(np.isnan(found)).tolist() == [100]
    assert through_levels([2.5] * 3, 100).tolist() == [2.5] * 3
    assert np.isnan(through_levels([np.nan, np.inf], 100)).all()


@pytest.mark.parametrize("n_classes", [2, 64, 65, 5000])
def test_classes_round_to_their_numbers(rng, n_classes):
    classes = rng.integers(n_classes, size=1000)
    np.testing.assert_array_equal(through_levels(classes, 100, n_classes).round(), classes)
