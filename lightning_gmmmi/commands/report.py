"""`lightning-gmmmi report`: one self-contained HTML page of one or more runs."""

import os
from argparse import Namespace
from collections.abc import Mapping
from html import escape

from ..drawing.history_figure import plot_runs
from ..drawing.page import image, page
from ..drawing.text_tables import as_html
from ..errors import InputError
from ..results.estimate import score_rows
from ..results.evaluation import Evaluation
from ..results.folder import load_history, write_atomically
from ..results.history import History, score_names


def run(args: Namespace) -> None:
    folders = list(dict.fromkeys(folder.resolve() for folder in args.log_dirs))
    common = os.path.commonpath([folder.parent for folder in folders])
    runs = {}
    for folder in folders:
        if not (history := load_history(folder, prefix=args.prefix)):
            raise InputError(f"{folder} holds no finished evaluation yet.")
        runs[str(folder.relative_to(common))] = history
    out = args.out / "report.html" if args.out.is_dir() else args.out
    write_atomically(out, report_html(runs).encode())
    print(f"Wrote {out}")


def report_html(runs: Mapping[str, History]) -> str:
    parts = ["<p>Values are mean ± standard error. Bands and bars are 95% intervals.</p>"]
    if len(runs) > 1:
        parts += _side_by_side({name: run[-1] for name, run in runs.items()})
    for name, run in runs.items():
        parts += _one_run(name, run)
    return page("Latent MI report", parts)


def _side_by_side(lasts: Mapping[str, Evaluation]) -> list[str]:
    rows = score_rows("run", [(run, last.scores) for run, last in lasts.items()])
    scores = {
        name: {
            run: (score.mean, *score.interval())
            for run, last in lasts.items()
            if (score := last.scores.get(name))
        }
        for name in score_names(lasts.values())
    }
    return [
        "<h2>Runs side by side</h2>",
        as_html(rows, "Each run's last evaluation"),
        image(plot_runs(list(lasts), scores), "The scores of each run"),
    ]


def _one_run(name: str, run: History) -> list[str]:
    last = run[-1]
    matrices = [matrix for matrix in (last.latent_factor, last.latent_latent) if matrix]
    parts = [
        f"<h2>{escape(name)}</h2><p>Last evaluation: step {last.step} ({escape(last.stage)}).</p>",
        *(image(matrix.plot(), "MI heatmap") for matrix in matrices),
    ]
    if last.scores or last.latent_factor:
        parts.append(image(run.plot(), "Scores and MI against the step"))
    tables = run._repr_html_() + "".join(matrix._repr_html_() for matrix in matrices)
    return [*parts, f"<details><summary>The numbers</summary>{tables}</details>"]
