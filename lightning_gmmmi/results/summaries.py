"""A matrix in brief, beside its heatmap: who holds what, and MI against radius."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..drawing.band import Band
from .estimate import MIEstimate, estimate_text, format_value
from .given import given_text
from .mi_matrix import MIMatrix, best_latents, entry_text, flag_note, shown_entries

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def holders_markdown(matrix: MIMatrix, joint: Mapping[str, MIEstimate]) -> str:
    """For each factor, the two latents that hold the most of it, and what all hold together."""

    def text(entry: str) -> str:
        return "".join(c if c.isalnum() or c == " " else f"&#{ord(c)};" for c in entry)

    lines = [f"factor | best latent | MI ({matrix.unit}) | next latent | MI", "---|---|---|---|---"]
    lines = [f"{lines[0]} | all latents", f"{lines[1]}|---"] if joint else lines
    for j in shown_entries(matrix)[1]:
        entries = [matrix.factor_names[j]]
        for i in best_latents(matrix, j):
            entries += [matrix.latent_names[i], entry_text(matrix, i, j)]
        together = [estimate_text(joint[entries[0]])] if joint else []
        lines.append(" | ".join(map(text, [*entries, *["none", "-"] * 2][:5] + together)))
    given = [text(f"All MI is {given_text(matrix.given)}."), ""] if matrix.given else []
    return "\n".join([*given, *lines, "", text(flag_note(matrix))])


def traversal_labels(matrix: MIMatrix) -> list[str]:
    """For each latent, the factor with which it shares the most MI."""
    held = np.where(matrix.significant(0.999), matrix.mean, 0.0)
    labels = []
    for i, (latent, j) in enumerate(zip(matrix.latent_names, held.argmax(1), strict=True)):
        value = f"{format_value(matrix.mean[i, j], matrix.std[i, j])} {matrix.unit}"
        labels.append(
            f"{latent}: {matrix.factor_names[j]}\n{value}" if held[i, j] else f"{latent}: no factor"
        )
    return labels


def radial_figure(matrix: MIMatrix, radii: np.ndarray | None) -> "Figure":
    """Each latent's MI, with its 95% band, against the radius of each factor's bin."""
    from ..drawing.profile_figure import plot_profile

    positions = 1 + np.arange(matrix.shape[1]) if radii is None else radii
    low, high = matrix.interval()
    bands = [
        Band(matrix.latent_names[i], i, positions, matrix.mean[i], low[i], high[i])
        for i in shown_entries(matrix)[0]
    ]
    return plot_profile(bands, matrix.unit, in_bins=radii is None)
