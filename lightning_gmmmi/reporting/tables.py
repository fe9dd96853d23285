"""Results as plain text, HTML and Markdown. Users' names are only ever text."""

from collections.abc import Mapping, Sequence
from html import escape

import numpy as np

from ..information.estimate_type import Estimate, format_value
from ..information.evaluation import Evaluation
from ..information.matrix_type import MIMatrix

Rows = list[list[str]]  # the first is the header

MOST_LATENTS = 20
MOST_LATENTS_IN_SQUARE = 12


def shown_cells(matrix: MIMatrix) -> tuple[list[int], list[int]]:
    """The rows and columns to display: of many latents, those that hold the most, in order."""
    most = MOST_LATENTS_IN_SQUARE if matrix.symmetric else MOST_LATENTS
    strength = np.nan_to_num(matrix.mean).max(1)
    rows = sorted(np.argsort(-strength, kind="stable")[:most].tolist())
    return rows, rows if matrix.symmetric else list(range(matrix.shape[1]))


def matrix_title(matrix: MIMatrix) -> str:
    title = f"{'Latent-latent' if matrix.symmetric else 'Latent-factor'} MI ({matrix.unit})"
    n_shown = len(shown_cells(matrix)[0])
    if n_shown < matrix.shape[0]:
        title += f", top {n_shown} of {matrix.shape[0]} latents"
    return title


def flag_note(matrix: MIMatrix) -> str:
    flags = sorted(
        {flag for cell in matrix.flags[np.ix_(*shown_cells(matrix))].flat for flag in cell}
    )
    return f"* flagged: {', '.join(flags)}" if flags else ""


def cell_text(matrix: MIMatrix, i: int, j: int, separator: str = " ± ") -> str:
    if matrix.symmetric and i == j:
        return ""
    mark = "*" if matrix.flag_bits[i, j] else ""
    return format_value(matrix.mean[i, j], matrix.std[i, j], separator) + mark


def _matrix_rows(matrix: MIMatrix) -> Rows:
    rows, columns = shown_cells(matrix)
    body = [[matrix.latent_names[i], *(cell_text(matrix, i, j) for j in columns)] for i in rows]
    return [["", *(matrix.factor_names[j] for j in columns)], *body]


def _score_text(score: Estimate | None) -> str:
    return "" if score is None else format_value(score.mean, score.std)


def score_rows(label: str, named: Sequence[tuple[str, Mapping[str, Estimate]]]) -> Rows:
    """A row for each set of scores."""
    names = list(dict.fromkeys(name for _, scores in named for name in scores))
    body = [[row, *(_score_text(scores.get(name)) for name in names)] for row, scores in named]
    return [[label, *names], *body]


def as_text(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for label, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([label.ljust(widths[0]), *padded]).rstrip())
    return "\n".join(lines)


def as_html(rows: Rows, caption: str, muted: np.ndarray | None = None) -> str:
    def text(cell: str) -> str:
        return escape(cell).replace("$", "<span>$</span>")  # or notebooks would typeset it

    lines = ["<tr>" + "".join(f"<th>{text(cell)}</th>" for cell in rows[0]) + "</tr>"]
    for i, (label, *cells) in enumerate(rows[1:]):
        styles = [
            ' style="opacity:.5"' if muted is not None and muted[i, j] else ""
            for j in range(len(cells))
        ]
        data = "".join(
            f"<td{style}>{text(cell)}</td>" for style, cell in zip(styles, cells, strict=True)
        )
        lines.append(f"<tr><th>{text(label)}</th>{data}</tr>")
    return f"<table><caption>{text(caption)}</caption>{''.join(lines)}</table>"


def matrix_text(matrix: MIMatrix) -> str:
    return "\n".join(
        [matrix_title(matrix), as_text(_matrix_rows(matrix)), flag_note(matrix)]
    ).strip()


def matrix_html(matrix: MIMatrix) -> str:
    muted = ~matrix.significant()[np.ix_(*shown_cells(matrix))]
    return as_html(
        _matrix_rows(matrix), f"{matrix_title(matrix)} {flag_note(matrix)}".strip(), muted
    )


def scores_text(scores: Mapping[str, Estimate]) -> str:
    return as_text([[name, _score_text(score)] for name, score in scores.items()])


def _heading(evaluation: Evaluation) -> str:
    return f"Step {evaluation.step}, epoch {evaluation.epoch} ({evaluation.stage})"


def evaluation_text(evaluation: Evaluation) -> str:
    matrix = matrix_text(evaluation.latent_factor or evaluation.latent_latent)
    return f"{_heading(evaluation)}\n{matrix}\n\n{scores_text(evaluation.scores)}".strip()


def evaluation_html(evaluation: Evaluation) -> str:
    scores = as_html(score_rows("", [("score", evaluation.scores)]), _heading(evaluation))
    return scores + matrix_html(evaluation.latent_factor or evaluation.latent_latent)


def _history_rows(history: Sequence[Evaluation]) -> Rows:
    return score_rows("step", [(f"{each.step} ({each.stage})", each.scores) for each in history])


def history_text(history: Sequence[Evaluation]) -> str:
    return as_text(_history_rows(history)) if history else "History (empty)"


def history_html(history: Sequence[Evaluation]) -> str:
    return as_html(_history_rows(history), f"{len(history)} evaluations")


def best_latents(matrix: MIMatrix, factor: int) -> list[int]:
    """The two latents that hold the most of a factor, of those that surely hold some."""
    held = np.where(matrix.significant(0.999), matrix.mean, 0.0)[:, factor]
    return [i for i in np.argsort(-held, kind="stable")[:2].tolist() if held[i]]


def holders_markdown(matrix: MIMatrix) -> str:
    """For each factor, the two latents that hold the most of it."""

    def text(cell: str) -> str:
        return "".join(c if c.isalnum() or c == " " else f"&#{ord(c)};" for c in cell)

    lines = [f"factor | best latent | MI ({matrix.unit}) | next latent | MI", "---|---|---|---|---"]
    for j, factor in enumerate(matrix.factor_names):
        cells = [factor]
        for i in best_latents(matrix, j):
            cells += [matrix.latent_names[i], cell_text(matrix, i, j)]
        lines.append(" | ".join(map(text, [*cells, *["none", "-"] * 2][:5])))
    return "\n".join([*lines, "", text(flag_note(matrix))])
