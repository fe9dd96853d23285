"""`LatentMITracker`: evaluations from any training loop."""

import os
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from pathlib import Path
from types import TracebackType
from typing import Any, Literal, Self

import torch.distributed

from ..capture.given_outputs import GivenOutputs, outputs_in
from ..capture.labels.class_names import ClassNames
from ..capture.labels.factors import factor_arrays
from ..capture.latents.layer_choice import Layers, as_wishes
from ..capture.latents.posterior import device_of
from ..capture.layout.pooling import PoolingOption
from ..capture.rows.row_sample import Positions
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..config import GMMMIConfig, config_or_default, whole_number
from ..results.evaluation import Evaluation
from ..results.history import History
from .logs.loggers import WriterLogger, as_loggers
from .options import Options
from .placement import Moment
from .runs.log_folder import LogFolder, folder_of_logger, local_folder
from .session import Listeners
from .tracker import Tracker


class LatentMITracker:
    """Estimate, store and log the MI of latents in any loop, as `LatentMICallback` does.

    Args:
        log_dir: Where results are stored, and taken up again. Without a `logger`, TensorBoard
            events go there too. Default: the logger's folder; with neither, nothing is written.
        logger: A Lightning or Fabric logger, a `SummaryWriter`, or a list of them.
        layers: With this, `update` takes a dict of layers by name, or a list of them: "auto" keeps
            all, and names or patterns keep some.
        blocking: If True, `evaluate` waits for its result and gives it.
        gather_ranks: Under `torch.distributed`, every rank must have a tracker, and the first gets
            all their rows. Pass False where only one rank has it.

    The other options are those of `LatentMICallback`.

    Example:
        >>> with LatentMITracker(log_dir="runs/a", n_workers=0) as tracker:
        ...     for latents in np.random.default_rng(0).normal(size=(4, 100, 3)):
        ...         tracker.update(latents, {"side": latents[:, 0] > 0})
        ...     tracker.evaluate(step=0)
        >>> tracker.history[-1].latent_factor.shape
        (3, 1)
    """

    def __init__(
        self,
        log_dir: str | os.PathLike[str] | None = None,
        *,
        logger: Any = None,
        layers: Layers = None,
        factor_names: Sequence[str] | None = None,
        class_names: ClassNames = None,
        categorical: Categorical = "auto",
        missing: Missing = None,
        given: Sequence[str] | str | None = None,
        posterior: Literal["sample", "mean"] = "sample",
        pooling: PoolingOption = "auto",
        top_k: int | None = None,
        latent_latent: Literal["auto"] | bool = "auto",
        joint: bool = True,
        max_samples: int = 10_000,
        explorer_rows: int = 1000,
        blocking: Literal["auto"] | bool = False,
        n_workers: int | None = None,
        executor: Executor | None = None,
        config: GMMMIConfig | None = None,
        seed: int = 0,
        prefix: str = "mi",
        gather_ranks: bool = True,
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
        self._tracker, self._loggers = Tracker(options), as_loggers(logger)
        self._log_dir = None if log_dir is None else local_folder(os.fspath(log_dir))
        self._gather_ranks = gather_ranks
        self._device: torch.device | None = None  # of the latents
        self._state: _OpenState | None = None

    @property
    def history(self) -> History:
        """The finished evaluations, oldest first, with those that the folder already held."""
        self._tracker.deliver()
        return self._tracker.record.history

    @property
    def log_dir(self) -> Path | None:
        """The folder to give to `load_history`."""
        return self._tracker.log_dir or self._log_dir

    def update(
        self,
        latents: Any,
        factors: Any = None,
        *,
        mask: Any = None,
        groups: Any = None,
        examples: Any = None,
    ) -> None:
        """Add a held-out batch.

        Args:
            latents: What an encoder returns: a tensor, `(mean, log_variance)`, a distribution, or
                a dict or object with the usual fields. With `layers`, a dict or list of those.
            factors: An array or a dict of them, with a row for each input or for each token.
            mask: (B, T), with 1 for each real token and 0 for padding.
            groups: An id for each input or token, such as its patient. A group may span batches
                and ranks. By default the tokens of one input are a group; False says that every
                row is independent.
            examples: For the explorer to show, and so to be stored: the batch's images, its texts,
                or a list of tokens for each input.
        """
        self._tracker.deliver()
        with torch.no_grad():
            outputs = outputs_in(latents, self._tracker.options.layers)
            arrays = factor_arrays(factors)
            if all(output.shape[0] for output in outputs.values()):
                self._device = device_of(next(iter(outputs.values())).values)
                self._open().given.add(outputs, arrays, mask, groups, examples)

    def evaluate(self, step: int, *, epoch: int = 0) -> Evaluation | None:
        """End one evaluation, of the batches since the last, and log it at `step`.

        The first one after a start takes the place of stored results from its step on.
        """
        step, epoch = whole_number("step", _plain(step), 0), whole_number("epoch", _plain(epoch), 0)
        state, tracker = self._open(), self._tracker
        rows, state.given = state.given.rows, state.new_rows()
        if not state.has_evaluated:
            state.has_evaluated = True
            tracker.go_back_before(step, owns_loggers=bool(state.own_loggers))
        context = tracker.options.context(Moment(step, step, epoch), "fit")
        # NCCL gathers through the current device, which a plain loop need not have set.
        is_on_gpu = self._device is not None and self._device.type == "cuda"
        with torch.cuda.device(self._device) if is_on_gpu else nullcontext():
            entry = tracker.begin(rows, context)
        return tracker.estimate(entry, wait=tracker.options.blocking is True)

    def close(self) -> None:
        """Wait until every evaluation is stored and logged. Leaving the `with` block does this.

        After SIGTERM it does not wait, and the next start finishes what is left.
        """
        try:
            self._tracker.deliver(leave_at_most=0)
        except BaseException:
            self._end(is_orderly=False)
            raise
        unevaluated = self._state is not None and self._state.given.rows.layout is not None
        self._end(is_orderly=True)
        if unevaluated:
            message = "The last batches were never evaluated. End each pass with evaluate(step)."
            self._tracker.warn_once("unevaluated", message)

    def __enter__(self) -> Self:
        self._open()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if kind is None:
            self.close()
        else:
            self._end(is_orderly=False)

    def _open(self) -> "_OpenState":
        if self._state is None:
            self._state = state = _OpenState(self._tracker, self._gather_ranks)
            self._tracker.warn_once.restart(muted=state.rank > 0)
            if state.rank == 0:
                loggers, folder = self._loggers, None
                if self._log_dir is not None:
                    folder = LogFolder(self._log_dir)
                    if not loggers:
                        loggers = state.own_loggers = [WriterLogger.at(self._log_dir)]
                elif loggers:
                    folder = folder_of_logger(loggers[0], "lightning_logs")
                self._tracker.open(folder, loggers, Listeners())
                self._tracker.resume_folder()
        return self._state

    def _end(self, is_orderly: bool) -> None:
        state, self._state = self._state, None
        try:
            self._tracker.close(is_orderly)
        finally:
            for logger in state.own_loggers if state else ():
                logger.experiment.close()


class _OpenState:
    """From opening a tracker to closing it."""

    def __init__(self, tracker: Tracker, gather_ranks: bool) -> None:
        distributed = torch.distributed
        together = gather_ranks and distributed.is_available() and distributed.is_initialized()
        self.rank = distributed.get_rank() if together else 0
        self._tracker, self._n_ranks = tracker, distributed.get_world_size() if together else 1
        self.given = self.new_rows()
        self.own_loggers: list[WriterLogger] = []
        self.has_evaluated = False

    def new_rows(self) -> GivenOutputs:
        """Ranks are taken to get the rows by turns, as a `DistributedSampler` deals them."""
        positions = Positions(self.rank, self._n_ranks)
        return GivenOutputs(self._tracker.new_rows(positions, self._n_ranks > 1))


def _plain(number: Any) -> Any:
    return number.item() if isinstance(number, torch.Tensor) and number.numel() == 1 else number
