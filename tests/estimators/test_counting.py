"""The estimator's small parts, against naive versions and closed forms."""

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.special import digamma

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.columns.column import Column
from lightning_gmmmi.columns.levels import sorted_rows
from lightning_gmmmi.estimators.contingency import pointwise_mi_of_table
from lightning_gmmmi.estimators.pairwise.spacings import Spacings
from lightning_gmmmi.mixture.conditionals import conditional_of_last
from lightning_gmmmi.mixture.gaussians import Mixture
from lightning_gmmmi.sampling.groups import Groups


def cuts_of(quantiles, depth, trimmed=False):
    sizes = np.array([len(quantiles)])
    groups = Groups(np.arange(len(quantiles)))
    return Spacings(quantiles, np.argsort(quantiles), sizes, groups, trimmed).cut(depth)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("odd", [0.0, -0.0, 1.0, np.nan, np.inf, -np.inf])
def test_sorted_rows_is_an_argsort_whatever_the_values(dtype, odd, rng):
    values = rng.normal(size=300).astype(dtype).astype(float)
    values[rng.random(300) < 0.2] = odd
    rows = sorted_rows(values)
    np.testing.assert_array_equal(np.sort(rows), np.arange(300))
    np.testing.assert_array_equal(values[rows], np.sort(values))


def test_the_first_pass_finds_codes_by_a_partner_with_gaps(rng):
    codes = rng.integers(40, size=2000)
    factor = (rng.normal(size=40)[codes] + 0.3 * rng.normal(size=2000)).astype(np.float32)
    with_gaps = np.where(rng.random(2000) < 0.1, np.nan, factor)
    whole, partly = (
        mi_matrix(codes * 0.5, each, config=GMMMIConfig(max_fits=0))[0, 0]
        for each in (factor, with_gaps)
    )
    assert whole.mean > 0.8
    assert partly.mean == pytest.approx(whole.mean, abs=0.05)


def test_spacings_agree_with_a_naive_version(rng):
    quantiles = rng.beta(2, 3, 63)
    widths = np.diff(np.concatenate([[0], np.sort(quantiles), [1]])[::8])
    expected = digamma(8) - digamma(64) - np.log(widths)
    np.testing.assert_allclose(cuts_of(quantiles, 3).log_densities, expected)


@pytest.mark.parametrize("depth", [2, 6])
def test_uniform_quantiles_gain_nothing_and_scatter_as_their_degrees_of_freedom_say(depth, rng):
    cuts = [cuts_of(rng.random(200), depth) for _ in range(2000)]
    gains, error = np.array([each.gains[-1] for each in cuts]), np.sqrt(cuts[0].dofs[-1] / 2)
    assert gains.mean() == pytest.approx(0, abs=0.08 * error)
    assert gains.std() == pytest.approx(error, rel=0.08)


@pytest.mark.parametrize("likeness", [0.0, 0.7, 1.0])
@pytest.mark.parametrize("unevenness", [0, 1])
def test_uniform_quantiles_in_groups_gain_nothing_at_any_depth(likeness, unevenness, rng):
    gains = []
    for _ in range(40):
        ids = np.arange(600).repeat(np.ceil(4 * rng.lognormal(0, unevenness, 600)).astype(int))
        shared, own = rng.normal(size=600)[ids], rng.normal(size=len(ids))
        quantiles = stats.norm.cdf(likeness**0.5 * shared + (1 - likeness) ** 0.5 * own)
        order, sizes = np.argsort(quantiles), np.array([len(ids)])
        cuts = Spacings(quantiles, order, sizes, Groups(ids[order]), False).cut(10)
        gains.append(cuts.gains / len(ids))
    assert abs(np.mean(gains, 0)).max() < 0.008


def test_trimming_sees_an_edge_whole(rng):
    gains = [cuts_of(rng.uniform(0.25, 0.75, 50), 1, trimmed=True).gains[1] for _ in range(500)]
    assert np.mean(gains) / 50 == pytest.approx(np.log(2), abs=0.005)


def test_a_mixtures_conditional_agrees_with_its_joint(rng):
    covariances = [[[1, 0.8], [0.8, 1]], [[0.5, -0.2], [-0.2, 2]]]
    parts = [0.3, 0.7], [[0, 1], [1, -1]], covariances
    mixture = Mixture(*(torch.tensor([part], dtype=torch.float64) for part in parts))
    y = np.linspace(-12, 12, 4001)
    log_density, quantiles = conditional_of_last(mixture, np.full_like(y, 0.4), y)
    joint = sum(
        weight * stats.multivariate_normal(mean, covariance).pdf(np.c_[np.full_like(y, 0.4), y])
        for weight, mean, covariance in zip(*parts, strict=True)
    )
    np.testing.assert_allclose(np.exp(log_density), joint / np.trapezoid(joint, y), atol=1e-9)
    np.testing.assert_allclose(quantiles, (joint.cumsum() - joint / 2) / joint.sum(), atol=1e-5)


@pytest.mark.parametrize(
    ("shape", "n_rows"),
    [((256, 10), 1500), ((40, 40), 1500), ((500, 2), 1500), ((700, 700), 10_000)],
)
@pytest.mark.parametrize("n_copies", [1, 4])
def test_a_sparse_table_of_independent_classes_holds_nothing(shape, n_rows, n_copies, rng):
    def draw(count):
        return np.unique(rng.integers(count, size=n_rows), return_inverse=True)[1]

    rows = np.arange(n_rows).repeat(n_copies)
    tables = ([draw(count)[rows] for count in shape] for _ in range(20))
    found = [pointwise_mi_of_table(*table, Groups(rows)) for table in tables]
    assert np.mean([each.mean for each in found]) == pytest.approx(0, abs=0.012)


def test_point_masses_intervals_and_modes(rng):
    values = rng.normal(size=5000)
    levels = Column(np.minimum(values - values.clip(-0.5, 0.5), 1), (0, 0)).levels
    assert levels.values[levels.is_mass].tolist() == [0, 1]
    assert levels.intervals[-1] == 3
    assert not Column(values.round(2), (0, 0)).levels.is_mass.any()
    clustered = rng.integers(7, size=5000) + 0.1 * values
    assert [Column(each, (0, 0)).n_modes for each in (values, np.exp(values), clustered)] == [
        1,
        1,
        7,
    ]


def test_classes_that_bins_resolve_need_no_search(rng):
    labels = rng.integers(4, size=20_000)
    x = labels + rng.exponential(size=20_000)
    counted = estimate_mi(x, labels, categorical=True)
    searched = estimate_mi(x, labels, categorical=True, config=GMMMIConfig(screen=False))
    assert counted.n_components == 1 < searched.n_components
    assert counted.mean == pytest.approx(searched.mean, abs=searched.std)
