from dataclasses import replace

import numpy as np
import pytest

from lightning_gmmmi import GMMMIConfig
from lightning_gmmmi.columns.column import Column
from lightning_gmmmi.estimators.dispatch import estimate_pair, estimating_pair
from lightning_gmmmi.mixture import pausing
from lightning_gmmmi.sampling.design import SamplingDesign

CONFIG = GMMMIConfig()
SHARED = SamplingDesign.of(1500, CONFIG, 0), CONFIG


@pytest.fixture
def pairs(rng):
    x, noise = rng.normal(size=(2, 3, 1500))
    y = np.stack([x[0] ** 2, np.sin(2 * x[1]), abs(x[2])]) + noise / 4
    return [(Column(a, (0, 0)), Column(b, (0, 1))) for a, b in zip(x, y, strict=True)]


def test_pairs_share_one_search_and_get_what_they_would_alone(pairs, monkeypatch):
    alone, sizes, select = [estimate_pair(*p, *SHARED) for p in pairs], [], pausing.select
    monkeypatch.setattr(pausing, "select", lambda each: sizes.append(len(each)) or select(each))
    together = pausing.run_together([estimating_pair(*pair, *SHARED) for pair in pairs])
    assert sizes[0] == 3
    for ours, own in zip(together, alone, strict=True):
        assert ours.n_components == own.n_components > 1
        assert ours.mean == pytest.approx(own.mean, abs=own.std.item() / 10)


def test_a_search_that_fails_takes_no_other_with_it(pairs):
    def broken():
        search = next(estimating_pair(*pairs[0], *SHARED))
        yield replace(search, folds=[each[:5] for each in search.folds])

    failed, sound = pausing.run_together([broken(), estimating_pair(*pairs[1], *SHARED)])
    assert isinstance(failed, RuntimeError)
    assert sound.mean == estimate_pair(*pairs[1], *SHARED).mean
