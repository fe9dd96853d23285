import numpy as np
import pytest

from lightning_gmmmi import GMMMIConfig, fit_mixture


@pytest.fixture
def three_clusters(rng):
    centres = np.array([[0, 0], [8, 0], [3, 9]])
    return centres[rng.integers(3, size=900)] + rng.normal(size=(900, 2))


@pytest.mark.parametrize("criterion", ["validation", "aic", "bic"])
@pytest.mark.parametrize("init", ["split", "kmeans", "randomized_kmeans", "random"])
def test_every_option_finds_three_clusters(three_clusters, init, criterion):
    config = GMMMIConfig.paper(
        init=init, criterion=criterion, min_improvement=0.01, max_iter=300, n_inits=3, patience=2
    )
    mixture = fit_mixture(three_clusters, config=config)
    assert mixture.n_components == 3
    np.testing.assert_allclose(sorted(mixture.means[:, 0]), [0, 3, 8], atol=0.2)


def test_patience_maximum_and_a_fixed_number_bound_the_search(three_clusters):
    def tried(**options):
        config = GMMMIConfig.paper(init="kmeans", criterion="bic", max_iter=50, **options)
        return list(fit_mixture(three_clusters, config=config).scores)

    assert tried(patience=1) == [1, 2, 3, 4]
    assert tried(patience=3) == [1, 2, 3, 4, 5, 6]
    assert tried(max_components=2) == [1, 2]
    assert tried(n_components=5) == [5]
    assert fit_mixture(three_clusters, config=GMMMIConfig(n_components=5)).n_components == 5


@pytest.mark.parametrize(("criterion", "price"), [("aic", 2), ("bic", np.log(900))])
def test_criteria_follow_the_papers_formulas(three_clusters, criterion, price):
    mixture = fit_mixture(three_clusters, config=GMMMIConfig(criterion=criterion, n_components=3))
    expected = price * 17 - 2 * mixture.log_prob(three_clusters).sum()
    assert -2 * 900 * mixture.scores[3] == pytest.approx(expected, abs=0.5)


def test_the_fitted_mixture_is_a_density_in_the_units_of_the_data(rng):
    x = 1e4 + 50 * rng.gamma(2, size=2000)
    mixture = fit_mixture(x)
    grid = np.linspace(9000, 12_000, 3001)
    assert np.exp(mixture.log_prob(grid)).sum() == pytest.approx(1, abs=1e-3)
    assert mixture.weights @ mixture.means[:, 0] == pytest.approx(x.mean())
    assert mixture.plot().axes[0].lines


def test_its_plot_has_an_ellipse_for_each_component(three_clusters):
    mixture = fit_mixture(*three_clusters.T)
    assert len(mixture.plot().axes[0].lines) == mixture.n_components
