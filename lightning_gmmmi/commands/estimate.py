"""`lightning-gmmmi estimate`: MI for latents that were saved from any framework."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

from ..columns.limits import check_pairs, check_width, most_factors, most_latents
from ..config import GMMMIConfig
from ..errors import InputError
from ..files.matching import read_matched
from ..files.options import TableOptions
from ..files.table import Table, read_closest


def run(args: Namespace) -> None:
    make_config = GMMMIConfig.paper if args.paper else GMMMIConfig
    config = make_config(unit=args.unit, max_columns=args.max_columns)
    if args.max_fits is not None:
        config = replace(config, max_fits=args.max_fits)
    if args.no_latent_latent and not args.factors:
        raise InputError("With --no-latent-latent and no --factors there is nothing to estimate.")
    latents, factors = _read(args, config)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)  # fail now, not after the work
    from .estimate_tables import estimate_tables  # torch takes seconds, and a bad file should not

    estimate_tables(latents, factors, config, args)


def _read(args: Namespace, config: GMMMIConfig) -> tuple[Table, Table | None]:
    def check_latents(width: int) -> None:
        n_kept = min(width, args.top_k or width)
        check_width(n_kept, (), "its columns", most_latents(config))
        if not args.no_latent_latent:
            check_pairs(n_kept, None, config)

    shared = TableOptions(decimal=args.decimal, encoding=args.encoding)
    of_latents = replace(shared, columns=args.latent_columns, check_width=check_latents)
    of_factors = replace(
        shared,
        columns=args.factor_columns,
        missing=args.missing,
        labels=args.categorical or (),
        check_width=lambda width: check_width(width, (), "its columns", most_factors(config)),
    )
    read_latents = partial(read_closest, args.latents, "z", of_latents)
    if args.factors:
        read_factors = partial(read_closest, args.factors, "f", of_factors)
        latents, factors, how = read_matched(read_latents, read_factors, args.by_position)
        notes = [*factors.summary("factor"), *factors.suspicions("--missing"), how]
    else:
        latents, factors, notes = read_latents(None), None, []
    check_latents(len(latents.columns))
    print(*latents.summary("latent"), *notes, sep="\n", flush=True)
    return latents, factors
