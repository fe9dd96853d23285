"""The single numbers of an evaluation, by the names under which runs are compared."""

import re

from .estimate import Estimate
from .findings import Findings, scores_with_counts
from .usage import ACTIVE_LATENTS

LOWER_IS_BETTER = ("latent_latent_mean", "total_correlation")
IN_UNIT_OF_MI = LOWER_IS_BETTER  # the other scores lie between 0 and 1
SCORE_MEANINGS = {
    "mig": "Does one latent hold each factor, far ahead of the next?",
    "mig_sup": "Does each latent hold one factor, far ahead of the next?",
    "dcimig": "Does each factor have a latent that holds it and little else?",
    "modularity": "Does each latent keep to one factor, however little it holds?",
    "disentanglement": "Does each latent keep to one factor? Strong latents count for more.",
    "completeness": "Does each factor keep to one latent? Strong factors count for more.",
    "infom": "Does each latent keep to one factor? All that hold any count alike.",
    "infoc": "Does each factor keep to one latent? All factors count alike.",
    "informativeness": "What share of each factor do all latents together hold?",
    "total_correlation": "How much do the latents repeat each other, all together?",
    "latent_latent_mean": "How much do two latents share, on average?",
    ACTIVE_LATENTS: "How many latents depend on the input?",
}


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


def score_of(name: str) -> str:
    """Without its layer; empty for a `joint`."""
    return "" if factor_of(name) is not None else name.rpartition("/")[2]


def direction_of(name: str) -> int:
    """1 if more of it is better, -1 if less is, and 0 if neither."""
    score = score_of(name)
    return 0 if score == ACTIVE_LATENTS else -1 if score in LOWER_IS_BETTER else 1
