"""Which format a file has, and what to say if it cannot be read."""

import bz2
import errno
import gzip
import lzma
import os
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
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}

_FROM_PICKLE = "If you trust it, load it yourself, and save it with numpy.save or .to_parquet."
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
    (".arff",): ("an ARFF file", "Read it with scipy.io.arff.loadarff, and use numpy.save."),
    (".tfrecord", ".tfrecords"): ("a TFRecord file", "Save its arrays with numpy.save."),
    (".db", ".sqlite", ".sqlite3"): ("an SQLite database", "Export the table as CSV."),
    (".orc", ".avro"): ("an ORC or Avro file", "Convert it to Parquet."),
    (".zip", ".tar", ".tgz", ".7z", ".rar", ".zst"): ("an archive", "Unpack it first."),
}
# The first bytes of what is no text, for a file whose name does not say so.
SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook",
    b"PAR1": "a Parquet file",
    b"ARROW1": "a Feather file",
    b"\x93NUMPY": "a .npy file",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB ": "a .mat file",
    b"SQLite format": "an SQLite database",
    **{b"\x80" + bytes([protocol]): "a pickle, which is never loaded" for protocol in range(2, 6)},
}


def require_file(path: Path) -> None:
    if not path.is_file():
        raise InputError(
            f"{path} is {'a folder, not a file' if path.is_dir() else 'missing'}. Check the path."
        )


def refuse_by_name(path: Path) -> None:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    for suffixes, (name, remedy) in REFUSED.items():
        if suffix in suffixes and path.exists():
            raise InputError(f"{path} is {name}, and is not read. {remedy}")


def refuse_by_content(start: bytes) -> None:
    for signature, name in SIGNATURES.items():
        if start.startswith(signature):
            raise InputError(
                f"it is {name}, not text. Save it as CSV, or unpack it and give it its own suffix."
            )


def library(name: str, extra: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"this format needs {name}. Install it, or lightning-gmmmi's extra [{extra}]."
        ) from None


def check_size(n_bytes: int) -> None:
    memory = 2**40  # where the system does not say
    if hasattr(os, "sysconf"):
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if n_bytes > memory:
        raise InputError(
            f"it would take {n_bytes / 1e9:,.0f} GB, more than this machine's memory. Save fewer "
            "rows: some ten thousand are enough."
        )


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
        raise InputError(
            f"{path} is truncated, damaged or not a {path.suffix or 'text'} file "
            f"({cause or type(error).__name__}). Fetch or save it again."
        ) from error
