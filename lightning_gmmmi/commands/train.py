"""`lightning-gmmmi train`: LightningCLI, with the callback under the config key `mi`."""

import re
import shlex
import sys
import warnings
import zipfile
from argparse import ArgumentError
from collections.abc import Sequence
from importlib.resources import files
from itertools import pairwise
from pathlib import Path
from typing import Any

import torch
from pytorch_lightning import LightningModule
from pytorch_lightning.cli import LightningArgumentParser, LightningCLI

from ..callback.callback import LatentMICallback
from ..datasets.splits import SplitDataModule
from ..errors import InputError, warn
from ..files.formats import require_file
from ..parallel.pool import usable_cores
from ..results.explorer import write_explorer
from ..results.history import History


class TrainingCLI(LightningCLI):
    def add_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        parser.add_argument(
            "--ckpt_path", type=str | None, default=None, help="A checkpoint to resume from."
        )
        parser.add_argument(
            "--spare_cores",
            type=int,
            default=0,
            help="Cores that training leaves to the estimates.",
        )
        parser.add_class_arguments(LatentMICallback, "mi", skip={"dataloader", "executor"})
        parser.set_defaults({"mi.evaluate_at_start": True})
        parser.link_arguments(
            "data.input_shape", "model.init_args.input_shape", apply_on="instantiate"
        )

    def before_instantiate_classes(self) -> None:
        # Torch's threads wait for each other, so sharing one core with a worker stalls them all.
        if spare := self.config["spare_cores"]:
            torch.set_num_threads(max(1, min(torch.get_num_threads(), usable_cores() - spare)))

    def instantiate_trainer(self, **kwargs: Any) -> Any:
        trainer = super().instantiate_trainer(**kwargs)
        trainer.callbacks.insert(0, self.config_init["mi"])  # type: ignore[attr-defined]
        return trainer


def run(arguments: Sequence[str]) -> None:
    # Lightning's advice does not fit these small models, and the last is about its own code.
    warnings.filterwarnings("ignore", ".*does not have many workers.*")
    warnings.filterwarnings("ignore", ".*smaller than the logging interval.*")
    warnings.filterwarnings("ignore", ".*LeafSpec.*")
    cli = build(arguments)
    trainer, model, data = cli.trainer, cli.model, cli.datamodule
    callback = cli.config_init["mi"]
    if checkpoint := cli.config["ckpt_path"]:
        require_file(Path(checkpoint))
        if not zipfile.is_zipfile(checkpoint):
            raise InputError(f"{checkpoint} is truncated or not a checkpoint. Pick another.")
    trainer.fit(model, datamodule=data, ckpt_path=checkpoint)
    results = trainer.test(model, data, verbose=False)

    if trainer.is_global_zero and callback.history:
        print(f"\nOn the held-out split. {callback.history[-1]}\n")
        for key, value in results[0].items() if results else ():
            if key.startswith("test/"):
                print(f"{key}: {value:.4g}")
        if callback.log_dir:
            show_where_to_look(callback.history, callback.log_dir)


def show_where_to_look(history: History, log_dir: Path) -> None:
    try:
        write_explorer({log_dir.name: history}, page := log_dir / "report.html")
        print(f"\nTo explore it, open {page}")
    except OSError as error:
        warn(f"The explorer could not be written ({error}). Run lightning-gmmmi report later.")
    tensorboard = Path(sys.executable).with_name("tensorboard")
    program = str(tensorboard) if tensorboard.exists() else "tensorboard"
    print(f"To see the run: {shlex.join([program, '--logdir', str(log_dir)])}")
    print("and for the curves with their bands, open http://localhost:6006/#custom_scalars")


def build(arguments: Sequence[str]) -> TrainingCLI:
    """The model, data and trainer that the command line describes."""
    found = [_with_config_found(word, before) for before, word in pairwise(["", *arguments])]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "LightningCLI's args parameter.*")
            return TrainingCLI(
                LightningModule,
                SplitDataModule,
                subclass_mode_model=True,
                subclass_mode_data=True,
                save_config_kwargs={"overwrite": True},
                parser_kwargs={
                    "exit_on_error": False,
                    "allow_abbrev": False,
                    "prog": "lightning-gmmmi train",
                },
                args=found,
                run=False,
                seed_everything_default=0,
            )
    except (ArgumentError, ValueError) as error:
        cause: BaseException | None = error
        while cause is not None and not isinstance(cause, InputError):
            cause = cause.__cause__
        raise InputError(str(cause) if cause else _gist(str(error))) from error


def _gist(message: str) -> str:
    """jsonargparse also explains why the value is not None, and repeats it. Keep the cause."""
    message = re.sub(r"Does not validate against.*?Errors:\s*-", "", message, flags=re.DOTALL)
    message = re.split(r"- Expected a <class 'NoneType'>|Given value type:", message)[0]
    return f"{message.rstrip().rstrip('.')}. See --help, or --print_config for the valid keys."


def _with_config_found(word: str, before: str) -> str:
    """A config that is not in the working directory is looked for among the packaged ones."""
    option, name = re.fullmatch(r"(--config=)?(.*)", word, re.DOTALL).groups("")  # type: ignore[union-attr]
    if not (option or before in ("--config", "-c")) or Path(name).is_file():
        return word
    packaged = {
        each.name: each
        for each in files("lightning_gmmmi.configs").iterdir()
        if each.name.endswith(".yaml")
    }
    if found := packaged.get(name) or packaged.get(f"{name}.yaml"):
        return f"{option}{found}"
    raise InputError(
        f"There is no config {name}. Give a path, or one of {', '.join(sorted(packaged))}."
    )
