"""A model's own latents: the place that a name suggests, held against what the decoder gets."""

from typing import Any

from torch import nn

from ...errors import InputError, OnceWarner
from ..batch_view import BatchView
from ..lending.loan import has_unmade_weights
from ..options import RowOptions
from ..tracing.recipe import NotReplayableError
from .agreement import is_among, is_unclear
from .choice import Choice, checked, unchecked
from .encoder import Encode, Encoder, FunctionEncoder, encoder_at
from .experiment import Experiment, Outcome
from .found import FoundLatents
from .outputs import OF_CALLBACK, Output, read_output
from .places import LatentsNotFoundError, Place, named_place, usual_place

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
        self, module: nn.Module, encode: Encode, options: RowOptions, warn_once: OnceWarner
    ) -> None:
        self._module, self._options, self._warn_once = module, options, warn_once
        self._is_named = encode is not None
        self._guess: Encoder | None = None
        self._why_no_guess: InputError = LatentsNotFoundError("The model has no usual place.")
        self._experiment: Experiment | None = None
        if callable(encode):
            self._guess = FunctionEncoder(encode, module)
        else:
            place = self._place(encode)
            self._guess = None if place is None else encoder_at(place, module, self._is_named)
            self._experiment = Experiment(module, place)
        self.outcome: Outcome | None = None  # of the last experiment
        self._begin_pass()

    def _begin_pass(self) -> None:
        self._is_prepared = False
        self._found: FoundLatents | None = None
        self._obstacle: str | None = None  # why an autoencoder's latents were not found
        self._choice: Choice | None = None

    def _place(self, encode: str | None) -> Place | None:
        if encode is not None:
            return named_place(self._module, encode)
        try:
            return usual_place(self._module)
        except LatentsNotFoundError as error:
            self._why_no_guess = error
            return None

    @property
    def is_function(self) -> bool:
        return isinstance(self._guess, FunctionEncoder)

    @property
    def is_checked(self) -> bool:
        """Whether a trace has shown that its rows are in the order of the inputs."""
        return bool(self._choice and self._choice.is_checked)

    # Listening

    @property
    def _listening_guess(self) -> Encoder | None:
        is_in_use = not (self._choice and self._choice.takes_found)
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
        self._begin_pass()

    # The experiment

    def prepare(self, view: BatchView) -> None:
        """Before the user's step runs on the first batch, so that the step can be listened to."""
        if not (self._is_named or has_unmade_weights(self._module)):
            self._experiment_once(view)

    def _experiment_once(self, view: BatchView) -> None:
        if self._is_prepared or self._experiment is None:
            return
        self._is_prepared = True
        try:
            self.outcome = self._experiment.run(view, self.outcome)
            if self.outcome.best:
                self._found = FoundLatents(self._experiment, self.outcome.best, self._options, view)
            elif self._experiment.has_decoder:
                self._obstacle = "no pass got the inputs to it"
        except Exception as error:  # a model that we cannot follow is still read by its names
            self._give_up(error)

    def _give_up(self, error: Exception) -> None:
        self._found = None
        is_foreseen = isinstance(error, NotReplayableError)
        self._obstacle = "its steps cannot be followed" if is_foreseen else repr(error)
        code = self.outcome.best.code if self.outcome and self.outcome.best else None
        if code and code.has_other_rows and not self._is_named:
            raise LatentsNotFoundError(OTHER_ROWS) from None

    # Reading

    def read(self, view: BatchView, has_run: bool) -> tuple[Output, str]:
        """The latents, and where they came from. `has_run` says that the step was listened to."""
        choice = self._choice
        if choice is None:
            choice = self._choose(view, has_run)
            output = choice.output
            self._settle(choice)
        elif self._found:
            output = self._read_found(self._found, view)
        else:
            output = read_output(self._encoded(view, has_run), OF_CALLBACK)
        if self._guess and self._guess.doubt and not choice.is_checked:
            self._warn_once("twice", self._guess.doubt)
        return output, str(self._found or self._guess)

    def _choose(self, view: BatchView, has_run: bool) -> Choice:
        if self._found:
            self._found.taps.stop()  # the guess may run the same parts again
        encoded, guessed, failure = None, None, self._why_no_guess
        try:
            encoded = self._encoded(view, has_run)
            guessed = read_output(encoded, OF_CALLBACK)
        except InputError as error:
            failure = error
        if not self._is_named or is_unclear(encoded, guessed):
            self._experiment_once(view)
        output = self._first_found(view)
        if output and self._found and self.outcome and self._may_take(output, encoded):
            return checked(guessed, output, self._found, self.outcome, self._is_named)
        if guessed is None:
            raise failure
        if self._is_named:
            return Choice(guessed)
        return unchecked(guessed, str(self._guess), self._obstacle)

    def _may_take(self, found: Output, encoded: Any) -> bool:
        return not self._is_named or is_among(found, encoded)

    def _first_found(self, view: BatchView) -> Output | None:
        try:
            return self._found.read(view) if self._found else None
        except Exception as error:  # such as a step that cannot be run again by itself
            self._give_up(error)
            return None

    def _settle(self, choice: Choice) -> None:
        if not choice.output.shape[0]:  # an empty batch shows nothing
            self.outcome = None
            self._begin_pass()
            return
        self._choice, self._found = choice, self._found if choice.takes_found else None
        for warning in choice.warnings:
            self._warn_once(warning, warning)

    def _read_found(self, found: FoundLatents, view: BatchView) -> Output:
        try:
            return found.read(view)
        except NotReplayableError:
            cause = f"The latents were {found}, but this batch took another way."
            raise LatentsNotFoundError(cause) from None

    def _encoded(self, view: BatchView, has_run: bool) -> Any:
        guess = self._guess
        if guess is None:
            raise self._why_no_guess
        try:
            return view.running(lambda batch: guess(batch, has_run), has_run and guess.listens)
        except InputError:
            raise
        except Exception as error:
            raise LatentsNotFoundError(f"Encoding a batch failed with {error!r}.") from error
