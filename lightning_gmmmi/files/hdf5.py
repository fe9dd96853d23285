"""The arrays of HDF5 files, AnnData's among them."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .entry import TEXT, Entry


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import h5py

    with suppress(ImportError):
        import_module("hdf5plugin")  # which adds zstd and other filters
    with h5py.File(path) as file:
        try:
            yield file
        except OSError as error:
            if name := file.visititems(_missing_filter):
                raise InputError(
                    f"it is compressed with {name}, which h5py alone cannot unpack. Install "
                    "hdf5plugin, or save it with compression='gzip'."
                ) from error
            raise


def _missing_filter(name: str, item: Any) -> str | None:
    import h5py

    if not isinstance(item, h5py.Dataset):
        return None
    properties = item.id.get_create_plist()
    for code, *_, label in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            known = {32001: "Blosc", 32004: "LZ4", 32015: "zstd"}
            return known.get(code) or f"the filter {code} ({label.decode(errors='replace')[:40]})"
    return None


def of_hdf5(path: Path) -> dict[str, Entry]:
    import h5py

    entries = {}

    def load(name: str) -> Any:
        with opened(path) as file:
            item = file[name]
            return np.asarray(item[()]) if isinstance(item, h5py.Dataset) else _sparse(item)

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not _sparse_format(item.parent):
            dtype = TEXT if h5py.check_string_dtype(item.dtype) else item.dtype
            entries[name] = Entry(item.shape or (), dtype, partial(load, name), True)
        elif _sparse_format(item):
            data, shape = item["data"], tuple(item.attrs["shape"].tolist())
            entries[name] = Entry(shape, data.dtype, partial(load, name), n_stored=data.size)

    with opened(path) as file:
        if path.suffix.lower() == ".h5ad" and isinstance(file.get("obs"), h5py.Dataset):
            raise InputError(
                "it has the layout of AnnData before 0.7, which is not read. Convert it with "
                "anndata.read_h5ad(...).write_h5ad(...)."
            )
        file.visititems(note)
    return entries


def _sparse_format(group: Any) -> str | None:
    """As AnnData stores one."""
    return {"csr_matrix": "csr", "csc_matrix": "csc"}.get(str(group.attrs.get("encoding-type")))


def _sparse(group: Any) -> Any:
    from scipy.sparse import csc_array, csr_array

    kind = csr_array if _sparse_format(group) == "csr" else csc_array
    parts = tuple(group[part][()] for part in ("data", "indices", "indptr"))
    return kind(parts, tuple(group.attrs["shape"]))
