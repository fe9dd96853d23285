"""What a program can rely on, read from the installed package as plain data.

At a release, pin it with: python tests/public_surface.py tests/stored/release_<commit>
"""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import sys
import tempfile
from importlib import import_module
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path

import toys
import yaml
from pytorch_lightning import Callback, LightningDataModule, LightningModule

PACKAGES = ("lightning_gmmmi", "lightning_gmmmi.models", "lightning_gmmmi.datasets")
HOOKS_FOR_OUR_SUBCLASSES = {"load", "pictures"}
LIGHTNINGS_OWN = {
    name for base in (Callback, LightningModule, LightningDataModule) for name in dir(base)
}


def public_objects():
    return {
        f"{package}.{name}": getattr(import_module(package), name)
        for package in PACKAGES
        for name in import_module(package).__all__
    }


def ours(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("lightning_gmmmi")]


def members(cls):
    names = {name for base in ours(cls) for name in vars(base) if not name.startswith("_")}
    if dataclasses.is_dataclass(cls):
        names |= {field.name for field in dataclasses.fields(cls)}
    return sorted(names - LIGHTNINGS_OWN - HOOKS_FOR_OUR_SUBCLASSES)


def arguments(*functions):
    """Of a function, and of those to which it hands its **kwargs."""
    found = []
    for function in functions:
        found += inspect.signature(function).parameters.values()
        if not found or found[-1].kind != inspect.Parameter.VAR_KEYWORD:
            break
    found = [each for each in found if each.name != "self"]
    named = [each for each in found if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]
    return {
        "positional": [each.name for each in found if each.kind <= each.VAR_POSITIONAL],
        "named": sorted(each.name for each in named),
        "required": sorted(each.name for each in named if each.default is each.empty),
    }


def signatures():
    found = {}
    for path, value in public_objects().items():
        if not inspect.isclass(value):
            found[path] = arguments(value)
            continue
        inits = [vars(base)["__init__"] for base in ours(value) if "__init__" in vars(base)]
        found[path] = arguments(*inits)
        for name in members(value):
            if callable(method := getattr(value, name, None)):
                found[f"{path}.{name}"] = arguments(method)
    return found


def printed_by(*words):
    (command,) = entry_points(group="console_scripts", name="lightning-gmmmi")
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        command.load()(words)
    return output.getvalue()


def flags():
    for command in ([], ["estimate"], ["report"], ["train"]):
        for line in re.findall(r"^  (-\S+(?: \S+)*)", printed_by(*command, "--help"), re.MULTILINE):
            for flag in re.findall(r"(?<!\S)--?\w[\w.-]*", line):
                if not flag.startswith(("--trainer.", "--optimizer", "--lr_scheduler")):
                    yield " ".join([*command, flag])


def config_keys():
    def leaves(node, path):
        if not isinstance(node, dict):
            return [path]
        return [leaf for key, value in node.items() for leaf in leaves(value, f"{path}.{key}")]

    for config in files("lightning_gmmmi.configs").iterdir():
        if config.name.endswith(".yaml"):
            words = "train", "--config", config.name, "--mi.config.unit=nat", "--print_config"
            tree = yaml.safe_load(printed_by(*words))
            for section in tree.keys() - {"trainer", "optimizer", "lr_scheduler"}:
                yield from leaves(tree[section], f"{config.name}: {section}")


def logged_keys():
    with tempfile.TemporaryDirectory() as folder:
        callback = toys.callback(factor_names=["size", "[Fe/H]"])
        trainer = toys.fit(callback, max_epochs=1, logger=True, default_root_dir=folder)
        tags = toys.events(trainer.log_dir).Tags()
        (returned,) = trainer.test(toys.Linear(), toys.loader(), verbose=False)
    yield from (f"{kind}: {tag}" for kind in ("scalars", "images", "tensors") for tag in tags[kind])
    yield from (f"returned by test: {key}" for key in returned)


def attributes():
    for path, value in public_objects().items():
        yield path
        if inspect.isclass(value):
            yield from (f"{path}.{name}" for name in members(value))


LISTS = {each.__name__: each for each in (attributes, flags, config_keys, logged_keys)}


if __name__ == "__main__":
    surface = {name: sorted(set(read())) for name, read in LISTS.items()}
    surface["signatures"] = signatures()
    surface["class_paths"] = {
        f"{value.__module__}.{value.__name__}": path
        for path, value in public_objects().items()
        if inspect.isclass(value)
    }
    Path(sys.argv[1], "surface.json").write_text(json.dumps(surface, indent=1) + "\n")
