"""`lightning-gmmmi report`: one self-contained HTML page of one or more runs."""

import os
import warnings
from argparse import Namespace
from pathlib import Path

from ..analysis.sweeps.comparison import compared_by, find_runs
from ..analysis.sweeps.runs import Run
from ..errors import GMMMIWarning, InputError, say
from ..results.comparison import Comparison, heading_of
from ..results.explorer import write_explorer
from ..results.explorer_sweep import sweep_data
from ..results.folder import prefixes_in
from ..results.history import History


def run(args: Namespace) -> None:
    folders = list({folder.resolve(): folder for folder in args.log_dirs}.values())
    by_prefix: dict[str, list[Path]] = {}
    for folder in folders:
        for prefix in [args.prefix] if args.prefix else prefixes_in(folder) or ["mi"]:
            by_prefix.setdefault(prefix, []).append(folder)
    found = {prefix: find_runs(own, prefix) for prefix, own in by_prefix.items()}
    comparison = _comparison(max(found.values(), key=len), args)
    settings = _settings(comparison) if comparison else {}
    histories = {}
    for prefix, runs in found.items():
        for each, name in zip(runs, _names(runs, folders), strict=True):
            name += f": {prefix}" * (len(found) > 1) + settings.get(each.folder, "")
            histories[name] = History(each.results.read())
    out = args.out / "report.html" if args.out.is_dir() else args.out
    write_explorer(histories, out, sweep_data(comparison) if comparison else None)
    if comparison:
        print(f"{comparison}\n")
    print(f"Wrote {out}")


def _settings(table: Comparison) -> dict[Path, str]:
    """For each run's folder, what follows its name."""
    return {
        folder: f" ({heading_of(table.by, setting)})" * bool(table.by)
        for setting, folders in table.runs.items()
        for folder in folders
    }


def _names(runs: list[Run], folders: list[Path]) -> list[str]:
    """A run goes by the folder that was named for it, or else by its path within those."""
    folders, paths = [each.resolve() for each in folders], [r.results.path.resolve() for r in runs]
    common = os.path.commonpath([folder.parent for folder in folders])
    names = []
    for path in paths:
        named = next(filter(path.is_relative_to, folders), path)  # or a link has led elsewhere
        is_alone = sum(other.is_relative_to(named) for other in paths) == 1
        start = named if len(folders) == 1 and not is_alone else common
        names.append(os.path.relpath(named if is_alone else path.parent, start))
    return names


def _comparison(runs: list[Run], args: Namespace) -> Comparison | None:
    """Unless it was asked for, runs that cannot be compared are still shown."""
    is_asked = bool(args.by) or args.at != "last"
    if len(runs) == 1 and not is_asked:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=GMMMIWarning):  # its notes say all
            return compared_by(runs, args.by, args.at)
    except InputError as error:
        if is_asked:
            raise
        say(f"The runs are not compared over seeds. {error}")
        return None
