"""One call of fit, validate or test: when to evaluate, and who gets the values."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from ..capture.latents.places import LatentsNotFoundError
from ..capture.model_reader import ModelReader
from ..errors import InputError
from ..results.evaluation import Evaluation
from ..tracking.logs.logged_keys import Curves, scalars, score_values
from ..tracking.tracker import Tracker
from . import schedule
from .held_out_pass import HeldOutPass, Source
from .loaders import EvaluationLoaders, private_copy, unused_validation_loader
from .monitors import WORST, Monitor, check_defined, check_schedule, find_monitors


class Run:
    """Every rank has one."""

    def __init__(
        self,
        trainer: Any,
        stage: str,
        tracker: Tracker,
        source: Source,
        every_n_epochs: int,
        returns_scores: bool,
    ) -> None:
        self._trainer, self.stage, self._tracker = trainer, stage, tracker
        self._source = replace(source, dataloader=private_copy(source.dataloader))
        self._every_n_epochs, self._returns_scores = every_n_epochs, returns_scores
        self._validates = True
        self._monitors: list[Monitor] = []
        self._proven = False  # whether a batch has given rows
        self._to_return: tuple[list[dict[str, Any]], dict[str, float]] | None = None
        self.current: HeldOutPass | None = None

    @cached_property
    def _reader(self) -> ModelReader:
        """Not before it is needed: layers may be made in `setup` or `configure_model`."""
        return self._new_reader()

    def _new_reader(self) -> ModelReader:
        module, tracker = self._trainer.lightning_module, self._tracker
        return ModelReader(module, self._source.picks, tracker.options, tracker.warn_once)

    @property
    def checkpoint(self) -> Path | None:
        """The one that is being restored."""
        return Path(path).absolute() if (path := self._trainer.ckpt_path) else None

    def close(self) -> None:
        if self.current:
            self.current.close()
        self.current = None

    # Training

    def plan(self) -> None:
        """Refuse what cannot work. More is known at the start of training than at that of fit."""
        trainer, options = self._trainer, self._tracker.options
        _ = self._reader  # which raises if it finds no latents
        self._validates = schedule.will_validate(trainer)
        if self._source.dataloader is None:
            loader, most = unused_validation_loader(trainer, self._source.dataloader_idx)
            self._source = replace(self._source, dataloader=loader, most_batches=most)
        evaluates = self._validates or self._source.dataloader is not None
        self._monitors = find_monitors(trainer, options.prefix, self._validates)
        for monitor in self._monitors:
            check_schedule(monitor, options, self._every_n_epochs, evaluates)
        if not evaluates:
            self._tracker.warn_once(
                "idle",
                "Validation will never run, so LatentMICallback will estimate nothing. Give fit "
                "a validation loader, let training reach the first validation, or pass the "
                "callback a dataloader=.",
            )

    def start_training(self) -> None:
        self.plan()
        self._tracker.resume(self._trainer.global_step, schedule.position(self._trainer))
        if self._source.dataloader is not None and not self._proven:
            self._open_pass().read_own_loader(only_first=True)
            self.check_first_rows()
            self.close()

    def try_on_training_batch(self, batch: Any) -> None:
        """The first chance without a sanity check. Held-out batches may differ, so it warns."""
        trainer = self._trainer
        if schedule.position(trainer) != 1 or not trainer.enable_validation or self._proven:
            return
        # A reader of its own, so that nothing is settled by a batch of another form.
        trial = HeldOutPass(trainer, self._tracker, self._source, self._new_reader(), None, False)
        try:
            trial.try_on(batch)
        except InputError as error:
            # A submodule may need what only the user's step does to the batch.
            if not (self._reader.listens and isinstance(error, LatentsNotFoundError)):
                message = f"On a training batch, and so likely at validation: {error}"
                self._tracker.warn_once("probe", message)
        except Exception:  # the user's functions were written for held-out batches
            return
        finally:
            trial.close()

    def end_epoch(self) -> None:
        if not self._validates and self._source.dataloader is not None:
            self.start_pass()
            self.end_pass(at_end_of_epoch=True)

    # Passes

    def start_pass(self) -> None:
        trainer = self._trainer
        always = self.stage != "fit" or trainer.sanity_checking or trainer.fast_dev_run
        if always or (trainer.current_epoch + 1) % self._every_n_epochs == 0:
            self._open_pass()

    def _open_pass(self) -> HeldOutPass:
        trainer, source = self._trainer, self._source
        own = source.dataloader is not None
        loaders = None if own else EvaluationLoaders.of(trainer, source.dataloader_idx)
        self.current = HeldOutPass(
            trainer, self._tracker, source, self._reader, loaders, self._proven
        )
        return self.current

    def check_first_rows(self) -> None:
        if not self._proven and self.current and (layout := self.current.rows.layout):
            for monitor in self._monitors:
                check_defined(monitor, self._tracker.options, layout)
            self._proven = True

    def end_pass(self, at_end_of_epoch: bool = False) -> None:
        if self.current is None:
            return
        self.current.read_own_loader()
        self.check_first_rows()
        trainer, tracker, rows = self._trainer, self._tracker, self.current.rows
        self.close()
        if trainer.sanity_checking:
            return
        steps = trainer.global_step, schedule.logged_step(trainer, at_end_of_epoch)
        context = tracker.context(*steps, trainer.current_epoch, self.stage)
        needed = bool(self._monitors) if self.stage == "fit" else self._returns_scores
        wait = needed or tracker.options.blocking is True
        evaluation = tracker.evaluate(rows, context, wait, schedule.position(trainer))
        if needed:
            self._share(evaluation)

    # Values for Lightning

    def note_scores(self, evaluation: Evaluation) -> None:
        self._set_metrics(score_values(evaluation, self._tracker.options.prefix))

    def _set_metrics(self, values: dict[str, float]) -> None:
        self._trainer.callback_metrics.update(
            {k: torch.tensor(v, device="cpu") for k, v in values.items()}
        )

    def _share(self, evaluation: Evaluation | None) -> None:
        """Give every rank the same values, in time for whatever reads them next."""
        prefix, keys = self._tracker.options.prefix, [monitor.key for monitor in self._monitors]
        values = {}
        if evaluation is not None and self.stage == "fit":
            values = scalars(evaluation, prefix, Curves.of_keys(evaluation, prefix, keys))
        elif evaluation is not None:
            values = score_values(evaluation, prefix)
        values = self._trainer.strategy.broadcast(values)
        if self.stage == "fit":
            values = {each.key: values.get(each.key, WORST[each.mode]) for each in self._monitors}
        else:
            self._to_return = self._trainer._evaluation_loop._logged_outputs, values
        self._set_metrics(values)

    def add_to_results(self) -> None:
        """Of validate or test. Once Lightning has logged them, or it would log ours at its step."""
        if self._to_return:
            (results, values), self._to_return = self._to_return, None
            tensors = {key: torch.tensor(value, device="cpu") for key, value in values.items()}
            for metrics in (*results, self._trainer.logged_metrics):
                metrics.update(tensors)
