"""`LatentMITrainerCallback`: the hooks of transformers' Trainer, over a tracker."""

import math
import os
import re
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from transformers import TrainerCallback

from ..capture.labels.class_names import ClassNames
from ..capture.labels.examples import Examples
from ..capture.labels.factor_search import Factors
from ..capture.labels.group_source import Groups
from ..capture.latents.encoder import Encode
from ..capture.latents.layer_choice import Layers, as_wishes
from ..capture.layout.masks import MaskOption
from ..capture.layout.pooling import PoolingOption
from ..capture.loaders import check_loader, private_copy
from ..capture.picks import Picks
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..config import GMMMIConfig, config_or_default, true_or_false, whole_number
from ..errors import InputError, warn
from ..results.history import History
from ..tracking.options import Options
from ..tracking.placement import Moment
from ..tracking.runs.log_folder import local_folder
from .best_model import BestModelKey, come_before_early_stopping, metrics_of
from .caller import argument, calling_trainer, is_training
from .watched_set import WatchedSet, of_first_rank


class LatentMITrainerCallback(TrainerCallback):
    """`LatentMICallback` for the Trainer of transformers. It evaluates whenever that does.

    Args:
        factors: Columns of the evaluation set, also ones that the model does not take, or
            `(batch) -> factors`. So may `groups` and `mask` be. Default: the labels.
        forward: `(model, batch) -> anything`, as in `evaluate_model`.
        dataloader_idx: Which of a dict of evaluation sets to read. Default: each.
        blocking: "auto" waits for an estimate only if `metric_for_best_model` is one of our keys,
            as "mi/joint/labels" is, and outside training.
        log_dir: Where results and TensorBoard events go. Default: the Trainer's `output_dir`.

    The other options are those of `LatentMICallback`.

    Example:
        >>> from transformers import BertConfig, BertForSequenceClassification
        >>> from transformers import Trainer, TrainingArguments
        >>> sizes = dict(hidden_size=4, num_hidden_layers=2, num_attention_heads=1)
        >>> model = BertForSequenceClassification(BertConfig(vocab_size=9, **sizes))
        >>> ids = torch.randint(9, (100, 6))
        >>> texts = [{"input_ids": each, "labels": 0, "topic": i % 2} for i, each in enumerate(ids)]
        >>> callback = LatentMITrainerCallback(layers="auto", factors=["topic"], n_workers=0)
        >>> args = TrainingArguments("run", disable_tqdm=True, use_cpu=True, report_to="none")
        >>> trainer = Trainer(model, args, eval_dataset=texts, callbacks=[callback])
        >>> metrics = trainer.evaluate()  # doctest: +ELLIPSIS
        {'eval_loss': ...
        >>> list(callback.history[-1].layers)
        ['bert.encoder.layer.0', 'bert.encoder.layer.1']
    """

    def __init__(
        self,
        *,
        encode: Encode = None,
        layers: Layers = None,
        forward: Callable[[Any, Any], Any] | None = None,
        factors: Factors = None,
        groups: Groups = None,
        mask: MaskOption = None,
        factor_names: Sequence[str] | None = None,
        class_names: ClassNames = None,
        categorical: Categorical = "auto",
        missing: Missing = None,
        given: Sequence[str] | str | None = None,
        dataloader: Any = None,
        dataloader_idx: int | None = None,
        posterior: Literal["sample", "mean"] = "sample",
        pooling: PoolingOption = "auto",
        top_k: int | None = None,
        latent_latent: Literal["auto"] | bool = "auto",
        joint: bool = True,
        max_samples: int = 10_000,
        explorer_rows: int = 1000,
        examples: Examples = False,
        every_n_epochs: int = 1,
        evaluate_at_start: bool = False,
        blocking: Literal["auto"] | bool = "auto",
        n_workers: int | None = None,
        executor: Executor | None = None,
        config: GMMMIConfig | None = None,
        seed: int = 0,
        prefix: str = "mi",
        log_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        self._options = Options(
            layers=as_wishes(layers),
            factor_names=factor_names,
            class_names=class_names,
            categorical=categorical,
            missing=missing,
            given=as_names(given),
            posterior=posterior,
            pooling=pooling,
            top_k=top_k,
            latent_latent=latent_latent,
            joint=joint,
            max_samples=max_samples,
            explorer_rows=explorer_rows,
            blocking=blocking,
            n_workers=n_workers,
            executor=executor,
            config=config_or_default(config),
            seed=seed,
            prefix=prefix,
        )
        self._picks = Picks(encode, factors, groups, examples, mask, forward)
        check_loader(dataloader)
        self._dataloader = private_copy(dataloader)
        self._index = dataloader_idx and whole_number("dataloader_idx", dataloader_idx, 0)
        self._every_n_epochs = whole_number("every_n_epochs", every_n_epochs, 1)
        self._evaluates_at_start = true_or_false("evaluate_at_start", evaluate_at_start)
        self._log_dir = None if log_dir is None else local_folder(os.fspath(log_dir))
        self._sets: dict[str | None, WatchedSet] = {}  # by their names in a dict of them
        self._in_training: list[str | None] = []
        self._best: BestModelKey | None = None

    @property
    def history(self) -> History:
        """The finished evaluations, oldest first; of several sets, those of the first."""
        return next(iter(self.histories.values()), History())

    @property
    def histories(self) -> dict[str | None, History]:
        """By the name of each evaluation set. Only the first rank has them."""
        return {name: each.tracker.record.history for name, each in self._sets.items()}

    @property
    def log_dir(self) -> Path | None:
        """The folder to give to `load_history`, once a run has started."""
        folders = (each.tracker.log_dir for each in self._sets.values())
        return next(folders, self._log_dir)

    def _chosen_sets(self, trainer: Any) -> list[str | None]:
        sets = trainer.eval_dataset
        if not isinstance(sets, dict):
            return [None] * (sets is not None or self._dataloader is not None)
        index = 0 if self._index is None and self._dataloader is not None else self._index
        if index is not None and index >= len(sets):
            raise InputError(f"dataloader_idx={index}, but the evaluation sets are {list(sets)}.")
        return list(sets) if index is None else [list(sets)[index]]

    def _opened(self, trainer: Any, name: str | None) -> WatchedSet:
        if name not in self._sets:
            own = "" if name is None else "_" + re.sub(r"[^\w-]", "_", name, flags=re.ASCII)
            options = replace(self._options, prefix=self._options.prefix + own)
            self._sets[name] = WatchedSet(options, self._picks, self._dataloader)
        self._sets[name].open(trainer, self._log_dir or local_folder(trainer.args.output_dir))
        return self._sets[name]

    # Training

    def on_train_begin(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        """One batch is read now, so that a mistake in the set-up costs no training."""
        trainer, checkpoint = calling_trainer(), None
        if state.global_step:
            checkpoint = Path(argument("resume_from_checkpoint") or _checkpoint(args, state))
        self._in_training, names = [], self._chosen_sets(trainer)
        if not names:
            warn("There is no eval_dataset, so LatentMITrainerCallback will evaluate nothing.")
        self._best = BestModelKey.of(args, names, self._options, self._every_n_epochs)
        for name in names:
            watched = self._opened(trainer, name)
            try:
                layout = watched.read(trainer, name, only_first=True).layout
                if layout and self._best and self._best.set_name == name:
                    self._best.check(self._options, layout)
            except Exception:
                watched.close(is_orderly=False)
                raise
            watched.train_from(_moment(state), checkpoint)
            if self._evaluates_at_start and not state.global_step:
                watched.in_training(trainer, name, _moment(state), self._options.blocking is True)
        self._in_training = names
        if self._best:
            come_before_early_stopping(self, trainer.callback_handler.callbacks)

    def on_step_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        for name in self._in_training:
            self._sets[name].tracker.deliver()

    def on_save(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        for name in self._in_training:
            self._sets[name].save(_checkpoint(args, state))

    def on_train_end(self, args: Any, state: Any, control: Any, **kwargs: Any) -> None:
        """The weights that training leaves are evaluated."""
        trainer, names, self._in_training = calling_trainer(), self._in_training, []
        for name in names:
            watched = self._sets[name]
            if not watched.has_evaluated(trainer):
                watched.in_training(trainer, name, _moment(state), wait=False)
            watched.tracker.deliver(leave_at_most=0)
            watched.close(is_orderly=True)

    # Evaluation

    def on_evaluate(
        self, args: Any, state: Any, control: Any, metrics: Any = None, **kwargs: Any
    ) -> None:
        trainer, dataset = calling_trainer(), argument("eval_dataset")
        name = dataset if isinstance(dataset, str) else None
        start, best = f"{argument('metric_key_prefix') or 'eval'}_", None
        if name is not None and name not in self._chosen_sets(trainer):
            return
        if self._in_training and is_training():
            is_its_set = name in self._in_training and (name or dataset is trainer.eval_dataset)
            if not (is_its_set and self._is_due(state)):
                return
            best = self._best if self._best and self._best.set_name == name else None
            waits = best is not None or self._options.blocking is True
            evaluation = self._sets[name].in_training(trainer, dataset, _moment(state), waits)
        else:
            self._in_training, watched = [], self._opened(trainer, name)
            try:
                evaluation = watched.outside_training(trainer, dataset, _moment(state))
            finally:
                watched.close(is_orderly=True)
        values = of_first_rank(metrics_of(evaluation, self._options.prefix, best))
        for logged in (metrics, *state.log_history[-1:]):
            logged.update({start + key: value for key, value in values.items()})

    def _is_due(self, state: Any) -> bool:
        is_its_epoch = math.ceil(state.epoch or 0) % self._every_n_epochs == 0
        return is_its_epoch or bool(state.global_step >= state.max_steps)


def _moment(state: Any) -> Moment:
    step = state.global_step
    return Moment(step, step, max(math.ceil(state.epoch or 0) - 1, 0), position=step)


def _checkpoint(args: Any, state: Any) -> Path:
    return Path(args.output_dir, f"checkpoint-{state.global_step}")
