"""The stored formats: an evaluation, or a snapshot that awaits one, as the bytes of an .npz file.

docs/storage.md describes them. Whoever changes them raises the version and migrates on reading.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, fields
from functools import partial
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csr_array, issparse

from ..config import GMMMIConfig
from ..errors import InputError
from .estimate import Estimate, MIEstimate
from .evaluation import (
    Evaluation,
    EvaluationContext,
    Sample,
    Snapshot,
    examples_of,
    from_rows,
    sample_of,
)
from .examples import Example, Excerpt, Inputs, LayerExamples, UnitExamples
from .given import given_from_json
from .mi_matrix import ENTRY_ARRAYS, MIMatrix, from_pairs, replicates_of
from .replicates import Replicates, pairs_of
from .variables import Variables

FORMAT_VERSION = 3

_MATRICES = ("latent_factor", "latent_latent")
_FACTOR_ARRAYS = ("entropy", "entropy_samples")
_REPLICATE_ARRAYS = ("centre", "step", "offsets")
_MATRIX_LISTS = ("latent_names", "factor_names", "categorical")
_WISHES = ("latent_latent", "joint", "explorer_rows", "latent_latent_in_layers")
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
    header: dict[str, Any] = {"scores": list(evaluation.scores), "n_groups": evaluation.n_groups}
    header |= {"given": evaluation.given, "rows": evaluation._rows, "layers": [*evaluation.layers]}
    header["version"] = evaluation.version
    arrays: dict[str, np.ndarray] = {}
    for key in _MATRICES:
        matrix = getattr(evaluation, key)
        if matrix is None:
            continue
        header[key] = {name: getattr(matrix, name) for name in (*_MATRIX_LISTS, "unit")}
        entries, replicates = pairs_of(matrix.shape, matrix.symmetric), replicates_of(matrix)
        arrays |= {f"{key}.{name}": getattr(matrix, name)[entries] for name in ENTRY_ARRAYS}
        arrays |= {f"{key}.{name}": getattr(matrix, name) for name in _FACTOR_ARRAYS}
        arrays |= {f"{key}.{name}": getattr(replicates, name) for name in _REPLICATE_ARRAYS}
    arrays |= _estimate_arrays("scores", evaluation.scores)
    header["score_details"] = _details(evaluation.scores)
    if evaluation.joint:
        header["joint"] = _details(evaluation.joint)
        arrays |= _estimate_arrays("joint", evaluation.joint)
    if (sample := sample_of(evaluation)) is not None:
        for key, variables in vars(sample).items():
            _put_variables(f"sample_{key}", variables, header, arrays)
    if (examples := examples_of(evaluation)) is not None:
        _put_examples(examples.examples, header, arrays)
        header["examples_of_units"] = examples.units
    _write(file := io.BytesIO(), evaluation, header, arrays)
    _append_layers(file, map(pack_evaluation, evaluation.layers.values()))
    return file.getvalue()


def _append_layers(file: BinaryIO, layers: Iterable[bytes]) -> None:
    """Each is a whole file of the same kind, and only one is in memory at a time."""
    with zipfile.ZipFile(file, "a") as archive:
        for index, packed in enumerate(layers):
            archive.writestr(zipfile.ZipInfo(f"layers/{index}.npz"), packed)


def _layers(header: dict[str, Any], arrays: dict[str, Any]) -> Iterator[tuple[str, bytes]]:
    return ((name, arrays[f"layers/{i}.npz"]) for i, name in enumerate(header.get("layers", ())))


def _put_examples(examples: list[Example], header: dict[str, Any], arrays: dict[str, Any]) -> None:
    header["examples"] = [len(each) if isinstance(each, bytes) else each for each in examples]
    images = b"".join(each for each in examples if isinstance(each, bytes))
    arrays["example_images"] = np.frombuffer(images, np.uint8)


def _examples(header: dict[str, Any], arrays: dict[str, Any]) -> list[Example]:
    images = io.BytesIO(arrays["example_images"].tobytes())
    return [
        images.read(each) if isinstance(each, int) else Excerpt(*each)
        for each in header["examples"]
    ]


def _layer_examples(header: dict[str, Any], arrays: dict[str, Any]) -> LayerExamples | None:
    if "examples" not in header:
        return None
    units = {
        name: UnitExamples(*([*map(tuple, part)] for part in parts))
        for name, parts in header["examples_of_units"].items()
    }
    return LayerExamples(_examples(header, arrays), units)


def _estimate_arrays(key: str, estimates: Mapping[str, Estimate]) -> dict[str, np.ndarray]:
    return {
        f"{key}.{name}": np.array([getattr(each, name) for each in estimates.values()])
        for name in _SCORE_ARRAYS
    }


def _details(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, Any]]:
    """The fields that are not in the arrays."""
    elsewhere = *_SCORE_ARRAYS, "_rows"
    return {
        name: {key: value for key, value in vars(each).items() if key not in elsewhere}
        for name, each in estimates.items()
        if each.flags or isinstance(each, MIEstimate)
    }


def _estimates(
    key: str, names: Sequence[str], details: dict[str, Any], arrays: dict[str, np.ndarray]
) -> dict[str, Any]:
    estimates: dict[str, Estimate] = {}
    for index, name in enumerate(names):
        own = {part: arrays[f"{key}.{part}"][index] for part in _SCORE_ARRAYS}
        own = {part: value if value.ndim else float(value) for part, value in own.items()}
        if name in details:
            own |= details[name] | {"flags": tuple(details[name]["flags"])}
        if "given" in own:
            own["given"] = given_from_json(own["given"])
        estimates[name] = (MIEstimate if "n_used" in own else Estimate)(**own)
    return estimates


def unpack_evaluation(data: bytes, source: str) -> Evaluation:
    with _unpacked(data, source) as (context, header, arrays):
        joint, sample = header.get("joint", {}), None
        if latents := _variables("sample_latents", header, arrays):
            sample = Sample(latents, _variables("sample_factors", header, arrays))
        matrices = {key: _matrix(key, header, arrays) for key in _MATRICES if key in header}
        evaluation = Evaluation(
            **vars(context),
            latent_factor=matrices.get("latent_factor"),
            latent_latent=matrices.get("latent_latent"),
            scores=_estimates("scores", header["scores"], header.get("score_details", {}), arrays),
            joint=_estimates("joint", list(joint), joint, arrays),
            _sample=sample,
            n_groups=header.get("n_groups"),
            given=given_from_json(header.get("given")),
            layers={name: unpack_evaluation(own, source) for name, own in _layers(header, arrays)},
            version=header.get("version"),
            _examples=_layer_examples(header, arrays),
        )
        return from_rows(evaluation, tuple(header.get("rows", ())))


def unpack_context(data: bytes, source: str) -> EvaluationContext:
    """Of an evaluation or a snapshot."""
    with _unpacked(data, source, header_only=True) as (context, _, _):
        return context


def _matrix(key: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> MIMatrix:
    own = {name.split(".")[1]: array for name, array in arrays.items() if name.startswith(key)}
    parts: dict[str, Any] = {name: tuple(header[key][name]) for name in _MATRIX_LISTS}
    shape = len(parts["latent_names"]), len(parts["factor_names"])
    symmetric = key == "latent_latent"
    entries = pairs_of(shape, symmetric)
    if header["format_version"] == 1:
        own = _from_version_1(own, entries)
    parts |= from_pairs(own, shape, symmetric)
    parts |= {name: own[name] for name in _FACTOR_ARRAYS}
    parts["n_groups"] = header.get("n_groups")
    parts["given"] = () if symmetric else given_from_json(header.get("given"))
    samples = Replicates(*(own[name] for name in _REPLICATE_ARRAYS))
    return MIMatrix(**parts, samples=samples, symmetric=symmetric, unit=header[key]["unit"])


def _from_version_1(own: dict[str, Any], entries: tuple[np.ndarray, ...]) -> dict[str, Any]:
    """It had whole matrices and plain samples, and every pair was fitted."""
    samples = own["samples"].reshape(len(entries[0]), own["samples"].shape[-1])
    by_pair = {name: own[name][entries] for name in ENTRY_ARRAYS if name in own}
    by_pair["first_pass"] = False
    return own | by_pair | vars(Replicates.of_samples(samples))


def pack_snapshot(snapshot: Snapshot) -> bytes:
    write_snapshot(snapshot, file := io.BytesIO())
    return file.getvalue()


def write_snapshot(snapshot: Snapshot, file: BinaryIO) -> None:
    header: dict[str, Any] = {f"with_{name}": getattr(snapshot, name) for name in _WISHES}
    header |= {"given": snapshot.given, "layers": [*snapshot.layers]}
    arrays = {} if snapshot.groups is None else {"groups": snapshot.groups}
    for key in ("latents", "factors"):
        _put_variables(key, getattr(snapshot, key), header, arrays)
    if snapshot.inputs is not None:
        _put_examples(snapshot.inputs.examples, header, arrays)
        arrays["example_of_row"] = snapshot.inputs.of_row
    _write(file, snapshot.context, header, arrays, compress=False)
    layers = (
        Snapshot(context=snapshot.context, latents=read(), factors=None)
        for read in snapshot.layers.values()
    )
    _append_layers(file, map(pack_snapshot, layers))


def _latents_in(data: bytes, source: str) -> Variables:
    return unpack_snapshot(data, source).latents


def unpack_snapshot(data: bytes, source: str) -> Snapshot:
    with _unpacked(data, source) as (context, header, arrays):
        if (latents := _variables("latents", header, arrays)) is None:
            raise KeyError("latents")
        of_row = arrays.get("example_of_row")
        return Snapshot(
            context=context,
            latents=latents,
            factors=_variables("factors", header, arrays),
            groups=arrays.get("groups"),
            given=given_from_json(header.get("given")),
            layers={key: partial(_latents_in, own, source) for key, own in _layers(header, arrays)},
            inputs=None if of_row is None else Inputs(_examples(header, arrays), of_row),
            **{name: header[f"with_{name}"] for name in _WISHES if f"with_{name}" in header},
        )


def _put_variables(
    key: str, variables: Variables | None, header: dict[str, Any], arrays: dict[str, np.ndarray]
) -> None:
    if variables is None:
        return
    header[key] = {name: value for name, value in vars(variables).items() if name != "values"}
    if issparse(values := variables.values):
        header[key]["shape"] = values.shape
        arrays |= {f"{key}.{part}": getattr(values, part) for part in _SPARSE_PARTS}
    else:
        arrays[key] = values


def _variables(key: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Variables | None:
    if key not in header:
        return None
    own = header[key]
    if "shape" in own:
        parts = tuple(arrays[f"{key}.{part}"] for part in _SPARSE_PARTS)
        arrays[key] = csr_array(parts, tuple(own["shape"]))
    classes = {name: tuple(each) for name, each in own.get("class_names", {}).items()}
    return Variables(arrays[key], tuple(own["names"]), tuple(own["categorical"]), classes)


def _write(
    file: BinaryIO,
    context: EvaluationContext,
    header: dict[str, Any],
    arrays: dict[str, Any],
    compress: bool = True,
) -> None:
    described = {field.name: getattr(context, field.name) for field in fields(EvaluationContext)}
    described["config"] = asdict(context.config)
    text = json.dumps({"format_version": FORMAT_VERSION, **described, **header})
    save = np.savez_compressed if compress else np.savez
    save(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def _unpacked(
    data: bytes, source: str, header_only: bool = False
) -> Iterator[tuple[EvaluationContext, dict[str, Any], dict[str, np.ndarray]]]:
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_version(header["format_version"], FORMAT_VERSION, source)
            names = [] if header_only else set(archive.files) - {"header"}
            arrays = {name: archive[name] for name in names}
        header.setdefault("logged_step", None)
        described = {field.name: header[field.name] for field in fields(EvaluationContext)}
        described["config"] = GMMMIConfig(**{"max_fits": None} | header["config"])
        yield EvaluationContext(**described), header, arrays
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{source} is damaged, or not a results file ({error}).") from error
