"""One call of fit: when to evaluate, and what its monitors get."""

from contextlib import closing
from dataclasses import replace
from typing import Any

from ..capture.latents.places import LatentsNotFoundError
from ..capture.lending.digest import digest_of
from ..capture.lending.loan import has_unmade_weights
from ..errors import InputError
from ..tracking.monitored import WORST, check_defined, monitored_values
from ..tracking.placement import Moment
from ..tracking.runs.entry import Entry
from ..tracking.tracker import Tracker
from . import schedule
from .held_out_pass import HeldOutPass, Source
from .loaders import unused_validation_loader
from .monitors import Monitor, check_schedule, find_monitors
from .run import Run, SavedMoment


class FitRun(Run):
    def __init__(
        self, trainer: Any, tracker: Tracker, source: Source, every_n_epochs: int, at_start: bool
    ) -> None:
        super().__init__(trainer, tracker, source)
        self._every_n_epochs, self._evaluates_at_start = every_n_epochs, at_start
        self._validates = True
        self._monitors: list[Monitor] = []
        self._is_started = False
        self._batches: list[Moment] = []  # the last two that were begun, as they will end
        self._last_look: tuple[int | None, str | None] | None = None  # its position and digest
        self.has_ended = False

    def load(self, saved: SavedMoment) -> None:
        """Also in mid-run, as a tuner does."""
        self.loaded, self._is_started = saved, False

    # Where training stands

    @property
    def moment(self) -> Moment:
        """That of the present weights."""
        trainer = self.trainer
        position = schedule.position(trainer)
        known = [*([self.loaded.moment] if self.loaded else []), *self._batches]
        found = [each for each in known if each.position == position]
        moment = found[-1] if found else schedule.moment_after_batch(trainer)
        return moment._replace(step=trainer.global_step, logged_step=max(moment.logged_step, 0))

    @property
    def saved_moment(self) -> SavedMoment:
        if self.loaded and not self._is_started:
            return self.loaded
        moment = self.moment
        return SavedMoment(moment, is_owed=self._is_owed(moment))

    def _is_owed(self, moment: Moment) -> bool:
        """Whether an evaluation is due before the next batch. Lightning skips it on resuming."""
        trainer = self.trainer
        is_between_batches = self._batches and self._batches[-1].position == moment.position
        has_looked = self._last_look is not None and self._last_look[0] == moment.position
        if has_looked or not is_between_batches or trainer.current_epoch != moment.epoch:
            return False
        follows = schedule.validation_follows(trainer) if self._validates else trainer.is_last_batch
        return bool(self.current or (follows and self._is_due()))

    def _is_due(self) -> bool:
        is_its_epoch = (self.trainer.current_epoch + 1) % self._every_n_epochs == 0
        return is_its_epoch or schedule.is_at_the_end(self.trainer)

    @property
    def _has_rows(self) -> bool:
        return bool(self.source.dataloader is not None or self.trainer.enable_validation)

    # Training

    def plan(self) -> None:
        """Refuse what cannot work. More is known at the start of training than at that of fit."""
        trainer, options = self.trainer, self.tracker.options
        _ = self.reader  # which raises if it finds no latents
        self._validates = schedule.will_validate(trainer)
        if self.source.dataloader is None:
            loader, most = unused_validation_loader(trainer, self.source.dataloader_idx)
            self.source = replace(self.source, dataloader=loader, most_batches=most)
        evaluates = self._validates or self.source.dataloader is not None
        self._monitors = find_monitors(trainer, options.prefix, self._validates)
        for monitor in self._monitors:
            check_schedule(monitor, options, self._every_n_epochs, evaluates)
        if not evaluates:
            what = "only the final weights" if self._has_rows else "nothing"
            self.tracker.warn_once(
                "idle",
                f"Validation will never run, so LatentMICallback will evaluate {what}. Give fit "
                "a validation loader, let training reach the first validation, or pass the "
                "callback a dataloader=.",
            )

    def start_training(self) -> None:
        self.plan()
        self._resume()
        is_ready = not has_unmade_weights(self.trainer.lightning_module)
        if self.source.dataloader is not None and is_ready and not self.is_proven:
            self.open_pass().read_itself(only_first=True, averages=False)
            self.check_first_rows()
            self.close_pass()

    def _resume(self) -> None:
        if self._is_started:
            return
        self._is_started = True
        self.tracker.train_from(self.moment)
        if self.loaded and self.loaded.is_owed:
            self._look_unless_known(digest=None)

    def start_batch(self, batch: Any) -> None:
        trainer, position = self.trainer, schedule.position(self.trainer)
        self._resume()
        if self._evaluates_at_start and not position:
            self._look_at_start()
        ahead = Moment(0, schedule.logged_step(trainer), trainer.current_epoch, position + 1)
        self._batches = [*self._batches[-1:], ahead]
        is_first_chance = not position and trainer.enable_validation and not self.is_proven
        if is_first_chance and not has_unmade_weights(trainer.lightning_module):
            self._try_on(batch)

    def _look_at_start(self) -> None:
        """Not before the first batch: hooks may initialise the weights until then.

        No hook of a validation has prepared the user's step, so a failure here only warns.
        """
        trainer, tracker = self.trainer, self.tracker
        if trainer.fast_dev_run or not self._has_rows:
            return
        if has_unmade_weights(trainer.lightning_module):
            tracker.warn_once(
                "lazy",
                "The model has lazy weights that no batch has made yet, so evaluate_at_start does "
                "nothing. Leave the sanity check on, or run one batch before fit.",
            )
            return
        reader = self.reader if self.is_proven else self.new_reader()
        with closing(HeldOutPass(trainer, tracker, self.source, reader, proven=True)) as untrained:
            untrained.read_itself(averages=False)
        tracker.estimate(self._entry_for(untrained), self._waits)

    def _try_on(self, batch: Any) -> None:
        """Without a sanity check. Held-out batches may differ from this one, so it only warns."""
        # A reader of its own, so that nothing is settled by a batch of another form.
        trial = HeldOutPass(self.trainer, self.tracker, self.source, self.new_reader(), False)
        try:
            trial.try_on(batch)
        except InputError as error:
            # A submodule may need what only the user's step does to the batch.
            if not (self.reader.listens and isinstance(error, LatentsNotFoundError)):
                message = f"On a training batch, and so likely at validation: {error}"
                self.tracker.warn_once("probe", message)
        except Exception:  # the user's functions were written for held-out batches
            return
        finally:
            trial.close()

    def end_epoch(self) -> None:
        if not self._validates and self.source.dataloader is not None:
            self.start_pass()
            self.end_pass()

    def wait_for_all(self) -> None:
        self.tracker.deliver(leave_at_most=0)
        self.shared({})

    def end_fit(self) -> None:
        """The weights that fit leaves are evaluated, whoever has set them."""
        self.has_ended = True
        self._resume()  # a run that was resumed at its end starts no training
        digest = digest_of(self.trainer.lightning_module)
        if schedule.position(self.trainer) and not self.trainer.fast_dev_run:
            self._look_unless_known(digest)
        self.wait_for_all()

    def _look_unless_known(self, digest: str | None) -> None:
        """At the weights with this digest or, without one, at those that validation would see."""
        moment = self.moment
        is_known = self._last_look == (moment.position, digest)
        is_known = is_known or self.tracker.entry_of(moment, digest) is not None
        if self._has_rows and not self.trainer.strategy.broadcast(is_known):
            # Training has been done, so by now a failure must not raise.
            self.is_proven = self.is_proven or self.has_ended
            self.open_pass().read_itself(averages=digest is None)
            self.end_pass()

    # Passes

    def start_pass(self) -> None:
        if self.trainer.sanity_checking or self.trainer.fast_dev_run or self._is_due():
            self.open_pass()

    def check_first_rows(self) -> None:
        if not self.is_proven and self.current and (layout := self.current.rows.layout):
            for monitor in self._monitors:
                check_defined(monitor.who, monitor.key, self.tracker.options, layout)
        super().check_first_rows()

    @property
    def _waits(self) -> bool:
        return bool(self._monitors) or self.tracker.options.blocking is True

    def _entry_for(self, finished: HeldOutPass) -> Entry | None:
        tracker, moment = self.tracker, self.moment
        self._last_look = moment.position, finished.digest
        # After a resume, Lightning may validate again where the checkpoint was saved.
        entry = tracker.entry_of(moment, finished.digest)
        if not self.trainer.strategy.broadcast(entry is not None):
            context = tracker.options.context(moment, moment.stage, finished.digest)
            # One batch is often too few rows, and that says nothing.
            entry = tracker.begin(finished.rows, context, warns=not self.trainer.fast_dev_run)
        return entry

    def evaluate(self, finished: HeldOutPass) -> None:
        tracker = self.tracker
        evaluation = tracker.estimate(self._entry_for(finished), self._waits)
        if self._monitors:
            prefix, keys = tracker.options.prefix, [each.key for each in self._monitors]
            values = self.shared(monitored_values(evaluation, prefix, keys))
            self.set_metrics({m.key: values.get(m.key, WORST[m.mode]) for m in self._monitors})
