"""The stored formats: an evaluation, or a snapshot that awaits one, as the bytes of an .npz file.

docs/results.md describes them. Whoever changes them raises the version and migrates on reading.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from ..config import GMMMIConfig
from ..errors import InputError
from .estimate import Estimate
from .evaluation import Evaluation, Occasion, Snapshot
from .mi_matrix import MIMatrix
from .variables import Variables

FORMAT_VERSION = 1

_MATRIX_ARRAYS = (
    *("mean", "std", "samples", "n_components", "n_used", "ceiling", "flag_bits"),
    *("entropy", "entropy_samples"),
)
_MATRIX_LISTS = ("latent_names", "factor_names", "categorical")
_SCORE_ARRAYS = ("mean", "std", "samples", "ceiling")


class DamagedFileError(InputError):
    pass


def check_version(version: int, supported: int, source: str) -> None:
    if version > supported:
        raise InputError(
            f"{source} has format version {version}, but this lightning-gmmmi reads versions up "
            f"to {supported}. Upgrade lightning-gmmmi to open it."
        )


def pack_evaluation(evaluation: Evaluation) -> bytes:
    header: dict[str, Any] = {"scores": list(evaluation.scores)}
    arrays: dict[str, np.ndarray] = {}
    for key in ("latent_factor", "latent_latent"):
        matrix = getattr(evaluation, key)
        if matrix is None:
            continue
        header[key] = {name: getattr(matrix, name) for name in (*_MATRIX_LISTS, "unit")}
        arrays |= {f"{key}.{name}": getattr(matrix, name) for name in _MATRIX_ARRAYS}
        if matrix.symmetric:
            arrays[f"{key}.samples"] = matrix.samples[np.triu_indices(matrix.shape[0], 1)]
    for name in _SCORE_ARRAYS:
        arrays[f"scores.{name}"] = np.array([getattr(s, name) for s in evaluation.scores.values()])
    return _pack(evaluation, header, arrays)


def unpack_evaluation(data: bytes, source: str) -> Evaluation:
    with _unpacked(data, source) as (occasion, header, arrays):
        columns = [arrays[f"scores.{name}"] for name in _SCORE_ARRAYS]
        scores = {
            name: Estimate(
                mean=float(mean), std=float(std), samples=samples, ceiling=float(ceiling)
            )
            for name, mean, std, samples, ceiling in zip(header["scores"], *columns, strict=True)
        }
        has_factors = "latent_factor" in header
        return Evaluation(
            **vars(occasion),
            latent_factor=_matrix("latent_factor", header, arrays) if has_factors else None,
            latent_latent=_matrix("latent_latent", header, arrays),
            scores=scores,
        )


def _matrix(key: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> MIMatrix:
    parts: dict[str, Any] = {name: arrays[f"{key}.{name}"] for name in _MATRIX_ARRAYS}
    parts |= {name: tuple(header[key][name]) for name in _MATRIX_LISTS}
    symmetric = key == "latent_latent"
    if symmetric:
        upper, side = parts["samples"], len(parts["mean"])
        samples = np.full((side, side, upper.shape[-1]), math.nan, np.float32)
        rows, columns = np.triu_indices(side, 1)
        samples[rows, columns] = samples[columns, rows] = upper
        parts["samples"] = samples
    return MIMatrix(**parts, symmetric=symmetric, unit=header[key]["unit"])


def pack_snapshot(snapshot: Snapshot) -> bytes:
    header, arrays = {}, {}
    for key in ("latents", "factors"):
        if (variables := getattr(snapshot, key)) is not None:
            header[key] = {"names": variables.names, "categorical": variables.categorical}
            arrays[key] = variables.values
    return _pack(snapshot.occasion, header, arrays, compress=False)


def unpack_snapshot(data: bytes, source: str) -> Snapshot:
    with _unpacked(data, source) as (occasion, header, arrays):
        found = {
            key: Variables(values, tuple(header[key]["names"]), tuple(header[key]["categorical"]))
            for key, values in arrays.items()
        }
        return Snapshot(occasion=occasion, latents=found["latents"], factors=found.get("factors"))


def _pack(
    occasion: Occasion, header: dict[str, Any], arrays: dict[str, Any], compress: bool = True
) -> bytes:
    described = {field.name: getattr(occasion, field.name) for field in fields(Occasion)}
    described["config"] = asdict(occasion.config)
    text = json.dumps({"format_version": FORMAT_VERSION, **described, **header})
    buffer = io.BytesIO()
    save = np.savez_compressed if compress else np.savez
    save(buffer, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return buffer.getvalue()


@contextmanager
def _unpacked(
    data: bytes, source: str
) -> Iterator[tuple[Occasion, dict[str, Any], dict[str, np.ndarray]]]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_version(header["format_version"], FORMAT_VERSION, source)
            arrays = {name: archive[name] for name in archive.files if name != "header"}
        described = {field.name: header[field.name] for field in fields(Occasion)}
        described["config"] = GMMMIConfig(**header["config"])
        yield Occasion(**described), header, arrays
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{source} is damaged, or not a results file ({error}).") from error
