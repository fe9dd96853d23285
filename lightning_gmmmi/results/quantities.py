"""The single numbers of an evaluation, by the names under which runs are compared."""

import re

from .estimate import Estimate
from .findings import Findings, scores_with_counts
from .usage import ACTIVE_LATENTS

LOWER_IS_BETTER = ("latent_latent_mean", "total_correlation")


def quantities_of(evaluation: Findings) -> dict[str, Estimate]:
    """Its scores and `joint`; of each layer, only `joint` if it has it."""
    named = scores_with_counts(evaluation) | joint_by_key(evaluation)
    for name, layer in evaluation.layers.items():
        own = joint_by_key(layer) or layer.scores
        named |= {f"layers/{name}/{key}": each for key, each in own.items()}
    return named


def joint_by_key(evaluation: Findings) -> dict[str, Estimate]:
    return {f"joint/{factor}": each for factor, each in evaluation.joint.items()}


def factor_of(name: str) -> str | None:
    """If it is that of a `joint`."""
    found = re.fullmatch(r"(layers/.+?/)?joint/(.*)", name, re.DOTALL)
    return found[2] if found else None


def direction_of(name: str) -> int:
    """1 if more of it is better, -1 if less is, and 0 if neither."""
    score = "" if factor_of(name) is not None else name.rpartition("/")[2]
    return 0 if score == ACTIVE_LATENTS else -1 if score in LOWER_IS_BETTER else 1
