"""The options that the callback, the tracker and `evaluate_model` share, checked once."""

import re
from concurrent.futures import Executor
from dataclasses import dataclass

from ..capture.options import RowOptions, check_switch
from ..errors import InputError
from ..parallel.runner import check_workers
from ..results.context import EvaluationContext, Weights
from .placement import Moment


@dataclass(kw_only=True)
class Options(RowOptions):
    blocking: bool | str
    n_workers: int | None
    executor: Executor | None

    def context(
        self, moment: Moment, stage: str, digest: str | None = None, on_curve: bool = True
    ) -> EvaluationContext:
        """`digest` is that of the weights."""
        return EvaluationContext(
            step=moment.step,
            logged_step=moment.logged_step,
            epoch=moment.epoch,
            stage=stage,
            posterior=self.posterior,
            seed=self.seed,
            config=self.config,
            on_curve=on_curve,
            _weights=Weights(digest, moment.position),
        )

    def __post_init__(self) -> None:
        super().__post_init__()
        check_workers(self.n_workers, self.executor, self.config)
        check_switch("blocking", self.blocking)
        if not isinstance(self.prefix, str) or not re.fullmatch(r"[\w-]+", self.prefix, re.ASCII):
            raise InputError(
                "prefix may hold only letters, digits, _ and -, such as 'mi_ema', not "
                f"{self.prefix!r}."
            )
