"""What a call of fit, validate or test has in common: its passes, and the values for Lightning."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch

from ..capture.loaders import private_copy
from ..capture.model_reader import ModelReader
from ..results.evaluation import Evaluation
from ..tracking.logs.logged_keys import score_values
from ..tracking.placement import Moment
from ..tracking.tracker import Tracker
from .held_out_pass import HeldOutPass, Source
from .validating import from_lightning


@dataclass(frozen=True)
class SavedMoment:
    """Where training stood when a checkpoint was saved."""

    moment: Moment
    is_owed: bool = False  # whether an evaluation of its weights was due, and not yet begun

    @classmethod
    def of(cls, checkpoint: Mapping[str, Any], state_key: str = "") -> "SavedMoment":
        """Our own state knows it exactly. Lightning's counters come close."""
        step, state = checkpoint["global_step"], checkpoint.get("callbacks", {}).get(state_key, {})
        if state.get("moment", {}).get("step") == step:
            return cls(Moment(**state["moment"]), state["owed"])
        loop = checkpoint.get("loops", {}).get("fit_loop", {})
        position = loop.get("epoch_loop.batch_progress", {}).get("total", {}).get("processed")
        stepped = loop.get("epoch_loop.state_dict", {}).get("_batches_that_stepped", step)
        return cls(Moment(step, stepped - 1, checkpoint["epoch"], position))


class Run:
    """Every rank has one."""

    def __init__(self, trainer: Any, tracker: Tracker, source: Source) -> None:
        self.trainer, self.tracker = trainer, tracker
        self.source = replace(source, dataloader=private_copy(source.dataloader))
        self.current: HeldOutPass | None = None
        self.loaded: SavedMoment | None = None  # of the checkpoint that this call has loaded
        self.is_proven = False  # whether a batch has given rows

    @cached_property
    def reader(self) -> ModelReader:
        """Not before it is needed: layers may be made in `setup` or `configure_model`."""
        return self.new_reader()

    def new_reader(self) -> ModelReader:
        module, tracker = self.trainer.lightning_module, self.tracker
        return ModelReader(module, self.source.picks, tracker.options, tracker.warn_once)

    def load(self, saved: SavedMoment) -> None:
        self.loaded = saved

    def start_pass(self) -> None:
        self.open_pass()

    def open_pass(self) -> HeldOutPass:
        self.close_pass()
        tracker, proven = self.tracker, self.is_proven
        self.current = HeldOutPass(self.trainer, tracker, self.source, self.reader, proven)
        return self.current

    def check_first_rows(self) -> None:
        self.is_proven = self.is_proven or bool(self.current and self.current.rows.layout)

    def end_pass(self) -> None:
        if (finished := self.current) is None:
            return
        finished.read_itself()
        self.check_first_rows()
        self.close_pass()
        if not self.trainer.sanity_checking:
            self.evaluate(finished)

    def close_pass(self) -> None:
        if self.current is not None:
            self.current.close()
        self.current = None

    def evaluate(self, finished: HeldOutPass) -> None:
        raise NotImplementedError

    # Values for Lightning

    def note_scores(self, evaluation: Evaluation) -> None:
        self.set_metrics(score_values(evaluation, self.tracker.options.prefix))

    def set_metrics(self, values: dict[str, float]) -> None:
        self.trainer.callback_metrics.update(as_tensors(values))

    def shared(self, values: dict[str, float]) -> dict[str, float]:
        """The first rank's, on every rank. If SIGTERM kept them from coming, the call ends."""
        values, is_cut_short = self.trainer.strategy.broadcast((values, self.tracker.is_cut_short))
        if is_cut_short:
            raise from_lightning(self.trainer, "utilities.exceptions").SIGTERMException
        return values


def as_tensors(values: dict[str, float]) -> dict[str, torch.Tensor]:
    return {key: torch.tensor(value, device="cpu") for key, value in values.items()}
