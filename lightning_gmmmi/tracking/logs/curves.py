"""The pairs that are logged as scalars: all of a small matrix, the strongest of a large one."""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ...results.evaluation import Evaluation
from ...results.mi_matrix import MIMatrix

MOST_CURVES = {"pairs": 150, "pairs_latent": 66}
NEW_CURVES_FOR_EACH_COLUMN = 3


def matrices_by_kind(evaluation: Evaluation) -> dict[str, MIMatrix]:
    named = {"pairs": evaluation.latent_factor, "pairs_latent": evaluation.latent_latent}
    return {kind: matrix for kind, matrix in named.items() if matrix is not None}


class Curves:
    """A pair keeps its curve for good, and a curve only ever shows that pair."""

    def __init__(self, listed: Iterable[Sequence[str]] = ()) -> None:
        # By kind and pair, the token of the evaluation with which the curve began.
        self.pairs: dict[str, dict[tuple[str, str], str]] = {kind: {} for kind in MOST_CURVES}
        for kind, latent, other, token in listed:
            self.pairs[kind][latent, other] = token

    def as_list(self) -> list[tuple[str, str, str, str]]:
        return [(kind, *pair, own[pair]) for kind, own in self.pairs.items() for pair in own]

    def of_tokens(self, tokens: Collection[str]) -> "Curves":
        """As if there had been no other evaluations."""
        return Curves(each for each in self.as_list() if each[-1] in tokens)

    def after(self, evaluation: Evaluation, token: str = "") -> "Curves":
        """With the pairs that get a curve by this evaluation."""
        curves = Curves(self.as_list())
        for kind, matrix in matrices_by_kind(evaluation).items():
            own, most = curves.pairs[kind], MOST_CURVES[kind]
            for i, j in _candidates(matrix, most)[:most]:
                if len(own) < most:
                    own.setdefault((matrix.latent_names[i], matrix.factor_names[j]), token)
        return curves


def _candidates(matrix: MIMatrix, most: int) -> np.ndarray:
    """(n, 2) rows and columns, in the order in which they get a curve."""
    entries = np.ones(matrix.shape, bool)
    entries = np.triu(entries, 1) if matrix.symmetric else entries
    if entries.sum() <= most:
        return np.argwhere(entries)
    held = np.where(entries & matrix.significant(0.999), matrix.mean, 0.0)
    cutoff = np.sort(held, 0)[-min(len(held), NEW_CURVES_FOR_EACH_COLUMN)]
    entries = (held > 0) & (held >= cutoff)
    return np.argwhere(entries)[np.argsort(-held[entries], kind="stable")]
