"""A model's own latents: the place that a name suggests, held against what the decoder gets."""

from dataclasses import replace
from typing import Any

from torch import nn

from ...errors import InputError, OnceWarner
from ..batch_view import BatchView
from ..lending.loan import has_unmade_weights
from ..tracing.recipe import NotReplayableError
from .agreement import Verdict, is_among, is_unclear, verdict_on
from .encoder import Encode, Encoder, FunctionEncoder, encoder_at
from .experiment import Experiment, Outcome
from .found import FoundLatents
from .outputs import OF_CALLBACK, Output, read_output
from .places import LatentsNotFoundError, Place, named_place, usual_place
from .posterior import LOG_VARIANCE

TO_CHOOSE = "To choose the latents yourself, pass encode=lambda module, batch: ..."
OTHER_ROWS = (
    "The model sorts, shuffles or picks the inputs of a batch before its decoder, so its latents "
    "cannot be paired with the factors. Pass encode=lambda module, batch: ..., which returns them "
    "for the whole batch and in its order."
)


class LatentSource:
    """It experiments on the first batch of each pass, since a model may change as it trains.

    A guess that passes the check is read as it is. What `encode=` names needs no experiment,
    unless it gives several tensors without names.
    """

    def __init__(
        self, module: nn.Module, encode: Encode, may_average: bool, warn_once: OnceWarner
    ) -> None:
        self._module, self._may_average, self._warn_once = module, may_average, warn_once
        self._is_named = encode is not None
        self._guess: Encoder | None = None
        self._why_no_guess: LatentsNotFoundError | None = None
        self._experiment: Experiment | None = None
        if callable(encode):
            self._guess = FunctionEncoder(encode, module)
        else:
            place = self._place(encode)
            if place is not None:
                self._guess = encoder_at(place, module, self._is_named)
            self._experiment = Experiment(module, place)
        self.outcome: Outcome | None = None  # of the last experiment
        self._found: FoundLatents | None = None
        self._is_prepared = self._is_chosen = self._is_checked = False  # in this pass

    def _place(self, encode: str | None) -> Place | None:
        if encode is not None:
            return named_place(self._module, encode)
        try:
            return usual_place(self._module)
        except LatentsNotFoundError as error:
            self._why_no_guess = error
            return None

    # Listening

    @property
    def _listening_guess(self) -> Encoder | None:
        is_in_use = not (self._is_chosen and self._found)
        return self._guess if self._guess and self._guess.listens and is_in_use else None

    @property
    def listens(self) -> bool:
        """Whether it takes anything from the user's own step."""
        return bool((self._found and self._found.listens) or self._listening_guess)

    @property
    def n_missed(self) -> int:
        """Of what it listens to, how much the step has not called."""
        return sum(each.n_missed for each in (self._found, self._listening_guess) if each)

    @property
    def may_run_compiled(self) -> bool:
        return any(each.may_run_compiled for each in (self._found, self._listening_guess) if each)

    def listen(self) -> None:
        if self._found:
            self._found.listen()
        if guess := self._listening_guess:
            guess.listen()

    def stop_listening(self) -> None:
        if self._found:
            self._found.taps.stop()
        if self._guess:
            self._guess.stop_listening()

    def end_pass(self) -> None:
        self.stop_listening()
        self._found = None
        self._is_prepared = self._is_chosen = self._is_checked = False

    # The experiment

    def prepare(self, view: BatchView) -> None:
        """Before the user's step runs on the first batch, so that the step can be listened to."""
        if not (self._is_named or has_unmade_weights(self._module)):
            self._experiment_once(view)

    def _experiment_once(self, view: BatchView) -> None:
        if self._is_prepared or self._experiment is None:
            return
        self._is_prepared = True
        self.outcome = outcome = self._experiment.run(view, self.outcome)
        if (best := outcome.best) is None:
            return
        try:
            self._found = FoundLatents(self._experiment, best, self._may_average, view)
        except NotReplayableError:
            if best.code and best.code.has_other_rows and not self._is_named:
                raise LatentsNotFoundError(OTHER_ROWS) from None

    # Reading

    def read(self, view: BatchView, has_run: bool) -> tuple[Output, str]:
        """The latents, and where they came from. `has_run` says that the step was listened to."""
        if not self._is_chosen:
            output = self._choose(view, has_run)
            self._is_chosen = bool(output.shape[0])
            self._is_prepared &= self._is_chosen
        elif self._found:
            output = self._read_found(view)
        else:
            output = self._as_output(self._encoded(view, has_run))
        if not self._found and self._guess and self._guess.doubt and not self._is_checked:
            self._warn_once("twice", self._guess.doubt)
        return output, str(self._found or self._guess)

    def _read_found(self, view: BatchView) -> Output:
        assert self._found is not None
        try:
            return self._found.read(view)
        except NotReplayableError:
            raise LatentsNotFoundError(
                f"The latents were {self._found}, but this batch took another way."
            ) from None

    def _encoded(self, view: BatchView, has_run: bool) -> Any:
        guess = self._guess
        if guess is None:
            raise self._why_no_guess  # type: ignore[misc]
        try:
            return view.running(lambda batch: guess(batch, has_run), has_run and guess.listens)
        except InputError:
            raise
        except Exception as error:
            raise LatentsNotFoundError(f"Encoding a batch failed with {error!r}.") from error

    def _as_output(self, encoded: Any) -> Output:
        assert self._guess is not None
        return replace(read_output(encoded, OF_CALLBACK), producers=self._guess.producers)

    def _choose(self, view: BatchView, has_run: bool) -> Output:
        """Between the guess and what was found. Afterwards `_found` is set only if it is read."""
        if self._found:
            self._found.taps.stop()  # the guess may run the same parts again
        encoded, guessed, failure = None, None, None
        try:
            guessed = self._as_output(encoded := self._encoded(view, has_run))
        except InputError as error:
            failure = error
        if not self._is_named or is_unclear(encoded, guessed):
            self._experiment_once(view)
        found = self._first_found(view)
        if found and self._is_named and not is_among(found, encoded):
            found = None
        if found is None:
            self._found = None
            if guessed is None:
                raise failure  # type: ignore[misc]
            return guessed if self._is_named else self._unchecked(guessed)
        return self._checked(guessed, found)

    def _first_found(self, view: BatchView) -> Output | None:
        try:
            return self._found.read(view) if self._found else None
        except (NotReplayableError, RuntimeError):  # a step that cannot be run again by itself
            return None

    def _unchecked(self, guessed: Output) -> Output:
        assert self._experiment is not None
        is_autoencoder = self._experiment.has_decoder or bool(self.outcome and self.outcome.best)
        if is_autoencoder and not guessed.has_whole_type:
            self._warn_once(
                "unchecked",
                "What the decoder gets could not be found by running the model, so the latents "
                f"are assumed to be the output of {self._guess}. If the decoder gets something "
                f"else, the MI is wrong. {TO_CHOOSE}",
            )
        return replace(guessed, check="assumed by its name, and not checked against a decoder")

    def _checked(self, guessed: Output | None, found: Output) -> Output:
        assert self._found is not None
        assert self.outcome is not None
        origin, is_quantised = self._found.code.origin, self._found.code.is_quantised
        for doubt in () if self._is_named else self._found.doubts:
            text = f"The latents are {origin}. But the model {doubt}. {TO_CHOOSE}"
            self._warn_once(doubt, text)
        verdict = verdict_on(guessed, found, is_quantised) if guessed else Verdict.DIFFERS
        is_pair = guessed is not None and guessed.spread is not None and not guessed.spread_kind
        if verdict is Verdict.NEVER_SAMPLED and is_pair and not self._is_named:
            if self.outcome.has_seen_training:
                verdict = Verdict.DIFFERS
            else:
                self._warn_once(
                    "never sampled",
                    f"The second tensor from {self._guess} is assumed to be a log variance, but "
                    "the model was not seen to sample with it. If it is none, the MI is wrong. "
                    "To settle it, pass encode=lambda module, batch: ..., which returns the "
                    "latents alone, or (mean, log_variance).",
                )
        if guessed is None or verdict is Verdict.DIFFERS:
            return replace(found, is_quantised=is_quantised, check="found by running the model")
        self._found, self._is_checked = None, True
        if verdict is Verdict.NEVER_SAMPLED:
            return replace(guessed, check=f"checked: its mean is {origin}; the spread is assumed")
        kind = LOG_VARIANCE if is_pair else guessed.spread_kind
        return replace(guessed, spread_kind=kind, check=f"checked against {origin}")
