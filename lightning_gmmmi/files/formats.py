"""Which format a file has, and what to say if it cannot be read."""

import bz2
import errno
import gzip
import lzma
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from ..errors import InputError

PARQUET_SUFFIXES = (".parquet", ".pq")
FEATHER_SUFFIXES = (".feather", ".arrow", ".ipc")
EXCEL_SUFFIXES = (".xlsx", ".xlsm")
COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
}

_FROM_PICKLE = "If you trust it, load it yourself, and save it with numpy.save or .to_parquet."
_FROM_RAW = "Load it, as with numpy.fromfile(...).reshape(...), and use numpy.save."
_AS_CSV = "Save it as CSV or .xlsx."
# Suffixes: the format's name, and how to convert it.
REFUSED = {
    (".pkl", ".pickle", ".joblib", ".dill"): ("a pickle, which can run code", _FROM_PICKLE),
    (".ckpt",): ("a checkpoint", "Encode your data, and save the latents with torch.save."),
    (".rds", ".rda", ".rdata"): ("R's own format", "In R, save it with write.csv."),
    (".xls", ".xlsb"): ("an old or binary Excel workbook", _AS_CSV),
    (".ods", ".numbers"): ("an OpenDocument or Numbers spreadsheet", _AS_CSV),
    (".dta",): ("a Stata file", "Convert it with pandas.read_stata(...).to_parquet."),
    (".sav",): ("an SPSS file", "Convert it with pandas.read_spss(...).to_parquet."),
    (".sas7bdat", ".xpt"): ("a SAS file", "Convert it with pandas.read_sas(...).to_parquet."),
    (".fits", ".fit"): ("a FITS file", "Convert it with astropy.table.Table.read(...).write."),
    (".nc",): ("a netCDF file", "Open it with xarray, and save the array with numpy.save."),
    (".zarr",): ("a Zarr store", "Open it with zarr, and save the array with numpy.save."),
    (".loom",): ("a Loom file", "Convert it with anndata.io.read_loom(...).write_h5ad."),
    (".mtx",): ("a Matrix Market file", "Read it with scipy.io.mmread, and use save_npz."),
    (".tfrecord", ".tfrecords"): ("a TFRecord file", "Save its arrays with numpy.save."),
    (".orc", ".avro"): ("an ORC or Avro file", "Convert it to Parquet."),
    (".bytes", ".bin", ".raw", ".f32"): ("raw bytes, which do not say their shape", _FROM_RAW),
    (".zip", ".tar", ".tgz", ".7z", ".rar", ".zst"): ("an archive", "Unpack it first."),
}
# The first bytes of a format: its name, and its suffixes.
SIGNATURES: dict[bytes, tuple[str, tuple[str, ...]]] = {
    b"PK\x03\x04": ("a spreadsheet or a zip archive", (*EXCEL_SUFFIXES, ".npz", ".pt", ".pth")),
    b"PAR1": ("a Parquet file", PARQUET_SUFFIXES),
    b"ARROW1": ("a Feather file", FEATHER_SUFFIXES),
    b"\x93NUMPY": ("a .npy file", (".npy",)),
    b"\x89HDF": ("an HDF5 file", (".h5", ".hdf5", ".hdf", ".h5ad")),
    b"MATLAB ": ("a .mat file", (".mat",)),
    b"\xd0\xcf\x11\xe0": ("an old or encrypted Excel workbook", ()),
    b"SQLite format": ("an SQLite database", ()),
    b"\x28\xb5\x2f\xfd": ("compressed with zstd", ()),
    b"\x04\x22\x4d\x18": ("compressed with LZ4", ()),
    b"# Created by Octave": ("in Octave's text format (it has save -v7 for .mat)", ()),
    b"version https://git-lfs": ("a Git LFS pointer (git lfs pull fetches the file)", ()),
    **dict.fromkeys(COMPRESSIONS, ("compressed", (".gz", ".bz2", ".xz"))),
    **{
        b"\x80" + bytes([v]): ("a pickle, which is never loaded", (".pt", ".pth"))
        for v in range(2, 6)
    },
}


_BINARY = {".safetensors"}.union(*(own for _, own in SIGNATURES.values())) - {".gz", ".bz2", ".xz"}


def require_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            f"{path} is {'a folder, not a file' if path.is_dir() else 'missing'}. Check the path."
        )


def refuse_by_name(path: Path) -> None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    for suffixes, (name, remedy) in REFUSED.items():
        may_be_text = suffixes[0] in (".pkl", ".mtx")
        if suffix in suffixes and path.exists() and (may_be_text or not _is_text(path)):
            raise InputError(f"{path} is {name}, and is not read. {remedy}")


def refuse_by_content(start: bytes) -> None:
    for signature, (name, _) in SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(
                f"it is {name}, not text. Save it as CSV, or unpack it and give it its own suffix."
            )


def refuse_declarations(lines: list[str]) -> None:
    for line in lines:
        if declared := re.match(r"(?i)@(relation|problemname)\s", line):
            name = "ARFF" if declared[1].lower() == "relation" else "sktime's format"
            raise InputError(f"it is in {name}, which is not read. Load it, and use numpy.save.")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def _is_text(path: Path) -> bool:
    start = _start(path) if path.is_file() else b""
    return b"\n" in start and not re.search(rb"[\0-\x08\x0e-\x19]", start)


def _other_format(path: Path) -> str | None:
    """What a file that could not be read is instead, if its first bytes show that."""
    for signature, (name, suffixes) in SIGNATURES.items():
        if _start(path).startswith(signature):
            is_text_inside = signature in COMPRESSIONS and path.suffix.lower() not in _BINARY
            return None if path.suffix.lower() in suffixes or is_text_inside else name
    return "text" if _is_text(path) and path.suffix.lower() in _BINARY else None


def library(name: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"this format needs {name}. Install it, or lightning-gmmmi's extra [{extra}]."
        ) from None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Names the file in each error. Parsers raise all kinds of them for a damaged one."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{path}: {error}") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit into memory. Save fewer rows.") from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # the system's trouble, not the file's
        cause = "".join(filter(str.isprintable, str(error).partition("\n")[0]))[:200]
        if other := _other_format(path):
            raise InputError(
                f"{path} is {other}, not a {path.suffix} file. Unpack or convert it, or give it "
                "its own suffix."
            ) from error
        if isinstance(error, NotImplementedError):
            raise InputError(
                f"{path} uses a part of its format that is not read ({cause}). Save its numbers "
                "and labels as plain Parquet or CSV."
            ) from error
        raise InputError(
            f"{path} is truncated, damaged or not a {path.suffix or 'text'} file "
            f"({cause or type(error).__name__}). Fetch or save it again."
        ) from error
