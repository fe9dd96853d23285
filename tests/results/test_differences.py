import math

import differences
import numpy as np
import pytest
import toys
from hypothesis import given
from hypothesis import strategies as st

from lightning_gmmmi import (
    Difference,
    Estimate,
    GMMMIConfig,
    LatentMITracker,
    estimate_mi,
    load_history,
)


@pytest.mark.parametrize("name", list(differences.CASES)[:5])
@pytest.mark.study(n_seeds=30)
def test_the_interval_of_a_difference_holds_the_truth(name, seeds):
    error, std, covered, paired = np.array([differences.trial(name, s) for s in seeds]).T
    assert abs(error[0]) < 3 * std[0]
    if len(seeds) > 1:
        assert covered.mean() >= 0.85
        assert std.mean() < 3 * math.sqrt(np.mean(error**2))
    assert set(paired) == {"not paired" not in name}


def test_pairing_narrows_the_error_bar_and_needs_the_same_resamples(rng):
    y, noise, more = rng.normal(size=(3, 2000))
    a, b = estimate_mi(y + noise, y), estimate_mi(y + noise + more / 10, y)
    assert (a - b).std < 0.6 * math.hypot(a.std, b.std)
    apart = a - estimate_mi(y + noise + more / 10, y, seed=1)
    assert not apart.paired
    assert apart.std == pytest.approx(math.hypot(a.std, b.std), rel=0.15)
    assert ((a - a).mean, (a - a).std) == (0, pytest.approx(0, abs=1e-8))
    assert (b - a).interval() == pytest.approx([-end for end in (a - b).interval()[::-1]])


def test_steps_are_paired_also_after_they_were_stored(rng):
    size, noise = rng.normal(size=(400, 1)), rng.normal(size=(400, 20))
    with LatentMITracker("run", n_workers=0, latent_latent=False) as tracker:
        for step in (1, 2):
            tracker.update(noise + step * size / 10, size)
            tracker.evaluate(step)
    early, late = load_history("run")
    gain = late.joint["f0"] - early.joint["f0"]
    assert gain == tracker.history[1].joint["f0"] - tracker.history[0].joint["f0"]
    assert (gain.paired, gain.interval()[0] > 0) == (True, True)
    assert gain.flags == ("difference_of_lower_bounds",)
    assert (late.scores["mig"] - early.scores["mig"]).paired
    assert (late.latent_factor[0, 0] - early.latent_factor[1, 0]).paired


def test_results_of_an_earlier_release_count_as_independent():
    early, late = load_history(toys.ROOT / "tests" / "stored" / "version_1")
    assert not (late.latent_factor[0, 0] - early.latent_factor[0, 0]).paired


def test_units_must_agree(rng):
    x, y = rng.normal(size=(2, 100))
    with pytest.raises(ValueError, match="nat and the other in bit"):
        estimate_mi(x, y) - estimate_mi(x, y, config=GMMMIConfig(unit="bit"))


@given(st.integers(0, 99), st.floats(0, 5), st.floats(0, 5), st.booleans())
def test_the_error_lies_between_the_gap_and_the_sum_of_the_errors(seed, first, second, paired):
    draws = np.random.default_rng(seed).normal(size=(2, 50)).cumsum(0)
    a, b = (
        Estimate(mean=1.0, std=std, samples=own, _rows=(1,) * paired)
        for std, own in zip((first, second), draws, strict=True)
    )
    assert isinstance(a - b, Difference)
    assert abs(first - second) - 1e-9 <= (a - b).std <= first + second + 1e-9
