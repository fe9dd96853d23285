"""An evaluation as the bytes of a results file. docs/storage.md describes the format."""

import io
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from .container import (
    BASELINE,
    append_baseline,
    append_layers,
    columns_in,
    examples_in,
    layers_in,
    opened,
    put_columns,
    put_examples,
    write_container,
)
from .estimate import Estimate, MIEstimate
from .evaluation import Evaluation
from .examples import LayerExamples, UnitExamples
from .findings import Sample, SampledColumns, Twins, examples_of, from_rows, sample_of
from .gains import with_baseline
from .given import given_from_json
from .matrix_values import ENTRY_ARRAYS, from_pairs, replicates_of
from .mi_matrix import MIMatrix
from .replicates import Replicates, pairs_of
from .sample_levels import from_levels, is_coarse, to_levels
from .usage import usage_arrays, usage_in

_MATRICES = ("latent_factor", "latent_latent")
_FACTOR_ARRAYS = ("entropy", "entropy_samples")
_REPLICATE_ARRAYS = ("centre", "step", "offsets")
_MATRIX_LISTS = ("latent_names", "factor_names", "categorical")
_SCORE_ARRAYS = ("mean", "std", "samples", "ceiling")


def pack_evaluation(evaluation: Evaluation) -> bytes:
    header: dict[str, Any] = {"scores": list(evaluation.scores), "n_groups": evaluation.n_groups}
    header |= {"given": evaluation.given, "rows": evaluation._rows, "layers": [*evaluation.layers]}
    header["version"] = evaluation.version
    header["pictured"] = evaluation._pictured
    if evaluation._twins:
        header["twins"] = asdict(evaluation._twins)
    arrays: dict[str, np.ndarray] = usage_arrays(evaluation.usage)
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
        for key, columns in vars(sample).items():
            put_columns(name := f"sample_{key}", columns, header, arrays)
            if columns and is_coarse(columns):
                arrays[name], arrays[f"{name}.knots"] = to_levels(columns)
    if (examples := examples_of(evaluation)) is not None:
        put_examples(examples.examples, header, arrays)
        header["examples_of_units"] = examples.units
    write_container(file := io.BytesIO(), evaluation, header, arrays)
    layers = (replace(each, baseline=None) for each in evaluation.layers.values())
    append_layers(file, map(pack_evaluation, layers))
    if evaluation.baseline is not None:  # with those of the layers
        append_baseline(file, pack_evaluation(evaluation.baseline))
    return file.getvalue()


def _layer_examples(header: dict[str, Any], arrays: dict[str, Any]) -> LayerExamples | None:
    if "examples" not in header:
        return None
    units = {
        name: UnitExamples(*([*map(tuple, part)] for part in parts))
        for name, parts in header["examples_of_units"].items()
    }
    return LayerExamples(examples_in(header, arrays), units)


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
    with opened(data, source) as (context, header, arrays):
        joint, twins = header.get("joint", {}), header.get("twins")
        matrices = {key: _matrix(key, header, arrays) for key in _MATRICES if key in header}
        evaluation = Evaluation(
            **vars(context),
            latent_factor=matrices.get("latent_factor"),
            latent_latent=matrices.get("latent_latent"),
            scores=_estimates("scores", header["scores"], header.get("score_details", {}), arrays),
            joint=_estimates("joint", list(joint), joint, arrays),
            _sample=_sample(header, arrays),
            n_groups=header.get("n_groups"),
            given=given_from_json(header.get("given")),
            layers={
                name: unpack_evaluation(own, source) for name, own in layers_in(header, arrays)
            },
            version=header.get("version"),
            _examples=_layer_examples(header, arrays),
            usage=usage_in(arrays),
            _pictured=header.get("pictured"),
            _twins=twins and Twins(twins["count"], tuple(twins["kept"])),
        )
        if BASELINE in arrays:
            evaluation = with_baseline(evaluation, unpack_evaluation(arrays[BASELINE], source))
        return from_rows(evaluation, tuple(header.get("rows", ())))


def _sample(header: dict[str, Any], arrays: dict[str, Any]) -> Sample | None:
    sides = {}
    for key in filter(header.__contains__, ("sample_latents", "sample_factors")):
        if (knots := arrays.get(f"{key}.knots")) is not None:
            arrays[key] = from_levels(arrays[key], knots)
        sides[key] = SampledColumns(**columns_in(key, header, arrays))
    return Sample(sides["sample_latents"], sides.get("sample_factors")) if sides else None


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
