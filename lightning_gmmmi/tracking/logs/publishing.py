"""Each result reaches TensorBoard once, wherever a kill interrupts that.

A receipt is written first, with the sizes of the event files. If one is found, an earlier attempt
was cut off, and the files tell how far it came.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import OnceWarner
from ...results.atomic_files import write_atomically
from ...results.context import step_in_logs
from ...results.evaluation import Evaluation
from .curves import Curves
from .event_files import file_sizes, mark_restart, tags_since
from .hparams_tab import expect_metrics, list_metrics, release
from .logged_keys import score_values
from .loggers import is_tensorboard, log_evaluation


@dataclass(frozen=True)
class Publisher:
    loggers: Sequence[Any]
    prefix: str
    warn_once: OnceWarner

    def open(self) -> None:
        for logger in filter(is_tensorboard, self.loggers):
            with self._surviving(logger, 0):
                expect_metrics(logger, self.prefix)

    def close(self) -> None:
        for logger in filter(is_tensorboard, self.loggers):
            with self._surviving(logger, 0):
                release(logger)

    def publish(
        self,
        evaluation: Evaluation,
        pictures: Mapping[str, bytes],
        curves: Curves,
        receipt_path: Path | None = None,
    ) -> None:
        receipt = _read(receipt_path)
        for index, logger in enumerate(self.loggers):
            key = f"{index} {type(logger).__name__}"
            with self._surviving(logger, evaluation.step):
                if is_tensorboard(logger):
                    sizes, earlier = file_sizes(logger.experiment), receipt.get(key, {})
                    has = tags_since(earlier, step_in_logs(evaluation))
                    receipt[key] = sizes | earlier
                    _write(receipt, receipt_path)
                    if evaluation.on_curve:
                        list_metrics(logger, self.prefix, score_values(evaluation, self.prefix))
                    log_evaluation(logger, evaluation, pictures, self.prefix, curves, has)
                elif key not in receipt:
                    log_evaluation(logger, evaluation, pictures, self.prefix, curves)
                    receipt[key] = {}
                    _write(receipt, receipt_path)

    def repeat(self, later: Iterable[Evaluation], curves: Curves) -> None:
        """TensorBoard drops a curve's points from a new point's step on. This puts them back."""
        for evaluation in later:
            for logger in filter(is_tensorboard, self.loggers):
                with self._surviving(logger, evaluation.step):
                    log_evaluation(logger, evaluation, {}, self.prefix, curves)

    def go_back(self, logged_step: int) -> None:
        for logger in filter(is_tensorboard, self.loggers):
            with self._surviving(logger, logged_step):
                mark_restart(logger.experiment, logged_step)

    @contextmanager
    def _surviving(self, logger: Any, step: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            name = type(logger).__name__
            cause = f"disk {error.errno}" if isinstance(error, OSError) else f"{name} {type(error)}"
            message = f"{name} could not log the MI of step {step} ({error!r}). Training goes on."
            self.warn_once(cause, message)


def _read(path: Path | None) -> dict[str, dict[str, int]]:
    with suppress(OSError, ValueError):
        return dict(json.loads(path.read_bytes())) if path else {}
    return {}


def _write(receipt: Mapping[str, Any], path: Path | None) -> None:
    with suppress(OSError):  # the record reports a failing disk
        if path is not None:
            write_atomically(path, json.dumps(receipt).encode())
