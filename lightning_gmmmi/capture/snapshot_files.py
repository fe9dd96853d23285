"""The rows of an unfinished evaluation as a file. docs/storage.md describes the format."""

import io
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from ..columns.variables import Variables
from ..results.container import (
    append_layers,
    columns_in,
    examples_in,
    layers_in,
    opened,
    put_columns,
    put_examples,
    write_container,
)
from ..results.examples import Inputs
from ..results.given import given_from_json
from ..results.usage import usage_arrays, usage_in
from .snapshot import Snapshot

_WISHES = ("latent_latent", "joint", "explorer_rows", "latent_latent_in_layers", "is_quantised")


def pack_snapshot(snapshot: Snapshot) -> bytes:
    write_snapshot(snapshot, file := io.BytesIO())
    return file.getvalue()


def write_snapshot(snapshot: Snapshot, file: BinaryIO) -> None:
    header: dict[str, Any] = {f"with_{name}": getattr(snapshot, name) for name in _WISHES}
    header |= {"given": snapshot.given, "layers": [*snapshot.layers]}
    arrays = {} if snapshot.groups is None else {"groups": snapshot.groups}
    arrays |= usage_arrays(snapshot.usage)
    for key in ("latents", "factors"):
        put_columns(key, getattr(snapshot, key), header, arrays)
    if snapshot.inputs is not None:
        put_examples(snapshot.inputs.examples, header, arrays)
        arrays["example_of_row"] = snapshot.inputs.of_row
    write_container(file, snapshot.context, header, arrays, compress=False)
    layers = (
        Snapshot(context=snapshot.context, latents=read(), factors=None)
        for read in snapshot.layers.values()
    )
    append_layers(file, map(pack_snapshot, layers))


def _latents_in(data: bytes, source: str) -> Variables:
    return unpack_snapshot(data, source).latents


def unpack_snapshot(data: bytes | Path, source: str) -> Snapshot:
    with opened(data, source) as (context, header, arrays):
        has_factors = "factors" in header
        of_row = arrays.get("example_of_row")
        return Snapshot(
            context=context,
            latents=Variables(**columns_in("latents", header, arrays)),
            factors=Variables(**columns_in("factors", header, arrays)) if has_factors else None,
            groups=arrays.get("groups"),
            usage=usage_in(arrays),
            given=given_from_json(header.get("given")),
            layers={
                key: partial(_latents_in, own, source) for key, own in layers_in(header, arrays)
            },
            inputs=None if of_row is None else Inputs(examples_in(header, arrays), of_row),
            **{name: header[f"with_{name}"] for name in _WISHES if f"with_{name}" in header},
        )
