"""The .npz container that results and pending rows share: a JSON header, and arrays.

docs/storage.md describes it. Whoever changes it raises the version and migrates on reading.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from scipy.sparse import csr_array, issparse

from ..config import GMMMIConfig
from ..errors import InputError
from .context import EvaluationContext, Weights, weights_of
from .examples import Example, Excerpt

FORMAT_VERSION = 4
BASELINE = "baseline.npz"

_PLAIN_FIELDS = ("step", "epoch", "stage", "posterior", "seed", "logged_step", "on_curve")
_SPARSE_PARTS = ("data", "indices", "indptr")

Header = dict[str, Any]
Arrays = dict[str, Any]


class DamagedFileError(InputError):
    pass


def check_version(version: int, supported: int, source: str) -> None:
    if version > supported:
        raise InputError(
            f"{source} has format version {version}, but this lightning-gmmmi reads versions up "
            f"to {supported}. Upgrade lightning-gmmmi to open it."
        )


def write_container(
    file: BinaryIO,
    context: EvaluationContext,
    header: Header,
    arrays: Arrays,
    compress: bool = True,
) -> None:
    described = {name: getattr(context, name) for name in _PLAIN_FIELDS}
    described["config"] = asdict(context.config)
    described["weights"] = asdict(weights_of(context))
    text = json.dumps({"format_version": FORMAT_VERSION, **described, **header})
    save = np.savez_compressed if compress else np.savez
    save(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


@contextmanager
def opened(
    data: bytes | Path, source: str, header_only: bool = False
) -> Iterator[tuple[EvaluationContext, Header, Arrays]]:
    """Whatever the block finds missing counts as damage too."""
    try:
        file = data.open("rb") if isinstance(data, Path) else io.BytesIO(data)
        with file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            check_version(header["format_version"], FORMAT_VERSION, source)
            names = [] if header_only else set(archive.files) - {"header"}
            arrays = {name: archive[name] for name in names}
        context = EvaluationContext(
            **{name: header[name] for name in _PLAIN_FIELDS if name in header},
            config=GMMMIConfig(**{"max_fits": None} | header["config"]),
            _weights=Weights(**header.get("weights", {})),
        )
        yield context, header, arrays
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise DamagedFileError(f"{source} is damaged, or not a results file ({error}).") from error


def unpack_context(data: bytes | Path, source: str) -> EvaluationContext:
    """Of a result or of pending rows. It reads no more than the header."""
    with opened(data, source, header_only=True) as (context, _, _):
        return context


def append_layers(file: BinaryIO, layers: Iterable[bytes]) -> None:
    """Each is a whole file of the same kind, and only one is in memory at a time."""
    with zipfile.ZipFile(file, "a") as archive:
        for index, packed in enumerate(layers):
            archive.writestr(zipfile.ZipInfo(f"layers/{index}.npz"), packed)


def append_baseline(file: BinaryIO, packed: bytes) -> None:
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(zipfile.ZipInfo(BASELINE), packed)


def layers_in(header: Header, arrays: Arrays) -> Iterator[tuple[str, bytes]]:
    return ((name, arrays[f"layers/{i}.npz"]) for i, name in enumerate(header.get("layers", ())))


def put_examples(examples: list[Example], header: Header, arrays: Arrays) -> None:
    header["examples"] = [len(each) if isinstance(each, bytes) else each for each in examples]
    images = b"".join(each for each in examples if isinstance(each, bytes))
    arrays["example_images"] = np.frombuffer(images, np.uint8)


def examples_in(header: Header, arrays: Arrays) -> list[Example]:
    images = io.BytesIO(arrays["example_images"].tobytes())
    return [
        images.read(each) if isinstance(each, int) else Excerpt(*each)
        for each in header["examples"]
    ]


def put_columns(key: str, columns: Any, header: Header, arrays: Arrays) -> None:
    """`columns` is None, or has `values`, `names`, `categorical` and `class_names`."""
    if columns is None:
        return
    header[key] = {name: value for name, value in vars(columns).items() if name != "values"}
    if issparse(values := columns.values):
        header[key]["shape"] = values.shape
        arrays |= {f"{key}.{part}": getattr(values, part) for part in _SPARSE_PARTS}
    else:
        arrays[key] = values


def columns_in(key: str, header: Header, arrays: Arrays) -> dict[str, Any]:
    """The fields that `put_columns` stored."""
    own = header[key]
    if "shape" in own:
        parts = tuple(arrays[f"{key}.{part}"] for part in _SPARSE_PARTS)
        arrays[key] = csr_array(parts, tuple(own["shape"]))
    return {
        "values": arrays[key],
        "names": tuple(own["names"]),
        "categorical": tuple(own["categorical"]),
        "class_names": {name: tuple(each) for name, each in own.get("class_names", {}).items()},
    }
