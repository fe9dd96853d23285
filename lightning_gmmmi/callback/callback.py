"""`LatentMICallback`: Lightning's hooks, and the decision of when to act."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from multiprocessing.context import get_spawning_popen
from pathlib import Path
from typing import Any, Literal

import torch

from ..analysis.inputs import Categorical, check_categorical
from ..analysis.pool import Runner, check_workers, stop_pools, usable_cores
from ..config import GMMMIConfig, config_or_default, whole_number
from ..errors import InputError, OnceWarner
from ..estimator.rows import FEWEST_ROWS
from ..results.evaluation import Evaluation, Occasion
from ..results.folder import ResultsFolder
from ..results.history import History
from ..tracking.encoder import HOW_TO_ENCODE, Encode, Encoder
from ..tracking.factors import Factors
from ..tracking.logged_keys import Curves, scalars
from ..tracking.options import NOTHING_TO_ESTIMATE, check_options
from ..tracking.run_record import RunRecord
from ..tracking.spawn_mailbox import SpawnMailbox
from .collection import Collection, Recipe, UnusableRowsError
from .either_callback import EitherCallback
from .log_folder import results_folder
from .monitors import WORST, Layout, Monitor, check_defined, check_schedule, find_monitors
from .run import Run


class LatentMICallback(EitherCallback):
    """At validation, estimate and log the MI between latents, and between latents and factors.

    Args:
        encode: `(module, batch) -> latents`, or the name of a submodule whose output they are.
            Latents are a tensor, `(mean, log_variance)` or a torch distribution. Default:
            `module.encode(inputs)`.
        factors: `(batch) -> factors`, a key or index of the batch, or False for none. Default:
            `batch[1]` or `batch["factors"]`, if there is one.
        factor_names: Default: the keys of a dict of factors, or f0, f1, ...
        categorical: "auto", True, False, or the names or indices of the categorical factors.
        dataloader: A held-out split of its own. Default: the validation batches.
        dataloader_idx: Which of several validation or test loaders to read.
        posterior: Take one "sample" from each posterior, or its "mean".
        top_k: Keep the k latents whose posterior means spread most about their median.
        latent_latent: Whether to estimate the latents with each other, which grows as D².
        max_samples: The size of the seeded, uniform sample of rows that is kept.
        every_n_epochs: Evaluate in every n-th training epoch.
        blocking: Whether training waits for each estimate. "auto" waits only if a checkpoint,
            early stopping or a plateau scheduler monitors one of the logged keys.
        n_workers: Worker processes; 0 computes in the trainer's. Default: all cores but one.
        executor: Any `concurrent.futures.Executor`, in place of the built-in pool.
        config: The estimator's settings.
        seed: Fixes the rows, the posterior samples and the estimates.
        prefix: Starts each logged key, and names the folder of results.
    """

    def __init__(
        self,
        *,
        encode: Encode = None,
        factors: Factors = None,
        factor_names: Sequence[str] | None = None,
        categorical: Categorical = "auto",
        dataloader: Any = None,
        dataloader_idx: int = 0,
        posterior: Literal["sample", "mean"] = "sample",
        top_k: int | None = None,
        latent_latent: bool = True,
        max_samples: int = 10_000,
        every_n_epochs: int = 1,
        blocking: Literal["auto"] | bool = "auto",
        n_workers: int | None = None,
        executor: Executor | None = None,
        config: GMMMIConfig | None = None,
        seed: int = 0,
        prefix: str = "mi",
    ) -> None:
        config = config_or_default(config)
        check_categorical(categorical)
        check_workers(n_workers, executor, config)
        check_options(encode, dataloader, posterior, latent_latent, blocking, prefix)
        if factors is False and not latent_latent:
            raise InputError(NOTHING_TO_ESTIMATE)
        self.prefix = prefix
        self._recipe = Recipe(
            factors=factors,
            factor_names=factor_names,
            categorical=categorical,
            posterior=posterior,
            top_k=None if top_k is None else whole_number("top_k", top_k, 1),
            latent_latent=latent_latent,
            max_samples=whole_number("max_samples", max_samples, FEWEST_ROWS),
            config=config,
            seed=whole_number("seed", seed, 0),
        )
        self._encode, self._dataloader, self._blocking = encode, dataloader, blocking
        self._dataloader_idx = whole_number("dataloader_idx", dataloader_idx, 0)
        self._every_n_epochs = whole_number("every_n_epochs", every_n_epochs, 1)
        self._n_workers, self._executor = n_workers, executor

        self._warn_once = OnceWarner()
        self._record, self._curves = RunRecord(self._warn_once), Curves()
        self._mailbox: SpawnMailbox | None = None
        self._is_spawned_copy = False
        self._stage = "fit"
        self._monitors: list[Monitor] = []
        self._validates = True
        self._encoder_works = False
        self._encoder: Encoder | None = None
        self._collection: Collection | None = None
        self._run: Run | None = None

    @property
    def history(self) -> History:
        """The finished evaluations, oldest first. Under DDP only the first rank has them."""
        self._check_mailbox()
        return self._record.history

    @property
    def log_dir(self) -> Path | None:
        """The folder to give to `load_history`, once a run has started."""
        self._check_mailbox()
        return self._record.folder.path.parent if self._record.folder else None

    # Set-up and tear-down

    def setup(self, trainer: Any, pl_module: Any, stage: str) -> None:
        self._stage = getattr(stage, "value", stage)
        if self._stage == "predict":
            return
        self._encoder = Encoder(self._encode, pl_module)
        self._monitors, self._encoder_works = [], False
        self._warn_once.muted = not trainer.is_global_zero
        self._warn_once.forget()
        if trainer.is_global_zero:
            folder = None if trainer.fast_dev_run else results_folder(trainer, self.prefix)
            self._record.use(folder)
            workers = 0 if trainer.fast_dev_run else max(1, usable_cores() - 1)
            runner = Runner.choose(self._n_workers, self._executor, self._recipe.config, workers)
            self._run = Run(
                trainer, self._record, self._curves, runner, self.prefix, self._warn_once
            )

    def on_fit_start(self, trainer: Any, pl_module: Any) -> None:
        period, epochs = trainer.check_val_every_n_epoch or 1, trainer.max_epochs
        self._validates = trainer.enable_validation and not 0 <= (epochs or -1) < period
        evaluates = self._validates or self._dataloader is not None
        self._monitors = find_monitors(trainer, self.prefix, self._validates)
        for monitor in self._monitors:
            check_schedule(monitor, self.prefix, self._blocking, self._every_n_epochs, evaluates)
        if not evaluates:
            self._warn_once(
                "idle",
                "Validation will never run, so LatentMICallback will estimate nothing. Give the "
                "module a validation_step and a validation loader, or pass it a dataloader=.",
            )

    def on_train_start(self, trainer: Any, pl_module: Any) -> None:
        if self._run:
            self._run.resume()
        if self._dataloader is not None and not self._encoder_works:
            self._start_pass(trainer, self._dataloader)
            with self._collecting() as collection:
                collection.add_from(self._dataloader, only_first=True)
            self._collection = None

    def on_train_end(self, trainer: Any, pl_module: Any) -> None:
        if self._run:
            self._run.deliver(leave_at_most=0)

    def teardown(self, trainer: Any, pl_module: Any, stage: str) -> None:
        if self._run and self._mailbox and self._is_spawned_copy:
            folder = self._record.folder
            self._mailbox.send({**self.state_dict(), "folder": folder and str(folder.path)})
            stop_pools()  # a spawned process cannot end while it has children
        self._close()

    def on_exception(self, trainer: Any, pl_module: Any, exception: BaseException) -> None:
        self._close()
        stop_pools()

    def _close(self) -> None:
        if self._run:
            self._run.close()
        if self._encoder:
            self._encoder.stop_listening()
        self._run = self._encoder = self._collection = None

    # Training

    def on_train_batch_end(
        self, trainer: Any, pl_module: Any, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        if self._run:
            self._run.deliver()
        if not self._encoder_works and self._validates and trainer.global_step <= 1:
            self._try_on_training_batch(trainer, batch)

    def _try_on_training_batch(self, trainer: Any, batch: Any) -> None:
        """The first chance without a sanity check. Held-out batches may differ, so it warns."""
        assert self._encoder is not None
        if self._encoder.submodule is None:
            recipe = replace(self._recipe, factors=False, factor_names=None)
            try:
                Collection(recipe, self._encoder, trainer, None).add(batch, module_has_run=False)
            except InputError as error:
                self._warn_once(
                    "probe", f"On a training batch, and so likely at validation: {error}"
                )

    def on_train_epoch_end(self, trainer: Any, pl_module: Any) -> None:
        if not self._validates and self._dataloader is not None and self._is_due(trainer):
            self._start_pass(trainer, self._dataloader)
            self._end_pass(trainer)

    # Validation and test

    def _is_due(self, trainer: Any) -> bool:
        if self._stage != "fit" or trainer.sanity_checking or trainer.fast_dev_run:
            return True
        return bool((trainer.current_epoch + 1) % self._every_n_epochs == 0)

    def on_validation_epoch_start(self, trainer: Any, pl_module: Any) -> None:
        if not self._is_due(trainer):
            return
        loader = self._dataloader
        if loader is None:
            loaders = trainer._evaluation_loop._combined_loader.flattened
            if self._dataloader_idx >= len(loaders):
                raise InputError(
                    f"dataloader_idx={self._dataloader_idx}, but there are only {len(loaders)} "
                    f"loader(s). Choose from 0 to {len(loaders) - 1}."
                )
            loader = loaders[self._dataloader_idx]
        self._start_pass(trainer, loader)

    def _reads(self, dataloader_idx: int) -> bool:
        chosen = self._dataloader is None and dataloader_idx == self._dataloader_idx
        return chosen and self._collection is not None and not self._collection.failure

    def on_validation_batch_start(
        self, trainer: Any, pl_module: Any, batch: Any, batch_idx: int, dataloader_idx: int = 0
    ) -> None:
        if self._encoder and self._reads(dataloader_idx):
            self._encoder.listen()

    def on_validation_batch_end(
        self,
        trainer: Any,
        pl_module: Any,
        outputs: Any,
        batch: Any,
        batch_idx: int,
        dataloader_idx: int = 0,
    ) -> None:
        if self._reads(dataloader_idx):
            with self._collecting() as collection:
                collection.add(batch, module_has_run=True)

    def on_validation_epoch_end(self, trainer: Any, pl_module: Any) -> None:
        if self._collection is not None:
            self._end_pass(trainer)

    on_test_epoch_start = on_validation_epoch_start
    on_test_batch_start = on_validation_batch_start
    on_test_batch_end = on_validation_batch_end
    on_test_epoch_end = on_validation_epoch_end

    def _start_pass(self, trainer: Any, loader: Any) -> None:
        assert self._encoder is not None
        self._collection = Collection(self._recipe, self._encoder, trainer, loader)

    @contextmanager
    def _collecting(self) -> Iterator[Collection]:
        """A failure is a mistake in the set-up if it comes first, and a mishap if later."""
        collection = self._collection
        assert collection is not None
        try:
            yield collection
        except Exception as error:
            if not self._encoder_works:
                raise
            collection.failure = str(error).removesuffix(HOW_TO_ENCODE).rstrip(". ") or repr(error)
        if not self._encoder_works and collection.n_latents:
            layout = Layout(
                collection.n_latents,
                collection.factor_names,
                all_latents=self._recipe.top_k is None,
                latent_latent=self._recipe.latent_latent,
            )
            for monitor in self._monitors:
                check_defined(monitor, self.prefix, layout)
            self._encoder_works = True

    def _end_pass(self, trainer: Any) -> None:
        with self._collecting() as collection:
            if self._dataloader is not None:
                only_first = trainer.sanity_checking or bool(trainer.fast_dev_run)
                collection.add_from(self._dataloader, only_first)
        self._collection = None
        if trainer.sanity_checking:
            return
        wait = self._blocking is True or bool(self._monitors) or self._stage != "fit"
        evaluation = self._evaluate(trainer, collection, wait)
        if self._monitors or self._stage != "fit":
            self._share(trainer, evaluation)

    def _evaluate(self, trainer: Any, collection: Collection, wait: bool) -> Evaluation | None:
        recipe = self._recipe
        occasion = Occasion(
            step=trainer.global_step,
            epoch=trainer.current_epoch,
            stage=self._stage,
            posterior=recipe.posterior,
            seed=recipe.seed,
            config=recipe.config,
        )
        try:
            snapshot = collection.snapshot(occasion)
        except (UnusableRowsError, InputError) as error:
            if trainer.fast_dev_run:
                return None  # one batch is often too few rows, and that says nothing
            if isinstance(error, InputError):
                raise
            self._warn_once(
                "rows", f"No MI estimate at step {occasion.step}: {error}. Training goes on."
            )
            return None
        return self._run.evaluate(snapshot, wait) if self._run else None

    def _share(self, trainer: Any, evaluation: Evaluation | None) -> None:
        """Give every rank the same values, in time for whatever reads them next."""
        values = {}
        if evaluation is not None and self._monitors:
            curves = Curves.of_keys(evaluation, self.prefix, [m.key for m in self._monitors])
            everything = scalars(evaluation, self.prefix, curves)
            values = {m.key: everything[m.key] for m in self._monitors if m.key in everything}
        elif evaluation is not None:
            values = {
                f"{self.prefix}/{name}": score.mean for name, score in evaluation.scores.items()
            }
        values = trainer.strategy.broadcast(values)
        for monitor in self._monitors:
            value = values.get(monitor.key, WORST[monitor.mode])
            trainer.callback_metrics[monitor.key] = torch.tensor(value)
        if self._stage != "fit":
            trainer.lightning_module.log_dict(values, sync_dist=True, add_dataloader_idx=False)

    # State

    @property
    def state_key(self) -> str:
        return f"LatentMICallback{{'prefix': {self.prefix!r}}}"

    def state_dict(self) -> dict[str, Any]:
        self._check_mailbox()
        return self._record.state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        # trainer.test(ckpt_path="best") must not cut the history back to that checkpoint.
        if self._stage == "fit" or self._encoder is None or not self._record.history:
            self._record.load_state_dict(state_dict)

    def __getstate__(self) -> dict[str, Any]:
        self._check_mailbox()
        state = {**vars(self), "_run": None, "_encoder": None, "_collection": None}
        if get_spawning_popen() is not None:
            self._mailbox = self._mailbox or SpawnMailbox()
            state |= {"_mailbox": self._mailbox, "_is_spawned_copy": True}
        return state

    def _check_mailbox(self) -> None:
        if self._mailbox and not self._is_spawned_copy and (state := self._mailbox.receive()):
            self._record.load_state_dict(state)
            self._record.folder = state["folder"] and ResultsFolder(Path(state["folder"]))
