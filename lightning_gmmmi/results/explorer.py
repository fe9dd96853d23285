"""Runs as the data of the explorer page, bounded whatever their width and length."""

import base64
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..config import UNITS_PER_NAT
from ..drawing.grid import TOP_OF_SCALE
from ..drawing.page import explorer_page
from .atomic_files import write_atomically
from .depth import best_unit, factors_of
from .estimate import FLAG_MEANINGS, FLAGS, Estimate
from .examples import Example, size_of
from .findings import (
    Findings,
    SampledColumns,
    examples_of,
    last_on_curve,
    sample_of,
    with_its_layers,
    without,
)
from .given import given_text
from .matrix_grid import Room, shown_entries
from .mi_matrix import MIMatrix
from .usage import inactive_latents

ROOM = Room(latents=1024, factors=64, latents_in_square=48)
MOST_SAMPLED_NUMBERS = 3_000_000  # in one page
MOST_BYTES_OF_EXAMPLES = 10_000_000  # the same
MISSING = 2**16 - 1
FIRST_PASS = 2**31


def write_explorer(
    runs: Mapping[str, Sequence[Findings]], path: Path, sweep: dict[str, Any] | None = None
) -> None:
    share = 1 / len(runs)
    data = {
        "runs": [{"name": name, "evaluations": _run(run, share)} for name, run in runs.items()],
        "flags": {flag: FLAG_MEANINGS[flag] for flag in FLAGS},
        "sweep": sweep,
        "topOfScale": TOP_OF_SCALE,
    }
    write_atomically(path, explorer_page(data).encode())


def _run(run: Sequence[Findings], share: float) -> list[dict[str, Any]]:
    """A long run has the rows and examples of evenly spaced evaluations, the last among them."""
    parts = [part for each in run for part in with_its_layers(each)]
    samples, examples = filter(None, map(sample_of, parts)), filter(None, map(examples_of, parts))
    n_numbers = sum(side.values.size for each in samples for side in vars(each).values() if side)
    n_bytes = sum(size_of(example) for each in examples for example in each.examples)
    periods = {
        "_sample": math.ceil(n_numbers / share / MOST_SAMPLED_NUMBERS) or 1,
        "_examples": math.ceil(n_bytes / share / MOST_BYTES_OF_EXAMPLES) or 1,
    }
    thinned = (
        without(each, *(key for key, period in periods.items() if age % period))
        for age, each in zip(reversed(range(len(run))), run, strict=True)
    )
    last = last_on_curve(run)
    return [_evaluation(each, last) for each in thinned]


def _evaluation(evaluation: Findings, last: Findings) -> dict[str, Any]:
    unit, sample, examples = evaluation.config.unit, sample_of(evaluation), examples_of(evaluation)
    factors, inactive = factors_of(evaluation.layers), inactive_latents(evaluation.usage)
    return {
        **{key: getattr(evaluation, key) for key in ("step", "epoch", "stage")},
        "apart": not evaluation.on_curve,
        "groups": evaluation.n_groups,
        "given": given_text(evaluation.given),
        "unit": unit,
        "unitsPerNat": UNITS_PER_NAT[unit],
        "scores": _estimates(evaluation.scores),
        "joint": _estimates(evaluation.joint),
        "latent_factor": _matrix(evaluation.latent_factor, last.latent_factor, inactive),
        "latent_latent": _matrix(evaluation.latent_latent, last.latent_latent, inactive),
        "sample": sample and {key: side and _rows(side) for key, side in vars(sample).items()},
        "examples": examples
        and {"inputs": [*map(_example, examples.examples)], "units": [*examples.units.items()]},
        "depthFactors": factors,
        "layers": [
            (name, _evaluation(each, last.layers.get(name, each)) | _depth(each, factors))
            for name, each in evaluation.layers.items()
        ],
    }


def _depth(layer: Findings, factors: Sequence[str]) -> dict[str, Any]:
    if (matrix := layer.latent_factor) is None:
        return {"best": [], "entropy": []}
    units = {factor: best_unit(matrix, factor) for factor in factors}
    return {
        "best": [
            (factor, described(unit.estimate, unit.low, unit.high) | {"row": unit.name})
            for factor, unit in units.items()
        ],
        "entropy": [*zip(factors, map(_known, matrix.entropy), strict=False)],
    }


def _example(example: Example) -> str | Sequence[str]:
    """An image as base64, or the parts of a text."""
    return base64.b64encode(example).decode() if isinstance(example, bytes) else example


def _estimates(named: Mapping[str, Estimate]) -> list[tuple[str, dict[str, Any]]]:
    """As pairs, since a JavaScript object would reorder names that are numbers."""
    return [(name, described(each, *each.interval())) for name, each in named.items()]


def described(estimate: Estimate, low: float, high: float) -> dict[str, Any]:
    numbers = {"mean": estimate.mean, "std": estimate.std, "low": low, "high": high}
    return {key: _known(value) for key, value in numbers.items()} | {"flags": estimate.flags}


def _known(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _matrix(
    matrix: MIMatrix | None, last: MIMatrix | None, inactive: frozenset[str]
) -> dict[str, Any] | None:
    """Of a wide one, what holds the most at the end, so that those entries have whole curves."""
    if matrix is None:
        return None
    same = last and (last.latent_names, last.factor_names) == (
        matrix.latent_names,
        matrix.factor_names,
    )
    rows, columns = shown_entries(last if last and same else matrix, ROOM)
    window, (low, high) = np.ix_(rows, columns), matrix.interval()
    numbers = {"mean": matrix.mean, "std": matrix.std, "low": low, "high": high}
    flags = matrix.flag_bits[window] + FIRST_PASS * matrix.first_pass[window]
    row_names = [matrix.latent_names[i] for i in rows]
    return {
        "shape": matrix.shape,
        "rows": row_names,
        "inactive": [name for name in row_names if name in inactive],
        "columns": [matrix.factor_names[j] for j in columns],
        **{key: _encoded(values[window], "<f4") for key, values in numbers.items()},
        "flags": _encoded(flags, "<u4"),
    }


def _rows(variables: SampledColumns) -> dict[str, Any]:
    """Each value is its variable's low end, plus its step times a level of 16 bits."""
    values = variables.values.astype(np.float64)
    known = np.isfinite(values)
    low = np.nan_to_num(values.min(1, where=known, initial=np.inf), posinf=0)
    step = (values.max(1, where=known, initial=-np.inf) - low).clip(1e-30) / (MISSING - 1)
    levels = np.where(known, np.rint((values - low[:, None]) / step[:, None]), MISSING)
    return {
        "names": variables.names,
        "classes": [variables.class_names.get(name) for name in variables.names],
        "scales": np.c_[low, step].tolist(),
        "levels": _encoded(levels, "<u2"),
    }


def _encoded(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()
