"""Running a model on one batch, in one way after another, until its latents show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from torch import nn

from ..batch_view import BatchView
from ..tracing.graph import downstream
from .code import Code
from .decoders import DECODER, Decoding, outputs_of_encoders
from .flow import Flow
from .gated_code import gated_code
from .pieces import with_inputs_first
from .places import Place, plain_submodules
from .plain_code import plain_code
from .rehearsals import Rehearsal, of_forward, of_guess, of_step
from .trace import Trace
from .views import further_views, is_random_view


@dataclass(frozen=True)
class Trial:
    """What one rehearsal showed."""

    rehearsal: Rehearsal
    flow: Flow
    code: Code | None
    is_whole: bool  # whether all of the model ran
    ran_guess: bool
    has_failed: bool

    @property
    def is_final(self) -> bool:
        """Training would show no more."""
        return self.code is not None and (bool(self.code.draws) or self.code.is_quantised)


@dataclass(frozen=True)
class Outcome:
    best: Trial | None  # None if no latents showed
    has_seen_training: bool  # whether the training step got as far as its decoder
    has_failed_step: bool  # it may have lacked something that a later hook sets up
    further_views: set[int]  # places among the batch's tensors
    is_random_view: bool  # whether the step changes the inputs at random


class Experiment:
    def __init__(self, module: nn.Module, guess: Place | None) -> None:
        self._module, self._guess = module, guess
        self._inputs: int | None = None  # their place among the batch's tensors, if not the usual
        self.has_decoder = any(DECODER.search(name) for name in self._names_near_guess())

    @property
    def _deepest(self) -> float:
        """A decoder that lies deeper than a guessed submodule is a part of some head."""
        guess = self._guess
        return guess.name.count(".") if guess and guess.submodule is not None else math.inf

    def _names_near_guess(self) -> Iterator[str]:
        return (name for name in plain_submodules(self._module) if name.count(".") <= self._deepest)

    def trial(self, rehearsal: Rehearsal, view: BatchView) -> Trial:
        trace = Trace(rehearsal, view, self._inputs)
        label = self._guess.label if self._guess else None
        flow = Flow(trace.graph, outputs_of_encoders(trace.graph, label))
        if self._inputs is None and (place := _true_inputs(flow)) is not None:
            self._inputs = place
            return self.trial(rehearsal, view)
        code = _code_in(flow, Decoding(flow, self._deepest), label is not None)
        ran_guess = any(call.name == label and call.outputs for call in trace.graph.calls)
        is_whole = trace.has_used_all_weights and ran_guess
        return Trial(rehearsal, flow, code, is_whole, ran_guess, trace.has_failed)

    def in_validation(self, view: BatchView) -> list[Rehearsal]:
        """The user's step first, if a trainer would run it on this batch."""
        step = of_step(self._module, view.step.name if view.step else "validation_step")
        forward = of_forward(self._module, self._guess)
        return list(filter(None, [step, forward] if view.step else [forward, step]))

    def on_whole_batch(self, view: BatchView) -> Rehearsal | None:
        """The guessed encoder alone, if it keeps the rows of a batch in their order."""
        if self._guess is None:
            return None
        rehearsal = of_guess(self._module, self._guess)
        flow = self.trial(rehearsal, view).flow
        return None if flow.reorders(flow.graph.values) else rehearsal

    def run(self, view: BatchView, before: Outcome | None) -> Outcome:
        """The way that worked `before` is tried first. What showed nothing then is not repeated."""
        if before is not None:
            again = self.trial(before.best.rehearsal, view) if before.best else None
            if (again and again.code) or not (again or before.has_failed_step):
                return replace(before, best=again)
        trials: list[Trial] = []
        for rehearsal in self.in_validation(view):
            trials.append(self.trial(rehearsal, view))
            if trials[-1].code or trials[-1].is_whole:
                break
        first = next((each for each in trials if each.flow.layers), None)
        best = next((each for each in trials if each.code), None)
        for rehearsal in () if best and best.is_final else self._further(trials, view):
            trials.append(trial := self.trial(rehearsal, view))
            if trial.code and (best is None or trial.code.draws):
                best = trial
            if best and best.is_final:
                break
        return Outcome(
            best,
            has_seen_training=any(each.code and each.rehearsal.is_training_step for each in trials),
            has_failed_step=any(each.has_failed and each.rehearsal.is_step for each in trials),
            further_views=further_views(first.flow) if first else set(),
            is_random_view=first is not None and is_random_view(first.flow),
        )

    def _further(self, trials: list[Trial], view: BatchView) -> Iterator[Rehearsal]:
        """For a model that samples only in training. `trials` grows as these are tried."""
        if furthest := max(trials, key=lambda each: len(each.flow.layers), default=None):
            yield furthest.rehearsal.in_training()
        step = of_step(self._module, view.step.name if view.step else "validation_step")
        may_decode = self.has_decoder or self._guess is None or any(each.code for each in trials)
        is_unseen = step is None and not any(each.is_whole for each in trials)
        if (may_decode or is_unseen) and (training := of_step(self._module, "training_step")):
            yield training.in_training()
        if self._guess and not any(each.code or each.ran_guess for each in trials):
            yield of_guess(self._module, self._guess)
            yield of_guess(self._module, self._guess).in_training()


def _code_in(flow: Flow, decoding: Decoding, has_guess: bool) -> Code | None:
    code = gated_code(flow, decoding) or plain_code(flow, decoding, has_guess)
    if code is None:
        return None
    return replace(code, groups=[with_inputs_first(each, flow.n_inputs) for each in code.groups])


def _true_inputs(flow: Flow) -> int | None:
    """If no layer gets what was taken for the inputs: the largest of the tensors that one gets."""
    if any(layer.of_inputs for layer in flow.layers):
        return None
    batch = flow.graph.batch
    used = [value for value in batch if value.shape and downstream([value]) & flow.layers]
    return batch.index(max(used, key=lambda value: value.size)) if used else None
