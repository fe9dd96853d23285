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
from .gains import baseline_name
from .given import given_text
from .matrix_grid import Room, shown_entries, surely_held
from .mi_matrix import MIMatrix
from .quantities import IN_UNIT_OF_MI, SCORE_MEANINGS
from .sample_levels import is_coarse, to_levels
from .usage import inactive_latents, usage_text

ROOM = Room(latents=1024, factors=64, latents_in_square=48)
MOST_BYTES_OF_ROWS = 6_000_000  # in one page
MOST_BYTES_OF_EXAMPLES = 10_000_000  # the same
SURELY_HELD, FIRST_PASS = 2**30, 2**31  # above the bits of the flags


def write_explorer(
    runs: Mapping[str, Sequence[Findings]], path: Path, sweep: dict[str, Any] | None = None
) -> None:
    share = 1 / len(runs)
    data = {
        "runs": [{"name": name, "evaluations": _run(run, share)} for name, run in runs.items()],
        "flags": {flag: FLAG_MEANINGS[flag] for flag in FLAGS},
        "meanings": SCORE_MEANINGS,
        "inUnitOfMI": IN_UNIT_OF_MI,
        "sweep": sweep,
        "topOfScale": TOP_OF_SCALE,
    }
    write_atomically(path, explorer_page(data).encode(errors="replace"))


def _run(run: Sequence[Findings], share: float) -> list[dict[str, Any]]:
    """A long run has the rows and examples of evenly spaced evaluations, the last among them."""
    parts = [part for each in run for part in with_its_layers(each)]
    samples, examples = filter(None, map(sample_of, parts)), filter(None, map(examples_of, parts))
    sides = [side for each in samples for side in vars(each).values() if side]
    bytes_of_rows = sum(side.values.size * (1 if is_coarse(side) else 2) for side in sides)
    bytes_of_examples = sum(size_of(example) for each in examples for example in each.examples)
    periods = {
        "_sample": math.ceil(bytes_of_rows / share / MOST_BYTES_OF_ROWS) or 1,
        "_examples": math.ceil(bytes_of_examples / share / MOST_BYTES_OF_EXAMPLES) or 1,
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
    baseline, across = evaluation.baseline, evaluation.latent_factor
    return {
        **{key: getattr(evaluation, key) for key in ("step", "epoch", "stage")},
        "apart": not evaluation.on_curve,
        "groups": evaluation.n_groups,
        "given": given_text(evaluation.given),
        "unit": unit,
        "unitsPerNat": UNITS_PER_NAT[unit],
        "scores": _estimates(evaluation.scores),
        "joint": _estimates(evaluation.joint),
        "baselineName": baseline and baseline_name(baseline),
        "baseline": _estimates(baseline.joint) if baseline else [],
        "entropy": _entropies(across) if across else [],
        "usage": evaluation.usage and usage_text(evaluation.usage),
        "latent_factor": _matrix(across, last.latent_factor, inactive),
        "latent_latent": _matrix(evaluation.latent_latent, last.latent_latent, inactive),
        "sample": sample and {key: side and _rows(side) for key, side in vars(sample).items()},
        "examples": examples
        and {"inputs": [*map(_example, examples.examples)], "units": [*examples.units.items()]},
        "depthFactors": factors,
        "layers": [
            (name, _evaluation(each, last.layers.get(name, each)) | _best_units(each, factors))
            for name, each in evaluation.layers.items()
        ],
    }


def _entropies(matrix: MIMatrix) -> list[tuple[str, float | None]]:
    """None for a continuous factor."""
    return list(zip(matrix.factor_names, map(_known, matrix.entropy), strict=True))


def _best_units(layer: Findings, factors: Sequence[str]) -> dict[str, Any]:
    """One that may be noise has no name."""
    if (matrix := layer.latent_factor) is None:
        return {"best": []}
    best = []
    for factor in factors:
        unit = best_unit(matrix, factor)
        name = unit.name if unit.is_sure else None
        best.append((factor, described(unit.estimate, unit.low, unit.high) | {"row": name}))
    return {"best": best}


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
    flags += SURELY_HELD * surely_held(matrix)[window]
    row_names = [matrix.latent_names[i] for i in rows]
    return {
        "shape": matrix.shape,
        "rows": row_names,
        "inactive": [name for name in row_names if name in inactive],
        "columns": [matrix.factor_names[j] for j in columns],
        **{key: _encoded(values[window], "<f4") for key, values in numbers.items()},
        "flags": _encoded(flags, "<u4"),
    }


def _rows(columns: SampledColumns) -> dict[str, Any]:
    levels, knots = to_levels(columns)
    return {
        "names": columns.names,
        "classes": [columns.class_names.get(name) for name in columns.names],
        "isCoarse": is_coarse(columns),
        "knots": _encoded(knots, "<f4"),
        "levels": _encoded(levels, levels.dtype.str),
    }


def _encoded(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()
