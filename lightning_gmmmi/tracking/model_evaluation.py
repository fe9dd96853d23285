"""`evaluate_model`: one look at any `nn.Module`, with no Trainer."""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, Literal

from torch import nn

from ..analysis.baseline import IN_BASELINE, Baseline, BaselineRows, check_baseline
from ..analysis.evaluation import evaluate_and_wait
from ..capture.labels.class_names import ClassNames
from ..capture.labels.examples import Examples
from ..capture.labels.factor_search import Factors
from ..capture.labels.group_source import Groups
from ..capture.latents.encoder import Encode
from ..capture.latents.layer_choice import AUTO, Layers, as_wishes
from ..capture.latents.places import plain_submodules
from ..capture.layout.masks import MaskOption
from ..capture.layout.pooling import PoolingOption
from ..capture.lending.digest import digest_of
from ..capture.model_pass import ModelPass, check_model_and_loader
from ..capture.picks import Picks
from ..capture.repeated_loader import RepeatedLoader
from ..capture.rows.held_out_rows import HeldOutRows, UnusableRowsError
from ..capture.rows.row_sample import Positions
from ..capture.snapshot import Snapshot
from ..columns.conditions import as_names
from ..columns.inputs import Categorical
from ..columns.markers import Missing
from ..config import GMMMIConfig, config_or_default, whole_number
from ..errors import InputError, OnceWarner, say, warn
from ..results.archive import pack_evaluation, unpack_evaluation
from ..results.container import DamagedFileError
from ..results.context import EvaluationContext, step_in_logs
from ..results.evaluation import Evaluation
from ..results.folder import ResultsFolder
from ..results.gains import LATENTS, with_baseline
from ..results.pictures import draw, pictures_of
from .logs.curves import Curves
from .logs.loggers import WriterLogger
from .logs.publishing import Publisher
from .options import Options
from .placement import Moment, TrainingCurve
from .runs.log_folder import local_folder
from .runs.run_folder import RunFolder, next_token


def evaluate_model(
    model: nn.Module,
    dataloader: Iterable[Any],
    *,
    layers: Layers = None,
    forward: Callable[[Any, Any], Any] | None = None,
    baseline: Baseline = None,
    log_dir: str | os.PathLike[str] | None = None,
    step: int = 0,
    progress: bool | None = None,
    encode: Encode = None,
    factors: Factors = None,
    groups: Groups = None,
    mask: MaskOption = None,
    examples: Examples = False,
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
    n_workers: int | None = None,
    executor: Executor | None = None,
    config: GMMMIConfig | None = None,
    seed: int = 0,
    prefix: str = "mi",
) -> Evaluation:
    """Estimate what each layer of a model holds of each factor, from one pass over held-out data.

    The model runs in eval mode, without gradients, on its own device, and is left as it was.

    Args:
        model: Any `nn.Module`.
        dataloader: Its held-out batches, with the factors in them.
        layers: Names of submodules, patterns for them, or "auto" for the model's blocks. That is
            the default, unless `encode` is passed or the model has an `encode` method.
            "latents" reads what the callback would: an autoencoder's latents, and no layer.
        forward: `(model, batch) -> anything`, which runs the layers. Default: the model is called
            on the batch's inputs, with whatever else of the batch it names.
        baseline: "untrained" for twins of the model with fresh weights, or another model. It is
            read on the same rows, and its evaluation is the result's `baseline`.
        log_dir: Where to store the result, with its explorer page and TensorBoard events.
        step: The training step of these weights. Calls with one `log_dir` then give a curve.
        progress: Show progress bars. Default: on long jobs.

    The other options are those of `LatentMICallback`. By default every core has a worker.

    Returns:
        The evaluation. Its `layers` has one for each layer, in the order in which they run.

    Example:
        >>> from torch import nn
        >>> model = nn.Sequential(nn.Linear(4, 8), nn.Tanh(), nn.Linear(8, 2))
        >>> inputs = torch.randn(300, 4)
        >>> evaluation = evaluate_model(model, [(inputs, {"side": inputs[:, 0] > 0})])
        >>> {name: layer.latent_factor.shape for name, layer in evaluation.layers.items()}
        {'1': (8, 1), '2': (2, 1)}
    """
    check_model_and_loader(model, dataloader)
    check_baseline(baseline)
    picks = Picks(encode, factors, groups, examples, mask, forward)
    step = whole_number("step", step, 0)
    options = Options(
        layers=layers_or_blocks(model, layers, encode),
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
        blocking=True,
        n_workers=n_workers,
        executor=executor,
        config=config_or_default(config),
        seed=seed,
        prefix=prefix,
    )
    folder = made_folder(log_dir, prefix)
    warn_once = OnceWarner()
    batches = dataloader if baseline is None else RepeatedLoader(dataloader)

    def read(each: nn.Module) -> Snapshot:
        rows = HeldOutRows(options, warn_once, Positions(), across_ranks=False)
        ModelPass(each, picks, options, warn_once).read(batches, rows, progress)
        return snapshot_of(rows, options, digest_of(each), step, folder)

    snapshot = read(model)
    if baseline is None:
        return evaluated(snapshot, options, folder, progress)
    warn_once.preamble = IN_BASELINE
    baseline_rows = BaselineRows.of(model, baseline, snapshot, read)
    return evaluated(snapshot, options, folder, progress, baseline_rows)


def layers_or_blocks(model: nn.Module, layers: Layers, encode: Encode) -> tuple[str, ...]:
    """Empty if the model's latents are to be read, and no layer."""
    if isinstance(layers, str) and layers == LATENTS and LATENTS not in plain_submodules(model):
        return ()
    has_latents = encode is not None or callable(getattr(model, "encode", None))
    return as_wishes(AUTO if layers is None and not has_latents else layers)


def made_folder(log_dir: str | os.PathLike[str] | None, prefix: str) -> Path | None:
    """So that it fails now, and not after the work."""
    folder = None if log_dir is None else local_folder(os.fspath(log_dir))
    if folder is not None:
        (folder / prefix).mkdir(parents=True, exist_ok=True)
    return folder


def snapshot_of(
    rows: HeldOutRows, options: Options, digest: str, step: int, folder: Path | None
) -> Snapshot:
    try:
        return rows.snapshot(_context(digest, step, folder, options))
    except UnusableRowsError as error:
        raise InputError(f"There is nothing to estimate from: {error}.") from None


def evaluated(
    snapshot: Snapshot,
    options: Options,
    folder: Path | None,
    progress: bool | None,
    baseline: BaselineRows | None = None,
) -> Evaluation:
    warn_once = OnceWarner()

    def estimate(rows: Snapshot) -> Evaluation:
        return evaluate_and_wait(rows, options.n_workers, options.executor, progress, warn_once)

    evaluation = estimate(snapshot)
    if baseline is not None:
        warn_once.preamble = IN_BASELINE
        evaluation = with_baseline(evaluation, baseline.evaluate(estimate))
    if folder is not None:
        _store(evaluation, folder, options.prefix)
    return evaluation


def _context(digest: str, step: int, folder: Path | None, options: Options) -> EvaluationContext:
    stored = ResultsFolder(folder / options.prefix).contexts() if folder else {}
    curve, moment = TrainingCurve(stored.values()), Moment(step, step, 0)
    if on_curve := curve.goes_on_with(moment, digest):
        moment = moment._replace(logged_step=max(step, curve.first_free_step))
    return options.context(moment, "test", digest, on_curve)


def _store(evaluation: Evaluation, log_dir: Path, prefix: str) -> None:
    try:
        folder = RunFolder(log_dir / prefix, token := next_token())
        later = [
            folder.result_path(other, each.step)
            for other, each in folder.contexts().items()
            if each.on_curve and evaluation.on_curve and each.step > evaluation.step
        ]
        folder.add(token, evaluation.step, pack_evaluation(evaluation))
        say(f"To explore it, open {evaluation.report(log_dir / 'report.html')}")
        curves, logger = Curves().after(evaluation), WriterLogger.at(log_dir)
        with logger.experiment:
            publisher = Publisher([logger], prefix, OnceWarner())
            pictures = {name: draw(each) for name, each in pictures_of(evaluation).items()}
            publisher.publish(evaluation, pictures, curves)
            again = [unpack_evaluation(path.read_bytes(), str(path)) for path in later]
            publisher.repeat(sorted(again, key=step_in_logs), curves)
    except (OSError, DamagedFileError) as error:
        warn(f"The result could not all be written to {log_dir} ({error}). It is still returned.")
