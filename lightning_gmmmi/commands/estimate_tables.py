"""What `lightning-gmmmi estimate` does once its files are read."""

from argparse import Namespace
from typing import Any

from ..analysis.matrix import as_factors, mi_matrix
from ..analysis.scores import compute_scores
from ..config import GMMMIConfig
from ..drawing.canvas import png
from ..files.table import Table, listed
from ..results.csv_files import write_csv, write_scores_csv
from ..results.estimate import scores_text
from ..results.folder import write_atomically


def estimate_tables(
    latents: Table, factors: Table | None, config: GMMMIConfig, args: Namespace
) -> None:
    shared: dict[str, Any] = {
        "top_k": args.top_k,
        "config": config,
        "seed": args.seed,
        "n_workers": args.workers,
    }

    matrices = {}
    if factors:
        categorical = "auto" if args.categorical is None else args.categorical
        variables = as_factors(factors.columns, None, categorical, config)
        for kind, wanted in (("categorical", True), ("continuous", False)):
            kinds = zip(variables.names, variables.categorical, strict=True)
            names = listed(name for name, is_so in kinds if is_so == wanted)
            print(f"Taken as {kind}: {names or 'none'}.", flush=True)
        matrix = mi_matrix(latents.columns, factors.columns, categorical=categorical, **shared)
        matrices["latent_factor"] = matrix
    if not args.no_latent_latent:
        matrices["latent_latent"] = mi_matrix(latents.columns, **shared)
    scores = compute_scores(*matrices.values())

    if args.out:
        for name, matrix in matrices.items():
            write_csv(matrix, args.out / f"{name}.csv")
            write_atomically(args.out / f"{name}.png", png(matrix.plot()))
        write_scores_csv(scores, args.out / "scores.csv")
    # Printed last, so that a closed pipe costs no file.
    print(f"\n{next(iter(matrices.values()))}\n\n{scores_text(scores)}")
    if args.out:
        print(f"\nTables and figures are in {args.out}")
