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
from .estimate import FLAG_MEANINGS, FLAGS, Estimate
from .evaluation import Evaluation, Sample, sample_of
from .folder import write_atomically
from .given import given_text
from .mi_matrix import MIMatrix, Room, shown_entries
from .variables import Variables

ROOM = Room(latents=1024, factors=64, latents_in_square=48)
MOST_SAMPLED_NUMBERS = 3_000_000  # in one page
MISSING = 2**16 - 1
FIRST_PASS = 2**31


def write_explorer(runs: Mapping[str, Sequence[Evaluation]], path: Path) -> None:
    share = MOST_SAMPLED_NUMBERS // len(runs)
    data = {
        "runs": [{"name": name, "evaluations": _run(run, share)} for name, run in runs.items()],
        "flags": {flag: FLAG_MEANINGS[flag] for flag in FLAGS},
        "topOfScale": TOP_OF_SCALE,
    }
    write_atomically(path, explorer_page(data).encode())


def _run(run: Sequence[Evaluation], most_numbers: int) -> list[dict[str, Any]]:
    """A long run has the rows of evenly spaced evaluations only, the last among them."""
    samples = [sample_of(each) for each in run]
    every = max(1, math.ceil(sum(map(_size, filter(None, samples))) / most_numbers))
    return [
        _evaluation(each, run[-1], sample if (len(run) - 1 - index) % every == 0 else None)
        for index, (each, sample) in enumerate(zip(run, samples, strict=True))
    ]


def _size(sample: Sample) -> int:
    return sum(side.values.size for side in (sample.latents, sample.factors) if side)


def _evaluation(evaluation: Evaluation, last: Evaluation, sample: Sample | None) -> dict[str, Any]:
    unit = evaluation.config.unit
    return {
        **{key: getattr(evaluation, key) for key in ("step", "epoch", "stage")},
        "groups": evaluation.n_groups,
        "given": given_text(evaluation.given),
        "unit": unit,
        "unitsPerNat": UNITS_PER_NAT[unit],
        "scores": _estimates(evaluation.scores),
        "joint": _estimates(evaluation.joint),
        "latent_factor": _matrix(evaluation.latent_factor, last.latent_factor),
        "latent_latent": _matrix(evaluation.latent_latent, last.latent_latent),
        "sample": sample and {key: side and _rows(side) for key, side in vars(sample).items()},
    }


def _estimates(named: Mapping[str, Estimate]) -> list[tuple[str, dict[str, Any]]]:
    """As pairs, since a JavaScript object would reorder names that are numbers."""

    def described(estimate: Estimate) -> dict[str, Any]:
        values = estimate.mean, estimate.std, *estimate.interval()
        known = (value if math.isfinite(value) else None for value in values)
        numbers = dict(zip(("mean", "std", "low", "high"), known, strict=True))
        return {**numbers, "flags": estimate.flags}

    return [(name, described(each)) for name, each in named.items()]


def _matrix(matrix: MIMatrix | None, last: MIMatrix | None) -> dict[str, Any] | None:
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
    return {
        "shape": matrix.shape,
        "rows": [matrix.latent_names[i] for i in rows],
        "columns": [matrix.factor_names[j] for j in columns],
        **{key: _encoded(values[window], "<f4") for key, values in numbers.items()},
        "flags": _encoded(flags, "<u4"),
    }


def _rows(variables: Variables) -> dict[str, Any]:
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
