"""The command line of `estimate` and `report`. `train` has LightningCLI's."""

import argparse
from pathlib import Path

from ..version import __version__

PROGRAM = "lightning-gmmmi"


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        PROGRAM,
        allow_abbrev=False,
        description="Mutual information between latents and factors, with error bars.",
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser(
        "train", help="train a model with the callback: train --config shapes3d.yaml"
    )

    estimate = commands.add_parser(
        "estimate",
        allow_abbrev=False,
        help="estimate MI for saved latents",
        description="Files are text tables, JSON lines, Parquet, Feather, Excel, .npy, .npz, HDF5, "
        ".h5ad, .pt, .safetensors or .mat. FILE:NAME picks one array or sheet of several.",
    )
    add = estimate.add_argument
    add(
        "--latents",
        required=True,
        metavar="FILE",
        help="a row for each example, a column for each latent",
    )
    add("--factors", metavar="FILE", help="known factors; rows are matched by id, or else by order")
    add(
        "--id",
        nargs="+",
        default=[],
        metavar="NAME",
        help="the column that names the rows; two names if the files call it differently",
    )
    add("--by-position", action="store_true", help="match rows by order, even if both have ids")
    add("--out", type=Path, metavar="DIR", help="where to write the tables and figures")
    add("--latent-columns", nargs="+", metavar="NAME", help="default: all but an id")
    add("--factor-columns", nargs="+", metavar="NAME", help="default: all but an id")
    add(
        "--categorical",
        nargs="*",
        metavar="NAME",
        help="exactly these factors are categorical (default: decide from the values)",
    )
    add(
        "--given",
        nargs="+",
        metavar="NAME",
        help="condition on these factors, or with other_factors each factor on all the others",
    )
    add(
        "--groups",
        metavar="NAME",
        help="a column of either file that says which rows belong together, such as patient; "
        "or --groups '' if every row is independent",
    )
    add(
        "--missing",
        nargs="+",
        default=[],
        metavar="MARKER",
        help="also means a missing factor value, such as 9999",
    )
    add(
        "--decimal",
        choices=[".", ","],
        metavar="MARK",
        help="'.' or ',', where a table leaves it open",
    )
    add("--encoding", help="of tables that are neither Unicode nor Windows-1252")
    add("--top-k", type=int, metavar="K", help="keep the K latents that vary most")
    add(
        "--max-columns",
        type=int,
        metavar="N",
        help="refuse more latents or factors than this, in place of the usual limits",
    )
    add(
        "--max-fits",
        type=int,
        metavar="N",
        help="fit at most N pairs of a matrix in full, and count the others (default: 128)",
    )
    add("--no-latent-latent", action="store_true", help="leave out the latents with each other")
    add("--no-joint", action="store_true", help="leave out all latents together")
    add(
        "--explorer-rows",
        type=int,
        default=1000,
        metavar="N",
        help="the most rows that go into report.html; 0 for none (default: 1000)",
    )
    add("--paper", action="store_true", help="use the published procedure in place of the default")
    add("--unit", choices=["nat", "bit"], default="nat")
    add("--seed", type=int, default=0)
    add(
        "--workers",
        type=int,
        metavar="N",
        help="worker processes; 0 for none (default: one for each core)",
    )

    report = commands.add_parser(
        "report", allow_abbrev=False, help="write one HTML page of one or more runs"
    )
    report.add_argument(
        "log_dirs", nargs="+", type=Path, metavar="LOG_DIR", help="a run, or a folder of runs"
    )
    report.add_argument(
        "--by",
        action="append",
        metavar="NAME",
        help="compare runs by this hyperparameter; may be repeated (default: those that differ)",
    )
    report.add_argument(
        "--at",
        default="last",
        metavar="SCORE",
        help="compare each run at the step where this score was best (default: the last step)",
    )
    report.add_argument(
        "--out", type=Path, default=Path("report.html"), metavar="FILE", help="default: report.html"
    )
    report.add_argument("--prefix", help="only the results with this prefix (default: all)")
    return parser
