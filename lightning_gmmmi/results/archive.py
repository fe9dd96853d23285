"""The stored formats: an evaluation, or a snapshot that awaits one, as the bytes of an .npz file.

docs/results.md describes them. Whoever changes them raises the version and migrates on reading.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from ..config import GMMMIConfig
from ..errors import InputError
from .estimate import Estimate
from .evaluation import Evaluation, Occasion, Snapshot
from .mi_matrix import CELL_ARRAYS, MIMatrix, from_pairs, replicates_of
from .replicates import Replicates, pairs_of
from .variables import Variables

FORMAT_VERSION = 2

_MATRICES = ("latent_factor", "latent_latent")
_FACTOR_ARRAYS = ("entropy", "entropy_samples")
_REPLICATE_ARRAYS = ("centre", "step", "offsets")
_MATRIX_LISTS = ("latent_names", "factor_names", "categorical")
_SPARSE_PARTS = ("data", "indices", "indptr")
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
    for key in _MATRICES:
        matrix = getattr(evaluation, key)
        if matrix is None:
            continue
        header[key] = {name: getattr(matrix, name) for name in (*_MATRIX_LISTS, "unit")}
        cells, replicates = pairs_of(matrix.shape, matrix.symmetric), replicates_of(matrix)
        arrays |= {f"{key}.{name}": getattr(matrix, name)[cells] for name in CELL_ARRAYS}
        arrays |= {f"{key}.{name}": getattr(matrix, name) for name in _FACTOR_ARRAYS}
        arrays |= {f"{key}.{name}": getattr(replicates, name) for name in _REPLICATE_ARRAYS}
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
        matrices = {key: _matrix(key, header, arrays) for key in _MATRICES if key in header}
        return Evaluation(
            **vars(occasion),
            latent_factor=matrices.get("latent_factor"),
            latent_latent=matrices.get("latent_latent"),
            scores=scores,
        )


def unpack_occasion(data: bytes, source: str) -> Occasion:
    """Of an evaluation or a snapshot."""
    with _unpacked(data, source, header_only=True) as (occasion, _, _):
        return occasion


def _matrix(key: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> MIMatrix:
    own = {name.split(".")[1]: array for name, array in arrays.items() if name.startswith(key)}
    parts: dict[str, Any] = {name: tuple(header[key][name]) for name in _MATRIX_LISTS}
    shape = len(parts["latent_names"]), len(parts["factor_names"])
    symmetric = key == "latent_latent"
    cells = pairs_of(shape, symmetric)
    if header["format_version"] == 1:
        own = _from_version_1(own, cells)
    parts |= from_pairs(own, shape, symmetric)
    parts |= {name: own[name] for name in _FACTOR_ARRAYS}
    samples = Replicates(*(own[name] for name in _REPLICATE_ARRAYS))
    return MIMatrix(**parts, samples=samples, symmetric=symmetric, unit=header[key]["unit"])


def _from_version_1(own: dict[str, Any], cells: tuple[np.ndarray, ...]) -> dict[str, Any]:
    """It had whole matrices and plain samples, and every pair was fitted."""
    samples = own["samples"].reshape(len(cells[0]), own["samples"].shape[-1])
    by_pair = {name: own[name][cells] for name in CELL_ARRAYS if name in own}
    by_pair["first_pass"] = False
    return own | by_pair | vars(Replicates.of_samples(samples))


def pack_snapshot(snapshot: Snapshot) -> bytes:
    header: dict[str, Any] = {"with_latent_latent": snapshot.latent_latent}
    arrays: dict[str, np.ndarray] = {}
    for key in ("latents", "factors"):
        if (variables := getattr(snapshot, key)) is not None:
            header[key] = {"names": variables.names, "categorical": variables.categorical}
            if issparse(values := variables.values):
                header[key]["shape"] = values.shape
                arrays |= {f"{key}.{part}": getattr(values, part) for part in _SPARSE_PARTS}
            else:
                arrays[key] = values
    return _pack(snapshot.occasion, header, arrays, compress=False)


def unpack_snapshot(data: bytes, source: str) -> Snapshot:
    with _unpacked(data, source) as (occasion, header, arrays):
        return Snapshot(
            occasion=occasion,
            latents=_variables("latents", header, arrays),
            factors=_variables("factors", header, arrays) if "factors" in header else None,
            latent_latent=header.get("with_latent_latent", True),
        )


def _variables(key: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Variables:
    own = header[key]
    if "shape" in own:
        parts = tuple(arrays[f"{key}.{part}"] for part in _SPARSE_PARTS)
        arrays[key] = csr_array(parts, tuple(own["shape"]))
    return Variables(arrays[key], tuple(own["names"]), tuple(own["categorical"]))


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
    data: bytes, source: str, header_only: bool = False
) -> Iterator[tuple[Occasion, dict[str, Any], dict[str, np.ndarray]]]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_version(header["format_version"], FORMAT_VERSION, source)
            names = [] if header_only else set(archive.files) - {"header"}
            arrays = {name: archive[name] for name in names}
        header.setdefault("logged_step", None)
        described = {field.name: header[field.name] for field in fields(Occasion)}
        described["config"] = GMMMIConfig(**{"max_fits": None} | header["config"])
        yield Occasion(**described), header, arrays
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{source} is damaged, or not a results file ({error}).") from error
