"""One run of a sweep: its hyperparameters, and the evaluation that stands for it."""

import math
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from ...results.archive import unpack_evaluation
from ...results.context import EvaluationContext, weights_of
from ...results.evaluation import Evaluation
from ...results.folder import ResultsFolder, run_folders
from ...results.hyperparameters import Hyperparameters, read_hyperparameters
from ...results.quantities import direction_of, quantities_of


class Run:
    def __init__(self, results: ResultsFolder) -> None:
        self.results, self._contexts = results, results.contexts()
        self.folder = results.path.parent

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        return read_hyperparameters(self.folder)

    @cached_property
    def _candidates(self) -> dict[str, EvaluationContext]:
        """Those of training, by token. A test must choose nothing, and may be of other data."""
        contexts = self._contexts
        training = {token: each for token, each in contexts.items() if each.stage == "fit"}
        on_curve = {token: each for token, each in contexts.items() if each.on_curve}
        return training or on_curve or contexts

    @property
    def has_results(self) -> bool:
        return bool(self._contexts)

    @property
    def has_trained(self) -> bool:
        return any(each.stage == "fit" for each in self._contexts.values())

    @property
    def is_finished(self) -> bool:
        info = self.results.info()
        return info is None or info.finished

    @property
    def first_weights(self) -> str | None:
        """Their digest, if it was evaluated untrained."""
        weights = map(weights_of, self._contexts.values())
        return next((each.digest for each in weights if each.position == 0), None)

    def evaluation(self, at: str) -> Evaluation:
        """The last, or the first with the best value of this score."""
        tokens = list(self._candidates)
        if at == "last":
            return self._read(tokens[-1])
        values, names = {}, {}
        for token in tokens:
            names = quantities_of(self._read(token))
            if at in names and math.isfinite(names[at].mean):
                values[token] = direction_of(at) * names[at].mean
        if not (values and direction_of(at)):
            raise InputError(
                f"at must be 'last', or a score whose best step is wanted, not {at!r}. The run in "
                f"{self.folder} has {', '.join(filter(direction_of, names))}."
            )
        return self._read(max(values, key=values.__getitem__))

    def _read(self, token: str) -> Evaluation:
        path = self.results.result_path(token, self._contexts[token].step)
        return unpack_evaluation(path.read_bytes(), str(path))


def runs_in(folder: Path, prefix: str) -> list[Run]:
    runs = [Run(each) for each in run_folders(folder, prefix)]
    if not any(run.has_results for run in runs):
        raise InputError(
            f"No results under {folder}. Expected runs' log folders, such as "
            f"lightning_logs/version_0, each with a {prefix}/ folder in it."
        )
    return runs
