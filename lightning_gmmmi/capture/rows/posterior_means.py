"""The posterior means behind the latents that `collect_activations` hands out.

Every model is sampled with the same noise, so that steps compare. Between two models that noise
would pass for shared information, and two inactive latents would be a perfect match.
"""

import weakref
from typing import Any

import numpy as np

_means: dict[int, np.ndarray] = {}  # by the id of the latents, for as long as those exist


def remember_means(latents: np.ndarray, means: np.ndarray) -> None:
    _means[id(latents)] = means
    weakref.finalize(latents, _means.pop, id(latents), None)


def means_behind(latents: Any) -> Any:
    """Anything else as it is."""
    return _means.get(id(latents), latents)
