"""Modules that a release had. Saved configs, pickles and installed scripts still name them."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

_PACKAGE = "lightning_gmmmi"
# Each former module, and the one that has its public names now.
_FORMER = {
    "callback.companions": "callback.picture_callbacks",
    "cli": "commands.main",
    "information": "analysis",
    "information.config": "config",
    "information.density": "analysis.density",
    "information.estimate_type": "results.estimate",
    "information.evaluation": "",
    "information.matrix_type": "results.mi_matrix",
    "problems": "errors",
    "results.variables": "columns.variables",
}


class _FormerModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # tools that scan sys.modules must not make it load anything
            raise AttributeError(name)
        home = _FORMER[self.__name__.removeprefix(f"{_PACKAGE}.")]
        return getattr(import_module(f".{home}", _PACKAGE), name)


def install_former_paths() -> None:
    for former in _FORMER:
        sys.modules[f"{_PACKAGE}.{former}"] = _FormerModule(f"{_PACKAGE}.{former}")
