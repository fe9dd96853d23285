"""One found from several models' held-out pointwise MI."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...array_types import Floats
from ..pointwise import PointwiseMI
from .candidates import Candidates
from .mixture_ratios import Candidate
from .order_search import MOST_DIMENSIONS

STACKING_STEPS = 60
LARGEST = 50.0
SETTLED = 1.5  # sampling errors: a mixture with more systematic than this is still growing
NEGLIGIBLE = 0.003  # nat
FAR_BEHIND = 0.15  # nat
NARROW = 4  # columns, among which little can hide
NEARLY_ALL = 0.02  # nat below the entropy


def stacked(candidates: Sequence[Candidate]) -> Floats:
    """The log of the best average of their density ratios, and of 1 for independence.

    An average of true ratios is one, so the mean is still a lower bound, and never much below 0.
    """
    logs = np.stack([each.pointwise.numpy() for each in candidates])
    ratios = np.exp(np.nan_to_num(logs, nan=-LARGEST).clip(-LARGEST, LARGEST))
    ratios = np.vstack([np.ones(logs.shape[1]), ratios])
    weights = np.full(len(ratios), 1 / len(ratios))
    for _ in range(STACKING_STEPS):
        weights *= (ratios @ (1 / (weights @ ratios)) / logs.shape[1]) ** 2  # EM, at twice its pace
        weights /= weights.sum()
    return np.asarray(np.log(weights @ ratios))


def combined(tried: Candidates, entropy: float) -> PointwiseMI:
    """The mixture of all columns, less its bias, unless the other models find more than it does."""
    pointwise, best = stacked(tried.candidates), max(tried.candidates, key=lambda each: each.mean)
    # Choosing among the models on the very rows that score them gains about this much.
    choice = len(tried.candidates) / len(pointwise) / 2
    bound = PointwiseMI(pointwise, choice, best.n_components, ("lower_bound",))
    if tried.whole and tried.whole.shortfall and tried.whole.mean > bound.mean - FAR_BEHIND:
        shift, systematic = tried.whole.shortfall()
        own = tried.whole.pointwise.numpy() + shift
        whole = PointwiseMI(own, math.hypot(systematic, choice), tried.whole.n_components)
        has_settled = (
            tried.width <= MOST_DIMENSIONS and systematic < SETTLED * bound.error + NEGLIGIBLE
        )
        if has_settled and whole.mean > bound.mean - bound.error:
            found = whole if whole.mean > bound.mean else replace(whole, pointwise=pointwise)
            # A mixture rounds off what may be sharp. And to find nothing proves little.
            is_all = tried.looks_gaussian and found.n_components == 1
            is_all &= tried.width <= NARROW or found.mean > 2 * found.error
            bound = found if is_all else replace(found, flags=bound.flags)
        elif whole.mean - 2 * whole.systematic > bound.mean:
            bound = replace(whole, flags=bound.flags)
    room = max(0.0, entropy - bound.mean)  # MI cannot exceed it
    if bound.flags and room < max(2 * bound.error, NEARLY_ALL):
        return replace(bound, systematic=math.hypot(bound.systematic, room), flags=())
    return bound
