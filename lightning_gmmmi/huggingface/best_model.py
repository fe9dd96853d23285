"""One of our keys as the Trainer's `metric_for_best_model`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from transformers import EarlyStoppingCallback

from ..capture.rows.row_layout import Layout
from ..errors import InputError
from ..results.evaluation import Evaluation
from ..tracking.logs.logged_keys import score_values
from ..tracking.monitored import WORST, check_defined, monitored_values, objection_to
from ..tracking.options import Options

WHO = "metric_for_best_model"


@dataclass(frozen=True)
class BestModelKey:
    set_name: str | None
    key: str  # as we log it, without the Trainer's `eval_` and the name of the set
    mode: str

    @classmethod
    def of(
        cls, args: Any, set_names: Sequence[str | None], options: Options, every_n_epochs: int
    ) -> "BestModelKey | None":
        """None if the Trainer goes by another metric. It refuses one that would be missing."""
        metric = (args.metric_for_best_model or "").removeprefix("eval_")
        start, ours, path = metric.partition(f"{options.prefix}/")
        starts = {f"{name}_" if name else "": name for name in set_names}
        if not ours or (start and not start.endswith("_")):
            return None
        objection = objection_to(ours + path, options)
        if start not in starts:
            if start and len(starts) == 1 and "" in starts:
                return None  # another callback's prefix, which ends in ours
            objection = f"its start must name a set that is read, as in {[*starts]}"
        elif every_n_epochs > 1:
            objection = "it looks at every evaluation. Set every_n_epochs=1"
        if objection:
            raise InputError(f"{WHO} cannot monitor {args.metric_for_best_model!r}: {objection}.")
        return cls(starts[start], ours + path, "max" if args.greater_is_better else "min")

    def check(self, options: Options, layout: Layout) -> None:
        check_defined(WHO, self.key, options, layout)


def metrics_of(
    evaluation: Evaluation | None, prefix: str, best: BestModelKey | None
) -> dict[str, float]:
    """If an evaluation has failed, its weights must not be taken for the best."""
    values = score_values(evaluation, prefix) if evaluation else {}
    if best is not None:
        own = monitored_values(evaluation, prefix, [best.key])
        values[best.key] = own.get(best.key, WORST[best.mode])
    return values


def come_before_early_stopping(callback: Any, callbacks: list[Any]) -> None:
    """It reads the metrics in the same hook in which we add to them."""
    earlier = callbacks[: callbacks.index(callback)]
    for place, other in enumerate(earlier):
        if isinstance(other, EarlyStoppingCallback):
            callbacks.insert(place, callbacks.pop(len(earlier)))
            return
