"""What `lightning-gmmmi estimate` does once its files are read."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from ..analysis.evaluation import NOTICE, evaluate, n_rounds_of
from ..analysis.matrix import checked_variables, running
from ..capture.snapshot import Snapshot
from ..columns.conditions import as_names
from ..columns.variables import Variables
from ..config import GMMMIConfig, whole_number
from ..drawing.canvas import png
from ..drawing.heatmap import plot_heatmap
from ..errors import say, warn
from ..files.sparse_columns import SparseColumns
from ..files.table import Table, listed
from ..results.atomic_files import write_atomically
from ..results.context import EvaluationContext
from ..results.csv_files import write_csv, write_estimates_csv
from ..results.evaluation import Evaluation, grids, results_text
from ..results.explorer import write_explorer


def estimate_tables(
    latents: Table, factors: Table | None, groups: Any, config: GMMMIConfig, args: Namespace
) -> None:
    categorical = "auto" if args.categorical is None else args.categorical
    rows, columns, numbers = checked_variables(
        latents.columns.matrix if isinstance(latents.columns, SparseColumns) else latents.columns,
        factors and factors.columns,
        groups,
        categorical,
        (),  # the files' markers are gone, and any others have had their note
        list(latents.columns),
        None,
        args.top_k,
        config,
    )
    if columns:
        _say_kinds(columns)
    if args.groups != "" and numbers is not None:
        by = repr(args.groups) if args.groups else "their row of the factors"
        print(f"{numbers.max() + 1:,} groups, by {by}.", flush=True)
    seed = whole_number("seed", args.seed, 0)
    snapshot = Snapshot(
        context=EvaluationContext(
            step=0, epoch=0, stage="test", posterior="mean", seed=seed, config=config
        ),
        latents=rows,
        factors=columns,
        latent_latent=not args.no_latent_latent,
        joint=not args.no_joint,
        explorer_rows=whole_number("explorer_rows", args.explorer_rows, 0),
        groups=numbers,
        given=as_names(args.given),
    )
    what = f"MI for {len(rows):,} latents and {rows.n_rows:,} rows"
    with running(what, n_rounds_of(snapshot), args.workers, None, config, None) as runner:
        evaluation, problems = evaluate(snapshot, runner)
    if notice := problems.pop(NOTICE, None):
        say(notice.replace("given='other_factors'", "--given other_factors"))
    for problem in problems.values():
        warn(problem.replace("groups=False", "--groups ''").replace("groups=", "--groups NAME"))
    if args.out:
        _write(evaluation, latents.path.name, args.out)
    print(f"\n{results_text(evaluation)}")  # last, so that a closed pipe costs no file
    if args.out:
        print(
            f"\nTables and figures are in {args.out}\nTo explore them: {args.out / 'report.html'}"
        )


def _say_kinds(factors: Variables) -> None:
    for kind, wanted in (("categorical", True), ("continuous", False)):
        kinds = zip(factors.names, factors.categorical, strict=True)
        names = listed(name for name, is_so in kinds if is_so == wanted)
        print(f"Taken as {kind}: {names or 'none'}.", flush=True)


def _write(evaluation: Evaluation, name: str, folder: Path) -> None:
    for key, grid in grids(evaluation).items():
        write_csv(getattr(evaluation, key), folder / f"{key}.csv")
        write_atomically(folder / f"{key}.png", png(plot_heatmap(grid)))
    if evaluation.joint:
        write_estimates_csv(evaluation.joint, "factor", folder / "joint.csv", ["n_used"])
    write_estimates_csv(evaluation.scores, "score", folder / "scores.csv")
    write_explorer({name: [evaluation]}, folder / "report.html")
