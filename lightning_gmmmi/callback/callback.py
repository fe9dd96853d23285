"""`LatentMICallback`: Lightning's hooks, over a tracker."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

from ..capture.labels.class_names import ClassNames
from ..capture.labels.examples import Examples
from ..capture.labels.factor_search import Factors
from ..capture.labels.group_source import Groups
from ..capture.latents.encoder import Encode
from ..capture.latents.layer_choice import Layers, as_wishes
from ..capture.layout.masks import MaskOption
from ..capture.layout.pooling import PoolingOption
from ..capture.lending.digest import digest_of
from ..capture.loaders import check_loader
from ..capture.options import NOTHING_TO_ESTIMATE
from ..capture.picks import Picks
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..config import GMMMIConfig, config_or_default, true_or_false, whole_number
from ..errors import InputError
from ..results.evaluation import Evaluation
from ..results.history import History
from ..tracking.logs.loggers import is_a
from ..tracking.options import Options
from ..tracking.placement import Moment
from ..tracking.runs import checkpoint_state
from ..tracking.runs.log_folder import LogFolder, folder_of_logger, local_folder
from ..tracking.session import Listeners
from ..tracking.tracker import Tracker
from .either_callback import EitherCallback
from .evaluation_run import EvaluationRun
from .fit_run import FitRun
from .held_out_pass import Source
from .run import Run, SavedMoment
from .spawn_mailbox import SpawnMailbox


class LatentMICallback(EitherCallback):
    """At validation, estimate and log the MI between latents, and between latents and factors.

    Args:
        encode: The name of a method or submodule that gives the latents, dotted if need be, or
            `(module, batch) -> latents`. Latents are a tensor, `(mean, log_variance)`, a torch
            distribution, or a dict or object with the usual fields. Default: what the decoder
            gets or, without one, an `encode` method or a submodule such as `encoder` or `backbone`.
        layers: Names of submodules, patterns such as "encoder.layer.*", or "auto" for the model's
            blocks. Each is evaluated, on the same rows: beside `encode`, or else in its place.
            ":input" after a name reads what goes into that submodule.
        factors: A key or index of the batch, a list of them, `(batch) -> factors`, or False for
            none. Default: `batch[1]`, or a dict's `factors`, `labels`, `label`, `y` or the like.
        groups: A key or index of the batch, or `(batch) -> ids`, for rows that belong together,
            such as a patient's. Results then hold for new groups. By default the tokens or pixels
            of one input are a group; False says that every row is independent.
        mask: A key or index of the batch, or `(batch) -> mask`, with 1 for each position to read:
            of the inputs, or of the layer itself. Default: an `attention_mask` or the like.
        factor_names: Default: the keys of a dict of factors, or f0, f1, ...
        class_names: Names for class numbers: a list or a dict, or a dict of those by factor.
        categorical: "auto", True, False, or the names or indices of the categorical factors.
        missing: Values that mean no label, such as [255, "Unknown"], or a dict of those by factor.
            Their rows are left out for that factor. [] says that there are none.
        given: Names of factors to condition on, or "other_factors" for each factor given all the
            others. The latent-factor matrix and `joint` then show what is known beyond those.
        dataloader: A held-out split of its own. Default: the validation batches.
        dataloader_idx: Which of several validation or test loaders to read.
        posterior: Take one "sample" from each posterior, or its "mean".
        pooling: For tokens and feature maps: "mean", "max", "first", "last", "flatten", or "each"
            for a row from each token. "auto" goes by the labels, the mask and the width. A function
            gets (B, T, H) tokens and their (B, T) mask, and gives a row for each input.
        top_k: Keep the k latents whose posterior means spread most about their median.
        latent_latent: Whether to estimate the latents with each other, which grows as D².
            "auto" does, except in `layers`.
        joint: Whether to estimate all latents together: with each factor, and their total
            correlation.
        max_samples: The most rows kept: a seeded sample, from as many groups as can be.
        explorer_rows: The most rows that are stored with each result, for the report; 0 for none.
        examples: Store the inputs on which each unit is highest and lowest, for the explorer: True
            for images, a tokenizer for token ids, or `(batch) -> images, texts or token lists`.
        every_n_epochs: Evaluate in every n-th training epoch, and at the end of training.
        evaluate_at_start: Also evaluate before the first step, so that the curves start untrained.
        blocking: Whether training waits for each estimate. "auto" waits only if a checkpoint,
            early stopping or a plateau scheduler monitors one of the logged keys.
        n_workers: Worker processes; 0 computes in the trainer's. Default: all cores but one,
            or all if training waits.
        executor: Any `concurrent.futures.Executor`, in place of the built-in pool.
        config: The estimator's settings.
        seed: Fixes the rows, the posterior samples and the estimates.
        prefix: Starts each logged key, and names the folder of results.
        log_dir: Where that folder lies. Default: the logger's own folder.

    Example:
        >>> from pytorch_lightning import Trainer
        >>> from lightning_gmmmi.models import BetaVAE
        >>> images, labels = torch.rand(100, 1, 8, 8), torch.arange(100) % 2
        >>> held_out = torch.utils.data.DataLoader(list(zip(images, labels)), 50)
        >>> callback = LatentMICallback(n_workers=0)
        >>> trainer = Trainer(callbacks=[callback], enable_progress_bar=False)
        >>> model = BetaVAE(input_shape=(1, 8, 8), n_latents=3)
        >>> scores = trainer.validate(model, held_out, verbose=False)
        >>> callback.history[-1].latent_factor.shape
        (3, 1)
    """

    def __init__(
        self,
        *,
        encode: Encode = None,
        layers: Layers = None,
        factors: Factors = None,
        groups: Groups = None,
        mask: MaskOption = None,
        factor_names: Sequence[str] | None = None,
        class_names: ClassNames = None,
        categorical: Categorical = "auto",
        missing: Missing = None,
        given: Sequence[str] | str | None = None,
        dataloader: Any = None,
        dataloader_idx: int = 0,
        posterior: Literal["sample", "mean"] = "sample",
        pooling: PoolingOption = "auto",
        top_k: int | None = None,
        latent_latent: Literal["auto"] | bool = "auto",
        joint: bool = True,
        max_samples: int = 10_000,
        explorer_rows: int = 1000,
        examples: Examples = False,
        every_n_epochs: int = 1,
        evaluate_at_start: bool = False,
        blocking: Literal["auto"] | bool = "auto",
        n_workers: int | None = None,
        executor: Executor | None = None,
        config: GMMMIConfig | None = None,
        seed: int = 0,
        prefix: str = "mi",
        log_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        options = Options(
            layers=as_wishes(layers),
            factor_names=factor_names,
            class_names=class_names,
            categorical=categorical,
            missing=missing,
            given=as_names(given),
            posterior=posterior,
            pooling=pooling,
            top_k=top_k,
            latent_latent=latent_latent,
            joint=joint,
            max_samples=max_samples,
            explorer_rows=explorer_rows,
            blocking=blocking,
            n_workers=n_workers,
            executor=executor,
            config=config_or_default(config),
            seed=seed,
            prefix=prefix,
        )
        picks = Picks(encode, factors, groups, examples, mask)
        check_loader(dataloader)
        if factors is False and not options.among_latents(bool(layers)):
            raise InputError(NOTHING_TO_ESTIMATE)
        self.prefix = prefix
        self._tracker = Tracker(options)
        index = whole_number("dataloader_idx", dataloader_idx, 0)
        self._source = Source(picks, dataloader, index)
        self._every_n_epochs = whole_number("every_n_epochs", every_n_epochs, 1)
        self._evaluates_at_start = true_or_false("evaluate_at_start", evaluate_at_start)
        self._mailbox = SpawnMailbox()
        if not isinstance(log_dir, str | os.PathLike | None):
            raise InputError(f"log_dir must be a path, not {log_dir!r}.")
        self._log_folder = None if log_dir is None else LogFolder(local_folder(os.fspath(log_dir)))
        self._run: Run | None = None
        self._last_moment: SavedMoment | None = None  # a checkpoint may be saved after fit too
        self._saved_moments: dict[str, Moment] = {}  # of each checkpoint, by its weights' digest
        self._illustrators: list[Callable[[Evaluation], dict[str, bytes]]] = []

    @property
    def history(self) -> History:
        """The finished evaluations, oldest first. Under DDP only the first rank has them."""
        self._check_mailbox()
        return self._tracker.record.history

    @property
    def log_dir(self) -> Path | None:
        """The folder to give to `load_history`, once a run has started."""
        self._check_mailbox()
        return self._tracker.log_dir or (self._log_folder.path if self._log_folder else None)

    # Set-up and tear-down

    def setup(self, trainer: Any, pl_module: Any, stage: str) -> None:
        if (stage := getattr(stage, "value", stage)) == "predict":
            return
        if trainer.is_global_zero:
            self._check_mailbox()  # a forked copy finds an earlier run there, if nobody has looked
        tracker, source = self._tracker, self._source
        if stage == "fit":
            self._run = FitRun(
                trainer, tracker, source, self._every_n_epochs, self._evaluates_at_start
            )
        else:
            self._run = EvaluationRun(trainer, tracker, source, stage, self._saved_moments)
        tracker.warn_once.restart(muted=not trainer.is_global_zero)
        if trainer.is_global_zero:
            listeners = Listeners(self._run.note_scores, self._illustrators)
            tracker.open(
                self._folder_of(trainer), trainer.loggers, listeners, bool(trainer.fast_dev_run)
            )

    def _folder_of(self, trainer: Any) -> LogFolder | None:
        if trainer.fast_dev_run:
            return None
        return self._log_folder or folder_of_logger(trainer.logger, trainer.default_root_dir)

    def teardown(self, trainer: Any, pl_module: Any, stage: str) -> None:
        if isinstance(self._run, FitRun) and self._run.has_ended:
            self._run.end_fit()  # a later hook may have set other weights
        is_a_copy = self._run and is_a(trainer.strategy.launcher, "_MultiProcessingLauncher")
        self._close(is_orderly=True)
        if is_a_copy and trainer.is_global_zero:
            self._mailbox.send((self._tracker.record, self._last_moment, self._saved_moments))

    def on_exception(self, trainer: Any, pl_module: Any, exception: BaseException) -> None:
        self._close(is_orderly=False)

    def _close(self, is_orderly: bool) -> None:
        if isinstance(self._run, FitRun):
            self._last_moment = self._run.saved_moment
        if self._run:
            self._run.close_pass()
        self._run = None
        self._tracker.close(is_orderly)
        self._illustrators = []

    # Training

    def on_fit_start(self, trainer: Any, pl_module: Any) -> None:
        if isinstance(self._run, FitRun):
            self._run.plan()

    def on_train_start(self, trainer: Any, pl_module: Any) -> None:
        if isinstance(self._run, FitRun):
            self._run.start_training()

    def on_train_batch_start(
        self, trainer: Any, pl_module: Any, batch: Any, batch_idx: int
    ) -> None:
        if isinstance(self._run, FitRun):
            self._run.start_batch(batch)

    def on_train_batch_end(
        self, trainer: Any, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._tracker.deliver()

    def on_train_epoch_end(self, trainer: Any, pl_module: Any) -> None:
        if isinstance(self._run, FitRun):
            self._run.end_epoch()

    def on_train_end(self, trainer: Any, pl_module: Any) -> None:
        if isinstance(self._run, FitRun):
            self._run.wait_for_all()

    def on_fit_end(self, trainer: Any, pl_module: Any) -> None:
        if isinstance(self._run, FitRun):
            self._run.end_fit()

    # Validation and test

    def on_validation_epoch_start(self, trainer: Any, pl_module: Any) -> None:
        if self._run:
            self._run.start_pass()

    def on_validation_batch_start(
        self, trainer: Any, pl_module: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if self._run and self._run.current:
            self._run.current.before_batch(batch, batch_idx, dataloader_idx)

    def on_validation_batch_end(
        self,
        trainer: Any,
        pl_module: Any,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if self._run and self._run.current:
            self._run.current.after_batch(batch, batch_idx, dataloader_idx)
            self._run.check_first_rows()

    def on_validation_epoch_end(self, trainer: Any, pl_module: Any) -> None:
        if self._run:
            self._run.end_pass()

    def on_validation_end(self, trainer: Any, pl_module: Any) -> None:
        if isinstance(self._run, EvaluationRun):
            self._run.add_to_results()

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_start = on_validation_batch_start
    on_test_batch_end = on_validation_batch_end
    on_test_epoch_end = on_validation_epoch_end
    on_test_end = on_validation_end

    # State

    @property
    def state_key(self) -> str:
        return f"LatentMICallback{{'prefix': {self.prefix!r}}}"

    def state_dict(self) -> dict[str, Any]:
        self._check_mailbox()
        state = checkpoint_state.to_state(self._tracker.record)
        if isinstance(self._run, FitRun):
            self._last_moment = self._run.saved_moment
            digest = digest_of(self._run.trainer.lightning_module)
            self._saved_moments[digest] = self._last_moment.moment
        if self._last_moment is not None:
            state["moment"] = self._last_moment.moment._asdict()
            state["owed"] = self._last_moment.is_owed
        return state

    def on_load_checkpoint(self, trainer: Any, pl_module: Any, checkpoint: dict[str, Any]) -> None:
        if self._run:
            self._run.load(SavedMoment.of(checkpoint, self.state_key))

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        run, record = self._run, self._tracker.record
        if run is not None and not run.trainer.is_global_zero:
            return
        # trainer.test(ckpt_path="best") must not cut the history back to that checkpoint.
        if not (isinstance(run, EvaluationRun) and record.has_trained):
            path = run.trainer.ckpt_path if run else None
            checkpoint_state.restore(record, state_dict, Path(path).absolute() if path else None)

    def __getstate__(self) -> dict[str, Any]:
        self._check_mailbox()
        return {**vars(self), "_run": None, "_illustrators": []}

    def _check_mailbox(self) -> None:
        if self._run is None and (message := self._mailbox.receive()):
            self._tracker.record, self._last_moment, self._saved_moments = message
            self._tracker.record.warn_once = self._tracker.warn_once


def add_illustrator(
    callback: LatentMICallback, illustrate: Callable[[Evaluation], dict[str, bytes]]
) -> None:
    """Until the end of this call of the Trainer, its pictures are logged with each result."""
    callback._illustrators.append(illustrate)
