"""`lightning-gmmmi report`: one self-contained HTML page of one or more runs."""

import os
from argparse import Namespace

from ..errors import InputError
from ..results.explorer import write_explorer
from ..results.folder import load_history, prefixes_in


def run(args: Namespace) -> None:
    folders = list(dict.fromkeys(folder.resolve() for folder in args.log_dirs))
    common = os.path.commonpath([folder.parent for folder in folders])
    runs = {}
    for folder in folders:
        prefixes = [args.prefix] if args.prefix else prefixes_in(folder) or ["mi"]
        for prefix in prefixes:
            if not (history := load_history(folder, prefix=prefix)):
                raise InputError(f"{folder} holds no finished evaluation yet.")
            name = str(folder.relative_to(common))
            runs[f"{name}: {prefix}" if len(prefixes) > 1 else name] = history
    out = args.out / "report.html" if args.out.is_dir() else args.out
    write_explorer(runs, out)
    print(f"Wrote {out}")
