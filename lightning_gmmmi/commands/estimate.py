"""`lightning-gmmmi estimate`: MI for latents that were saved from any framework."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from ..columns.limits import check_pairs, check_width, most_factors, most_latents
from ..config import GMMMIConfig
from ..errors import InputError
from ..files.matching import Ids, check_alike, read_matched
from ..files.options import TableOptions
from ..files.table import Table, listed, read_closest
from ..results.given import OTHER_FACTORS


def run(args: Namespace) -> None:
    make_config = GMMMIConfig.paper if args.paper else GMMMIConfig
    config = make_config(unit=args.unit, max_columns=args.max_columns)
    if args.max_fits is not None:
        config = replace(config, max_fits=args.max_fits)
    if args.no_latent_latent and not args.factors:
        raise InputError("With --no-latent-latent and no --factors there is nothing to estimate.")
    latents, factors = _read(args, config)
    groups = _groups(args.groups, latents, factors)
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)  # fail now, not after the work
    from .estimate_tables import estimate_tables  # torch takes seconds, and a bad file should not

    estimate_tables(latents, factors if factors and factors.columns else None, groups, config, args)


def _groups(name: str | None, latents: Table, factors: Table | None) -> Any:
    """As `mi_matrix` takes them. Without a name, latents that share a row of factors are one."""
    if not name:
        return latents.groups if name is None else False
    tables = [each for each in (factors, latents) if each]
    found = [table for table in tables if name in table.every]
    if len(found) == 2:
        check_alike(Ids.of(found[1], name), Ids.of(found[0], name))
    if found:
        return found[0].groups
    known = "; ".join(f"{t.path.name} has {listed(map(repr, t.every))}" for t in tables)
    raise InputError(f"There is no column {name!r} for --groups: {known}.")


def _read(args: Namespace, config: GMMMIConfig) -> tuple[Table, Table | None]:
    def check_latents(width: int) -> None:
        n_kept = min(width, args.top_k or width)
        check_width(n_kept, (), "its columns", most_latents(config))
        if not args.no_latent_latent:
            check_pairs(n_kept, None, config)

    shared = TableOptions(
        decimal=args.decimal, encoding=args.encoding, groups=args.groups, labels=[args.groups]
    )
    if len(args.id) > 2:
        raise InputError("--id takes one name, or one for each of the two files.")
    ids = args.id[:1] + args.id[-1:]
    of_latents = replace(
        shared,
        columns=args.latent_columns,
        id=ids[0] if ids else None,
        keeps_sparse=True,
        check_width=check_latents,
    )
    given = [name for name in args.given or () if name != OTHER_FACTORS]
    of_factors = replace(
        shared,
        columns=args.factor_columns and list(dict.fromkeys([*args.factor_columns, *given])),
        id=ids[-1] if ids else None,
        missing=args.missing,
        labels=[*(args.categorical or ()), args.groups],
        check_width=lambda width: check_width(width, (), "its columns", most_factors(config)),
    )
    read_latents = partial(read_closest, args.latents, "z", of_latents)
    if args.factors:
        read_factors = partial(read_closest, args.factors, "f", of_factors)
        latents, factors, how = read_matched(read_latents, read_factors, args.by_position, ids)
        notes = [*factors.summary("factor"), *factors.suspicions("--missing"), how]
    else:
        latents, factors, notes = read_latents(None), None, []
        if ids and ids[0] not in latents.ids:
            raise InputError(f"{latents.path} has no column {ids[0]!r} for --id.")
    if not latents.columns:
        raise InputError(f"{latents.path} holds only the groups, and no latents.")
    check_latents(len(latents.columns))
    print(*latents.summary("latent"), *notes, sep="\n", flush=True)
    return latents, factors
