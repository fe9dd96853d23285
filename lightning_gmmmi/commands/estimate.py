"""`lightning-gmmmi estimate`: MI for latents that were saved from any framework."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

from ..analysis.limits import check_pairs, most_factors, most_latents
from ..analysis.matrix import mi_matrix
from ..analysis.scores import compute_scores
from ..config import GMMMIConfig
from ..drawing.canvas import png
from ..errors import InputError
from ..files.table import Table, TableOptions, read_table
from ..results.csv_files import write_csv, write_scores_csv
from ..results.estimate import scores_text
from ..results.folder import write_atomically


def run(args: Namespace) -> None:
    make_config = GMMMIConfig.paper if args.paper else GMMMIConfig
    config = make_config(unit=args.unit, max_columns=args.max_columns)
    if args.max_fits is not None:
        config = replace(config, max_fits=args.max_fits)
    if args.no_latent_latent and not args.factors:
        raise InputError("With --no-latent-latent and no --factors there is nothing to estimate.")
    latents, factors = _read(args, config)
    if not args.no_latent_latent:  # refused now, not after the other matrix
        check_pairs(min(len(latents.columns), args.top_k or len(latents.columns)), None, config)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)  # fail now, not after the work
    shared: dict[str, Any] = {
        "top_k": args.top_k,
        "config": config,
        "seed": args.seed,
        "n_workers": args.workers,
    }

    matrices = {}
    if factors:
        categorical = "auto" if args.categorical is None else args.categorical
        matrix = mi_matrix(latents.columns, factors.columns, categorical=categorical, **shared)
        matrices["latent_factor"] = matrix
        for kind, wanted in (("categorical", True), ("continuous", False)):
            kinds = zip(matrix.factor_names, matrix.categorical, strict=True)
            names = ", ".join(name for name, is_so in kinds if is_so == wanted)
            print(f"Taken as {kind}: {names or 'none'}.")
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


def _read(args: Namespace, config: GMMMIConfig) -> tuple[Table, Table | None]:
    options = TableOptions(
        decimal=args.decimal, encoding=args.encoding, max_columns=most_factors(config)
    )
    limit = None if args.top_k else most_latents(config)
    latents = read_table(
        args.latents, "z", replace(options, columns=args.latent_columns, max_columns=limit)
    )
    factors = None
    if args.factors:
        options = replace(
            options,
            columns=args.factor_columns,
            missing=args.missing,
            labels=args.categorical or (),
        )
        factors = read_table(args.factors, "f", options, expected_rows=latents.n_rows)
    for note in [*latents.notes, *(factors.notes if factors else [])]:
        print(note)
    return latents, factors
