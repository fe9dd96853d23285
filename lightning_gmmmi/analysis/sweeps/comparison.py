"""`compare_runs`: each setting of a sweep, with an error bar over its seeds."""

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import InputError, warn
from ...results.comparison import Comparison, heading_of
from ...results.context import weights_of
from ...results.estimate import Estimate
from ...results.evaluation import Evaluation
from ...results.findings import factor_names, with_its_layers
from ...results.given import given_text
from ...results.over_seeds import Seed, SeedEstimate
from ...results.panels import entropy_of
from ...results.quantities import quantities_of
from ...results.usage import ACTIVE_LATENTS
from .runs import Run, runs_in
from .settings import differences_among, full_names, grouped, seed_names

Folders = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def compare_runs(
    runs: Folders | Mapping[Any, Folders],
    by: str | Sequence[str] | None = None,
    *,
    at: str = "last",
    prefix: str = "mi",
) -> Comparison:
    """Compare the settings of a sweep. Runs with one setting are taken for its seeds.

    Args:
        runs: A folder that holds runs at any depth, or a list of folders. Or a dict with those for
            each setting, if you would rather say which go together.
        by: One or several hyperparameters from each run's hparams.yaml, or else its config.yaml.
            Default: those that differ between the runs, other than seeds.
        at: "last" for the end of each run's training, or a score, such as "mig" or
            "joint/scale", for the step at which that was best.
        prefix: That of the callback or tracker.

    Returns:
        For each setting, each score and each factor's `joint`. The error bars allow for other
        seeds, and for other held-out rows.

    Example:
        >>> for beta, seed in np.ndindex(2, 3):
        ...     z, noise = np.random.default_rng([beta, seed]).normal(size=(2, 300, 2))
        ...     with LatentMITracker(f"sweep/{beta}/{seed}", joint=False, n_workers=0) as tracker:
        ...         tracker.update(z, beta * z + noise / 2)
        ...         tracker.evaluate(step=100)
        >>> table = compare_runs({"blind": "sweep/0", "seeing": "sweep/1"})
        >>> (table["seeing"]["mig"] - table["blind"]["mig"]).interval()[0] > 0
        True
    """
    if isinstance(runs, Mapping):
        if by is not None:
            raise InputError("A dict says which runs go together, so leave by= out.")
        if not runs:
            raise InputError("runs is empty. Pass a folder of runs, or folders for each setting.")
        return compared({name: find_runs(own, prefix) for name, own in runs.items()}, None, at)
    return compared_by(find_runs(runs, prefix), by, at)


def find_runs(folders: Folders, prefix: str) -> list[Run]:
    """Each once, however many of the folders hold it."""
    listed = [folders] if isinstance(folders, str | os.PathLike) else list(folders)
    found: dict[Path, Run] = {}
    for folder in listed:
        for run in runs_in(Path(folder).expanduser(), prefix):
            if run.has_results:
                found.setdefault(run.folder.resolve(), run)
            else:
                warn(f"No result in {run.folder} can be read, so that run is left out.")
    if not found:
        raise InputError("A list of runs is empty. Pass the log folder of at least one.")
    return list(found.values())


def compared_by(runs: list[Run], by: str | Sequence[str] | None, at: str) -> Comparison:
    wanted = [by] if isinstance(by, str) else by
    names = full_names(runs, wanted)
    return compared(grouped(runs, names), tuple(wanted or names), at)


@dataclass(frozen=True)
class _Reading:
    """What is kept of a run's evaluation, whose matrices may be large."""

    run: Run
    quantities: dict[str, Estimate]
    entropy: dict[str, float]
    method: dict[str, object]
    digest: str | None

    @classmethod
    def of(cls, run: Run, evaluation: Evaluation) -> "_Reading":
        quantities = quantities_of(evaluation)
        factors = factor_names(with_its_layers(evaluation))
        method: dict[str, object] = {
            "unit": evaluation.config.unit,
            "posterior": evaluation.posterior,
            "given": given_text(evaluation.given),
            "factors": frozenset(factors),
        }
        return cls(
            run,
            {name: each for name, each in quantities.items() if math.isfinite(each.mean)},
            {factor: entropy_of(factor, evaluation) for factor in factors},
            method,
            weights_of(evaluation).digest,
        )

    def repeats(self, other: "_Reading") -> bool:
        """Without a digest of the weights, two runs that have learned nothing may look alike."""
        means = [{name: e.mean for name, e in each.quantities.items()} for each in (self, other)]
        is_telling = self.digest is not None or any(value % 1 for value in means[0].values())
        return is_telling and self.digest == other.digest and means[0] == means[1]


def compared(
    settings: Mapping[Hashable, list[Run]], by: tuple[str, ...] | None, at: str
) -> Comparison:
    """`by` is None if the user has named the settings."""
    notes: list[str] = []
    readings = {}
    for setting, runs in settings.items():
        heading = heading_of(by or (), setting)
        if by is not None:
            runs = _comparable(runs, notes)
        readings[setting] = _distinct([_Reading.of(run, run.evaluation(at)) for run in runs], notes)
        notes += _notes_on_setting(
            heading, [each.run for each in readings[setting]], by is not None
        )
    every = [each for own in readings.values() for each in own]
    notes += _check_methods(every)
    notes += [
        f"{each.run.folder} has no active latent. It counts, as a seed that learned nothing."
        for each in every
        if ACTIVE_LATENTS in each.quantities and not each.quantities[ACTIVE_LATENTS].mean
    ]
    for note in notes:
        warn(note)
    seeds = _recorded_seeds(every)
    return Comparison(
        {setting: _over_seeds(own, seeds) for setting, own in readings.items()},
        by=by or (),
        at=at,
        runs={setting: [each.run.folder for each in own] for setting, own in readings.items()},
        entropy=every[0].entropy,
        notes=notes,
    )


def _recorded_seeds(readings: list[_Reading]) -> list[str]:
    """Settings that the user has named need no hyperparameters, so a damaged file is no error."""
    try:
        return seed_names([each.run for each in readings])
    except InputError:
        return []


def _comparable(runs: list[Run], notes: list[str]) -> list[Run]:
    """A folder of runs collects broken attempts, and tests of checkpoints."""
    trained = [run for run in runs if run.has_trained] or runs
    finished = [run for run in trained if run.is_finished] or trained
    for run in runs:
        if run not in finished:
            cause = "never trained" if run.is_finished else "has not finished"
            notes.append(f"{run.folder} {cause}, and is left out.")
    return finished


def _distinct(readings: list[_Reading], notes: list[str]) -> list[_Reading]:
    """Copies of one run would make it look as if the seed did not matter."""
    kept: list[_Reading] = []
    for reading in readings:
        if first := next(filter(reading.repeats, kept), None):
            notes.append(
                f"{reading.run.folder} equals {first.run.folder}, so they count as one. "
                "Give each run a seed of its own."
            )
        else:
            kept.append(reading)
    return kept


def _notes_on_setting(heading: str, runs: list[Run], has_hyperparameters: bool) -> list[str]:
    notes = []
    if len(runs) == 1:
        notes.append(f"{heading} has one seed, so it has no error bar. Run three or more.")
    if unfinished := [str(run.folder) for run in runs if not run.is_finished]:
        notes.append(f"{heading} counts runs that have not finished: {', '.join(unfinished)}.")
    if has_hyperparameters and (others := differences_among(runs)):
        notes.append(
            f"The runs of {heading} also differ in {', '.join(others)}, and are still taken for "
            "seeds. To keep them apart, pass a list as by=."
        )
    return notes


def _check_methods(readings: list[_Reading]) -> list[str]:
    first, notes = readings[0], []
    for aspect, value in first.method.items():
        if other := next((each for each in readings if each.method[aspect] != value), None):
            text = f"{first.run.folder} and {other.run.folder} differ in their {aspect}"
            if aspect == "unit":
                raise InputError(f"{text}. Compare only runs in nat, or only runs in bit.")
            notes.append(f"{text}, so their values do not mean the same.")
    return notes


def _over_seeds(readings: list[_Reading], seeds: list[str]) -> dict[str, SeedEstimate]:
    by_name: dict[str, list[Seed]] = {}
    for reading in readings:
        run = reading.run
        marks: dict[str, Hashable] = {"run": run.folder, "first weights": run.first_weights}
        if seeds:
            marks["seed"] = tuple(run.hyperparameters.get(name) for name in seeds)
        for name, estimate in reading.quantities.items():
            by_name.setdefault(name, []).append(Seed(estimate, marks))
    return {name: SeedEstimate.of(own) for name, own in by_name.items()}
