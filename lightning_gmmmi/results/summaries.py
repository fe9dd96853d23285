"""A matrix in brief, beside its heatmap: who holds what."""

from collections.abc import Collection, Mapping

import numpy as np

from .estimate import MIEstimate, estimate_text, format_value
from .given import given_text
from .matrix_grid import best_latents, entry_text, flag_note, shown_entries
from .mi_matrix import MIMatrix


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
    note = flag_note(matrix.flag_bits[np.ix_(*shown_entries(matrix))])
    return "\n".join([*given, *lines, "", text(note)])


def traversal_labels(matrix: MIMatrix, inactive: Collection[str] = ()) -> list[str]:
    """For each latent, the factor with which it shares the most MI."""
    held = np.where(matrix.significant(0.999), matrix.mean, 0.0)
    labels = []
    for i, (latent, j) in enumerate(zip(matrix.latent_names, held.argmax(1), strict=True)):
        value = f"{format_value(matrix.mean[i, j], matrix.std[i, j])} {matrix.unit}"
        what = f"{matrix.factor_names[j]}\n{value}" if held[i, j] else "no factor"
        labels.append(f"{latent}: {'inactive' if latent in inactive else what}")
    return labels
