"""Each format, written by its own library, gives the same table; or is refused in one line."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import safetensors.torch
import scipy.io
import scipy.sparse
import torch
import user_scripts

from lightning_gmmmi.datasets import ArrayDataModule
from lightning_gmmmi.files.options import TableOptions
from lightning_gmmmi.files.table import read_table

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"size": RNG.normal(size=30).round(4), "kind": ["cone", "none", "ball"] * 10})
FRAME.loc[3, "size"], FRAME.loc[4, "kind"] = np.nan, None
EXPECTED = {"size": FRAME["size"].to_numpy(), "kind": FRAME["kind"].fillna("").to_numpy(str)}
LATENTS = RNG.integers(-8, 8, (30, 2)) / 4  # exact in bfloat16


def read(source, **options):
    return read_table(source, "z", TableOptions(**options))


def annotated():
    import anndata

    anndata.settings.allow_write_nullable_strings = True  # which is all text under pandas 3
    obs = FRAME.set_axis([f"cell{row}" for row in range(30)]).astype({"kind": "category"})
    return anndata.AnnData(scipy.sparse.csr_matrix(LATENTS), obs, obsm={"X_vae": LATENTS})


def two_sheets(path):
    with pd.ExcelWriter(path) as book:
        pd.DataFrame([["About"]]).to_excel(book, sheet_name="notes")
        FRAME.to_excel(book, sheet_name="data", startrow=2, startcol=1, index=False)
        book.sheets["data"]["A1"] = "A title"


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["z"] = LATENTS.T
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def arrow_stream(path):
    table = pa.Table.from_pandas(FRAME)
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write(table)


CSV = FRAME.to_csv(index=False).encode()
TABLES = {
    "t.jsonl": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "quoted.jsonl": lambda path: (
        FRAME.astype(object).fillna("NA").astype(str).to_json(path, orient="records", lines=True)
    ),
    "t.jsonl.gz": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "t.csv.gz": lambda path: Path(path).write_bytes(gzip.compress(CSV)),
    "t.csv.bz2": lambda path: Path(path).write_bytes(bz2.compress(CSV)),
    "t.xz": lambda path: Path(path).write_bytes(lzma.compress(CSV)),
    "t.parquet": lambda path: (
        FRAME.set_axis(range(60, 0, -2)).astype({"kind": "category"}).to_parquet(path)
    ),
    "T.FEATHER": FRAME.to_feather,
    "t.arrow": arrow_stream,
    "t.xlsx": FRAME.to_excel,
    "t.xlsx:data": two_sheets,
    "t.h5ad:obs": lambda path: annotated().write_h5ad(path),
    "t.mat": lambda path: scipy.io.savemat(
        path, {**EXPECTED, "kind": EXPECTED["kind"].astype(object)}
    ),
    "t.pt": lambda path: torch.save(
        {"size": torch.tensor(EXPECTED["size"]), "kind": EXPECTED["kind"].tolist()}, path
    ),
}
TENSOR = torch.tensor(LATENTS, dtype=torch.bfloat16)
ARRAYS = {
    "z.pt": lambda path: torch.save(TENSOR.clone().requires_grad_(), path),
    "z.pth:val/z": lambda path: torch.save({"val": {"z": TENSOR.to_sparse()}, "y": TENSOR}, path),
    "old.pt": lambda path: torch.save(
        TENSOR[..., None], path, _use_new_zipfile_serialization=False
    ),
    "z.safetensors": lambda path: safetensors.torch.save_file({"z": TENSOR}, path),
    "z.h5ad:obsm/X_vae": lambda path: annotated().write_h5ad(path),
    "z.h5ad:X": lambda path: annotated().write_h5ad(path),
    "z.mat": lambda path: scipy.io.savemat(path, {"z": LATENTS}),
    "new.mat": matlab_73,
    "z.npy": lambda path: np.save(path, LATENTS),
    "z.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_matrix(LATENTS)),
    "z.parquet": pd.DataFrame({"z": list(LATENTS), "png": [b"\0"] * 30}).to_parquet,
}


def written(source):
    (TABLES | ARRAYS)[source](path := source.partition(":")[0])
    return Path(path)


@pytest.mark.parametrize("source", TABLES)
def test_a_table(source):
    written(source)
    np.testing.assert_equal(read(source).columns, EXPECTED)


@pytest.mark.parametrize("source", ARRAYS)
def test_an_array(source):
    written(source)
    np.testing.assert_equal(np.stack(list(read(source).columns.values()), 1), LATENTS)


def test_anndata_names_the_rows_of_its_arrays():
    written("z.h5ad:X")
    assert read("z.h5ad:obsm/X_vae").ids["(index)"][1] == "cell1"
    assert list(read("z.h5ad:obs/kind").columns) == ["kind"]
    with pytest.raises(ValueError, match=r"obsm/X_vae \(30, 2\).*z.h5ad:NAME"):
        read("z.h5ad")


def test_the_data_module_uses_the_same_readers(capsys):
    data = ArrayDataModule(inputs=str(written("z.safetensors")), factors=str(written("t.parquet")))
    inputs, factors = data.examples.fetch(np.arange(3))
    np.testing.assert_equal(inputs.numpy(), LATENTS[:3])
    assert factors["kind"] == ["cone", "none", "ball"]
    assert "30 rows of 2 factor(s)" in capsys.readouterr().out


@pytest.mark.parametrize("source", [*TABLES, *ARRAYS])
@pytest.mark.parametrize("share", [0, 0.03, 0.61])
def test_a_truncated_file_is_named_in_the_error(source, share):
    path = written(source)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(ValueError, match=f"^{path}"):
        read(source)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("t.pkl", "a pickle.*numpy.save"),
        ("t.pkl.gz", "a pickle"),
        ("t.csv", "a pickle"),
        ("t.pt", "pickled objects"),
        ("t.rds", "R's own format.*write.csv"),
        ("t.xls", "Excel.*CSV"),
        ("t.dta", "Stata.*read_stata"),
    ],
)
def test_what_is_not_read_is_refused_by_its_name_and_never_unpickled(name, message):
    class Trap:
        def __reduce__(self):
            return open, ("unpickled", "w")

    Path(name).write_bytes(pickle.dumps(Trap(), 2))
    with pytest.raises(ValueError, match=message):
        read(name)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("orient", ["records", "columns"])
def test_a_json_document_is_not_taken_for_json_lines(orient):
    FRAME.to_json("t.json", orient=orient)
    with pytest.raises(ValueError, match="lines=True"):
        read("t.json")


def test_a_missing_library_names_its_extra(monkeypatch):
    written("t.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ValueError, match=r"extra \[excel\]"):
        read("t.xlsx")


def test_a_bad_file_gets_one_line_before_torch_is_loaded():
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**11, 8)}
    np.lib.format.write_array_header_1_0(header, claim)
    Path("claims.npy").write_bytes(header.getvalue() + bytes(800))
    with h5py.File("claims.h5", "w") as file:
        file.create_dataset("z", (10**11, 8), float, chunks=(100, 8))
    # Only the start is valid, so this shows that the width is refused before the rows are read.
    Path("wide.csv").write_text(("0.5," * 4096 + "0.5\n") * 40 + "1,2")
    printed = user_scripts.run_fresh("""
import sys
from lightning_gmmmi.commands.main import main
for name in ("claims.npy", "claims.h5", "wide.csv"):
    try:
        main(["estimate", "--latents", name])
    except SystemExit as ended:
        print(ended)
print("torch" in sys.modules)
""").splitlines()
    parts = ["header claims the shape", "6,400 GB", "--no-latent-latent", "False"]
    assert all(part in line for part, line in zip(parts, printed, strict=True))
