"""A run's hyperparameters, from the files that Lightning leaves in its folder."""

import re
from argparse import Namespace
from collections.abc import Hashable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from ..errors import InputError

# `save_hyperparameters` fills the first, and LightningCLI writes the second.
FILES = ("hparams.yaml", "config.yaml")
NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d+)?", re.ASCII)

Hyperparameters = dict[str, Hashable]


def read_hyperparameters(folder: Path) -> Hyperparameters:
    """Nested keys are joined by dots. Those of hparams.yaml come first."""
    found: Hyperparameters = {}
    for path in filter(Path.is_file, (folder / name for name in FILES)):
        for name, value in flattened(_read(path), ".").items():
            found.setdefault(name, _hashable(value))
    return found


def flattened(nested: Mapping[Any, Any], joint: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        inner = vars(value) if isinstance(value, Namespace) else value
        if isinstance(inner, Mapping):
            flat |= {f"{key}{joint}{name}": own for name, own in flattened(inner, joint).items()}
        else:
            flat[str(key)] = value
    return flat


def _read(path: Path) -> Mapping[Any, Any]:
    try:
        content = yaml.load(path.read_bytes(), _Loader)
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        cause = " ".join(str(error).split())
    else:
        if content is None or isinstance(content, Mapping):
            return content or {}
        cause = "it holds no names with values"
    raise InputError(
        f"{path} cannot be read ({cause}). Mend it, or say which runs go together, as in "
        "compare_runs({'small': folders, 'large': others})."
    )


def _hashable(value: Any) -> Hashable:
    if isinstance(value, list | tuple):
        return tuple(map(_hashable, value))
    if isinstance(value, Mapping):
        return tuple((key, _hashable(own)) for key, own in value.items())
    if isinstance(value, str) and NUMBER.fullmatch(value):  # from a command line, or as 1e-3
        return int(value) if value.lstrip("-").isdigit() else float(value)
    is_plain = isinstance(value, int | float | str | None) and value == value  # NaN equals nothing
    return value if is_plain else str(value)


class _Loader(yaml.SafeLoader):
    """Lightning dumps Python objects with their types. They are read as data, and never built."""


def _as_data(loader: _Loader, tag: str, node: yaml.Node) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return loader.construct_scalar(node) or tag.rpartition(":")[2]
    if isinstance(node, yaml.SequenceNode):
        parts = loader.construct_sequence(node, deep=True)
        if tag.endswith("multiarray.scalar"):
            return _numpy_scalar(*parts)
        return "/".join(map(str, parts)) if "pathlib" in tag else parts
    assert isinstance(node, yaml.MappingNode)
    try:
        fields = loader.construct_mapping(node, deep=True)
    except yaml.constructor.ConstructorError:  # it refers to itself, as a module or a config may
        return tag.rpartition(":")[2]
    if tag.startswith("python/object:") and not tag.endswith(("Namespace", "Config")):
        return fields | {"class": tag.rpartition(":")[2]}
    return fields.get("dictitems", fields)


def _numpy_scalar(dtype: Any, data: Any) -> Any:
    """As `for beta in np.logspace(...)` gives one."""
    with suppress(LookupError, TypeError, ValueError):
        number = np.frombuffer(data, dtype["state"][1] + dtype["args"][0])[0]
        return float(str(number)) if number.dtype.kind == "f" else number.item()
    return str(data)


_Loader.add_multi_constructor("tag:yaml.org,2002:", _as_data)
_Loader.add_multi_constructor("!", _as_data)
