"""Files to take away: a matrix as CSV, and runs as one HTML page."""

import base64
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from matplotlib.figure import Figure

from ..information.estimate_type import Estimate
from ..information.evaluation import Evaluation
from ..information.matrix_type import MIMatrix
from .canvas import png
from .history_figure import plot_history, plot_runs
from .storage import write_atomically
from .tables import as_html, history_html, matrix_html, score_rows

_STYLE = """
body { font: 15px system-ui, sans-serif; max-width: 1200px; margin: 2em auto; padding: 0 1em }
img { max-width: 100%; vertical-align: top } details { margin: 1em 0; overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
caption { text-align: left; color: #555 } summary { cursor: pointer }
th, td { padding: .3em .7em; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
"""


def write_csv(matrix: MIMatrix, path: Path) -> None:
    frame = matrix.to_frame()
    for column in frame.columns[:2]:
        frame[column] = [_inert(name) for name in frame[column]]
    text = frame.to_csv(index=False, float_format="%.6g")
    # Spreadsheets read UTF-8 only after a byte-order mark, which ASCII can do without.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_scores_csv(scores: Mapping[str, Estimate], path: Path) -> None:
    rows = [
        ",".join([name, *(f"{value:.6g}" for value in (score.mean, score.std, *score.interval()))])
        for name, score in scores.items()
    ]
    write_atomically(path, "\n".join(["score,mean,std,low,high", *rows, ""]).encode())


def _inert(name: str) -> str:
    """A leading apostrophe keeps a spreadsheet from taking the name for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{data}">'


def report_html(runs: Mapping[str, Sequence[Evaluation]]) -> str:
    parts = [
        "<h1>Latent MI report</h1><p>Values are mean ± standard error. "
        "Bands and bars are 95% intervals.</p>"
    ]
    if len(runs) > 1:
        rows = score_rows("run", [(name, run[-1].scores) for name, run in runs.items()])
        parts += ["<h2>Runs side by side</h2>", as_html(rows, "Each run's last evaluation")]
        parts.append(_image(plot_runs(runs), "The scores of each run"))
    for name, run in runs.items():
        last = run[-1]
        matrices = [matrix for matrix in (last.latent_factor, last.latent_latent) if matrix]
        parts.append(
            f"<h2>{escape(name)}</h2>"
            f"<p>Last evaluation: step {last.step} ({escape(last.stage)}).</p>"
        )
        parts += [_image(matrix.plot(), "MI heatmap") for matrix in matrices]
        if last.scores or last.latent_factor:
            parts.append(_image(plot_history(run), "Scores and MI against the step"))
        tables = history_html(run) + "".join(map(matrix_html, matrices))
        parts.append(f"<details><summary>The numbers</summary>{tables}</details>")
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8"><title>Latent MI report</title>'
        f"<style>{_STYLE}</style></head><body>{''.join(parts)}</body></html>"
    )
