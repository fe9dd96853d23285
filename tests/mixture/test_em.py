import warnings
from itertools import pairwise

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal
from sklearn.mixture import GaussianMixture

from lightning_gmmmi.mixture.binning import averages, bin_sample
from lightning_gmmmi.mixture.em import EMSettings, fit
from lightning_gmmmi.mixture.gaussians import Mixture, concatenate, features


def blobs(n_dims, seed=0, n_rows=600):
    rng = np.random.default_rng(seed)
    centres = 2 * rng.normal(size=(3, n_dims))
    points = centres[rng.integers(3, size=n_rows)] + rng.normal(size=(n_rows, n_dims))
    covariances = torch.eye(n_dims).double().repeat(1, 3, 1, 1)
    start = Mixture(torch.ones(1, 3).double() / 3, torch.tensor(points[None, :3]), covariances)
    return torch.tensor(points.T.copy()), start


def run(points, start, weights=None, **settings):
    weights = torch.ones(len(start), points.shape[1]).double() if weights is None else weights
    defaults = {"tol": 0.0, "max_iter": 20, "ridge": 1e-6}
    return fit(start, features(points), weights, EMSettings(**defaults | settings))


@pytest.mark.parametrize("n_dims", [1, 2, 3])
@pytest.mark.parametrize(("tol", "max_iter"), [(0.0, 15), (1e-3, 500)])
def test_agrees_with_scikit_learn_from_the_same_start(n_dims, tol, max_iter):
    points, start = blobs(n_dims)
    ours = run(points, start, tol=tol, max_iter=max_iter)
    theirs = GaussianMixture(
        3,
        tol=tol,
        max_iter=max_iter,
        weights_init=start.weights[0].numpy(),
        means_init=start.means[0].numpy(),
        precisions_init=start.covariances[0].numpy(),
    )
    with warnings.catch_warnings(action="ignore"):
        theirs.fit(points.T.numpy())
    np.testing.assert_allclose(ours.mixture.weights[0], theirs.weights_, atol=1e-4)
    np.testing.assert_allclose(ours.mixture.means[0], theirs.means_, atol=1e-3)
    np.testing.assert_allclose(ours.mixture.covariances[0], theirs.covariances_, atol=1e-3)
    assert ours.log_likelihood.item() == pytest.approx(theirs.lower_bound_, abs=1e-4)
    assert ours.converged.item() == theirs.converged_


@given(seed=st.integers(0, 1000), n_dims=st.integers(1, 3), accelerate=st.booleans())
def test_never_lowers_the_likelihood(seed, n_dims, accelerate):
    points, start = blobs(n_dims, seed, 200)
    fits = [run(points, start, max_iter=n, accelerate=accelerate) for n in (1, 4, 7, 13)]
    likelihoods = [each.mixture.log_prob(points).mean() for each in fits]
    assert all(later > earlier - 1e-4 for earlier, later in pairwise(likelihoods))


def test_a_weight_is_a_repeated_row_and_the_batch_does_not_matter(rng):
    points, start = blobs(2)
    counts = rng.poisson(1, (3, points.shape[1]))
    together = run(points, concatenate([start] * 3), torch.tensor(counts).double(), tol=1e-3)
    for index, row in enumerate(counts):
        alone = run(points.repeat_interleave(torch.tensor(row), 1), start, tol=1e-3)
        np.testing.assert_allclose(together.mixture.means[index], alone.mixture.means[0], atol=1e-3)


@pytest.mark.parametrize("width", [1.0, 1e-8])
def test_densities_match_scipy_for_narrow_components_and_far_points(width):
    _, start = blobs(2)
    mixture = Mixture(start.weights, start.means, start.covariances * width)
    near = start.means[0].numpy() + width**0.5
    points = np.vstack([near, [[300.0, -200.0]]])
    parts = [multivariate_normal(mean, width * np.eye(2)).logpdf(points) for mean in start.means[0]]
    expected = logsumexp(parts, 0) - np.log(3)
    np.testing.assert_allclose(mixture.log_prob(torch.tensor(points.T))[0], expected, rtol=1e-4)


@given(seed=st.integers(0, 1000), n_dims=st.integers(1, 2), max_cells=st.integers(16, 300))
def test_cells_keep_the_moments_exactly(seed, n_dims, max_cells):
    points, _ = blobs(n_dims, seed)
    bins = bin_sample(points, max_cells)
    means, counts = averages(bins.sums(points)[0])
    assert bins.n_bins <= 1.3 * max_cells
    np.testing.assert_allclose(means @ counts, features(points).sum(1), atol=1e-8)


def test_no_cell_straddles_the_gap_between_clusters(rng):
    cluster = rng.integers(7, size=3000)
    bins = bin_sample(torch.tensor(cluster + 0.01 * rng.normal(size=(1, 3000))), 100)
    assert len(set(zip(bins.of_row.tolist(), cluster, strict=True))) == bins.n_bins


@pytest.mark.parametrize("max_iter", [1, 2, 20])
def test_a_component_that_falls_on_one_row_stays_a_gaussian(rng, max_iter):
    n_fits = 50
    points = torch.tensor(rng.normal(size=(n_fits, 2, 30)))
    points[..., 0] += 6
    means = torch.stack([points[..., 1:].mean(2), points[..., 0]], 1)
    covariances = torch.eye(2).double() * torch.tensor([1, 0.05])[:, None, None]
    start = Mixture(torch.ones(n_fits, 2).double() / 2, means, covariances.repeat(n_fits, 1, 1, 1))
    found = run(points, start, torch.ones(n_fits, 30).double(), ridge=0.0, max_iter=max_iter)
    assert torch.linalg.eigvalsh(found.mixture.covariances).min() > 0
    assert found.log_likelihood.isfinite().all()
