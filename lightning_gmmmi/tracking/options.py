"""The options that the callback, the tracker and `evaluate_model` share, checked once."""

import re
from concurrent.futures import Executor
from dataclasses import dataclass

from ..capture.options import RowOptions, check_switch
from ..errors import InputError
from ..parallel.runner import check_workers


@dataclass(kw_only=True)
class Options(RowOptions):
    blocking: bool | str
    n_workers: int | None
    executor: Executor | None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_workers(self.n_workers, self.executor, self.config)
        check_switch("blocking", self.blocking)
        if not isinstance(self.prefix, str) or not re.fullmatch(r"[\w-]+", self.prefix, re.ASCII):
            raise InputError(
                "prefix may hold only letters, digits, _ and -, such as 'mi_ema', not "
                f"{self.prefix!r}."
            )
