"""The `lightning-gmmmi` command. Each subcommand loads its own dependencies."""

import io
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from ..errors import GMMMIWarning, InputError
from .parser import PROGRAM, build_parser


def main(argv: Sequence[str] | None = None) -> None:
    arguments = list(sys.argv[1:] if argv is None else argv)
    if arguments[:1] == ["train"]:
        command, options = "train", arguments[1:]  # LightningCLI has a parser of its own
    else:
        parsed = build_parser().parse_args(arguments)
        command, options = parsed.command, parsed  # type: ignore[assignment]
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # not every terminal can show ± or ρ
    try:
        with warnings.catch_warnings():
            _show_our_warnings_briefly()
            import_module(f".{command}", __package__).run(options)
    except (InputError, OSError) as error:
        sys.exit(f"{PROGRAM}: error: {' '.join(str(error).split())}")
    except KeyboardInterrupt:
        sys.exit(130)


def _show_our_warnings_briefly() -> None:
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if issubclass(category, GMMMIWarning):
            print(f"{PROGRAM}: warning: {message}", file=sys.stderr)
        else:
            usual(message, category, *args, **kwargs)

    warnings.showwarning = show
