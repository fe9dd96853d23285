"""The pairs of a matrix share their EM steps, which must not show in the results."""

from dataclasses import replace

import numpy as np
import pytest

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.columns.column import Column
from lightning_gmmmi.estimators.dispatch import estimate_pair, estimating_pair
from lightning_gmmmi.mixture.pausing import run_together
from lightning_gmmmi.sampling.design import SamplingDesign

CONFIG = GMMMIConfig()
SHARED = SamplingDesign.of(1500, CONFIG, 0), CONFIG


@pytest.fixture
def bent(rng):
    x, noise = rng.normal(size=(2, 1500, 3))
    return x, np.stack([x[:, 0] ** 2, np.sin(2 * x[:, 1]), abs(x[:, 2])], 1) + noise / 4


def test_with_the_same_random_starts_they_agree_to_a_tenth_of_the_error_bar(bent):
    x, y = bent
    pairs = [(Column(a, (0, 0)), Column(b, (0, 1))) for a, b in zip(x.T, y.T, strict=True)]
    together = run_together([estimating_pair(*pair, *SHARED) for pair in pairs])
    for pair, found in zip(pairs, together, strict=True):
        alone = estimate_pair(*pair, *SHARED)
        assert found.n_components == alone.n_components > 1
        assert found.mean == pytest.approx(alone.mean, abs=alone.std.item() / 10)


def test_pairs_that_are_fitted_together_get_what_they_would_alone(bent):
    x, y = bent
    matrix = mi_matrix(x, y, n_workers=0)
    for index in range(3):
        together, alone = matrix[index, index], estimate_mi(x[:, index], y[:, index])
        assert together.mean == pytest.approx(alone.mean, abs=alone.std / 2)
        assert together.n_components > 1


def test_a_search_that_fails_takes_no_other_with_it(rng):
    x, noise = rng.normal(size=(2, 1500))
    pair = Column(x, (0, 0)), Column(x**2 + noise / 4, (0, 1))

    def broken():
        search = next(estimating_pair(*pair, *SHARED))
        yield replace(search, folds=[each[:5] for each in search.folds])

    failed, sound = run_together([broken(), estimating_pair(*pair, *SHARED)])
    assert isinstance(failed, RuntimeError)
    assert sound.mean == estimate_pair(*pair, *SHARED).mean
