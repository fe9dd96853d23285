"""The latents that an experiment found, read batch after batch."""

from torch import Tensor

from ..batch_view import BatchView
from ..lending.compiled import may_run_compiled
from ..lending.sharded import is_sharded
from ..options import RowOptions
from ..tracing.graph import Value, in_order
from ..tracing.nested import likeliest_inputs, tensors_in
from ..tracing.recipe import NotReplayableError
from .experiment import Experiment, Trial
from .outputs import Output
from .rehearsals import Rehearsal
from .replay import Replay
from .taps import Taps

NO_MEAN = "samples in a way that cannot be held still, so its samples are read, and not their mean"


class FoundLatents:
    """Listens while the user's step runs. If that does not show all, it runs the model."""

    def __init__(
        self, experiment: Experiment, trial: Trial, options: RowOptions, view: BatchView
    ) -> None:
        self._experiment, self._options = experiment, options
        self._found_in = trial.rehearsal
        self._own_pass: Rehearsal | None = None
        self._has_listened = False  # to the step, on this batch
        self.listens = True  # until the step has proved to be of no use
        self._take(trial)
        self._only_way = self._with_all_rows(view) if self.code.has_other_rows else None
        self.may_run_compiled = may_run_compiled(trial.rehearsal.module, self.taps.parts)

    def _take(self, trial: Trial) -> None:
        if trial.code is None:
            raise NotReplayableError
        self.code, self._is_traced_batch = trial.code, True
        self._replay = Replay(trial.code, may_average=self._options.pooling == "auto")
        self.taps = Taps(self._replay.recipe.taps)

    def _with_all_rows(self, view: BatchView) -> Rehearsal:
        """The step's latents would be paired with other inputs' factors."""
        self.listens, recipe = False, self._replay.recipe
        way = self._experiment.on_whole_batch(view)
        if way is None or recipe.of_batch or self.code.flow.reorders(recipe.values):
            raise NotReplayableError
        return way

    @property
    def doubts(self) -> list[str]:
        lacks_mean = self._options.posterior == "mean" and self._replay.recipe.hears_samples
        return [*self.code.doubts, *self._replay.doubts, *[NO_MEAN] * lacks_mean]

    def __str__(self) -> str:
        taps = self._replay.recipe.taps
        names = list(dict.fromkeys(repr(taps[value].name) for value in in_order(taps)))
        is_training_step = self._own_pass is not None and self._own_pass.is_training_step
        when = ", with your training step run" * is_training_step
        numbers = "the code numbers of " * self._replay.takes_numbers
        after = f", after {', '.join(names)}" if names else ""
        return f"{numbers}{self.code.origin}{after}{when}"

    @property
    def n_missed(self) -> int:
        return self.taps.n_missed * self.listens

    def listen(self) -> None:
        if self.listens:
            self._has_listened = True
            self.taps.start()

    def read(self, view: BatchView) -> Output:
        self.taps.stop()
        inputs = likeliest_inputs(view.to_encode)
        if inputs is None:
            raise NotReplayableError
        if not len(inputs):
            return Output(inputs)
        if self._has_listened and self._has_heard(view):
            self._own_pass = None
        else:
            self.listens &= not self._has_listened
            self._run_model(view)
        if not self._fits(view):  # as with longer sequences
            self._take(self._experiment.trial(self._found_in, view))
            self._run_model(view)
        leaves = self._leaves(view)
        self._is_traced_batch = self._has_listened = False
        self.taps.forget()
        return self._replay.output(leaves, len(inputs))

    def _leaves(self, view: BatchView) -> dict[Value, Tensor]:
        batch, places = tensors_in(view.to_encode), self._replay.recipe.of_batch
        return self.taps.heard | {value: batch[place] for value, place in places.items()}

    def _has_heard(self, view: BatchView) -> bool:
        """On the batch that was traced, another shape shows that a tap got other inputs."""
        if self.taps.n_missed or not self._is_traced_batch:
            return not self.taps.n_missed
        return self._fits(view)

    def _fits(self, view: BatchView) -> bool:
        inputs = likeliest_inputs(view.to_encode)
        return inputs is not None and self._replay.resizing.fits(self._leaves(view), len(inputs))

    def _run_model(self, view: BatchView) -> None:
        """In the plainest way that reaches all taps."""
        if not self._replay.recipe.taps:
            return
        ways = self._experiment.in_validation(view)
        ways += [self._found_in.in_training(False), self._found_in]
        ways = [self._only_way] if self._only_way else ways
        may_end = not any(map(is_sharded, view.model.modules()))
        for way in filter(None, [self._own_pass, *ways]):
            way.run(view, self.taps.listening(may_end), self.taps.forget)
            if self._has_heard(view):
                self._own_pass = way
                return
        raise NotReplayableError
