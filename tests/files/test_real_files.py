"""Files as other programs write them. Each holds the same rows, or is refused by its true cause."""

import bz2
import gzip
import lzma
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest
import scipy.io
import scipy.sparse
import torch

from lightning_gmmmi.commands.main import main
from lightning_gmmmi.errors import InputError
from lightning_gmmmi.files import sizes
from lightning_gmmmi.files.options import TableOptions
from lightning_gmmmi.files.table import read_table

RNG, N_ROWS = np.random.default_rng(0), 120
NUMBERS = RNG.permutation(N_ROWS) % 3
KIND, NODE = np.array(["ball", "cube", "cone"])[NUMBERS], RNG.permutation(N_ROWS)
Z = (np.c_[8 * NUMBERS, 0 * NUMBERS] + RNG.normal(size=(N_ROWS, 2))).round(4)
LATENTS, LABELS = pd.DataFrame(Z, columns=["a", "b"]), pd.DataFrame({"kind": KIND})


def assert_found(latents, factors, *options, n_used=N_ROWS):
    """Two latents and one factor, whose three classes the first latent tells apart."""
    quick = "--workers=0", "--no-joint", "--no-latent-latent", "--out=out"
    main(["estimate", "--latents", latents, "--factors", factors, *quick, *options])
    found = pd.read_csv("out/latent_factor.csv")
    assert found["n_used"].tolist() == [n_used] * 2
    assert found["mean"].tolist() == pytest.approx([np.log(3), 0], abs=0.06)


@pytest.fixture(autouse=True)
def no_pictures(scratch_folders, monkeypatch):
    monkeypatch.setattr("lightning_gmmmi.commands.estimate_tables.plot_heatmap", id)
    monkeypatch.setattr("lightning_gmmmi.commands.estimate_tables.png", lambda figure: b"")
    monkeypatch.setattr("lightning_gmmmi.commands.estimate_tables.write_explorer", lambda *_: None)
    LATENTS.to_csv("z.csv", index=False)
    LABELS.to_csv("f.csv", index=False)


def columns_of(source, **options):
    return read_table(source, "z", TableOptions(**options)).columns


# Rows


@pytest.mark.parametrize("first", [0, 1, 100])
@pytest.mark.parametrize("names", [("node", "node"), ("node", "vertex"), ("idx", "idx")])
@pytest.mark.parametrize("sorted_side", [0, 1])
def test_whole_numbers_that_both_tables_have_are_their_id(first, names, sorted_side):
    for side, (path, table) in enumerate({"z.csv": LATENTS, "f.csv": LABELS}.items()):
        own = table.assign(**{names[side]: first + NODE})
        (own.sort_values(names[side]) if side == sorted_side else own).to_csv(path, index=False)
    assert_found("z.csv", "f.csv")


@pytest.mark.parametrize("suffix", ["parquet", "feather"])
@pytest.mark.parametrize(
    "index",
    [
        pd.Index(100 + NODE, name="node"),
        pd.RangeIndex(N_ROWS, name="node"),
        pd.RangeIndex(500, 20, -4),
    ],
)
def test_a_stored_index_is_an_id(suffix, index):
    getattr(LATENTS.set_axis(index), f"to_{suffix}")(f"z.{suffix}")
    LABELS.assign(node=index).iloc[NODE[::-1]].to_csv("f.csv", index=False)
    assert list(columns_of(f"z.{suffix}")) == ["a", "b"]
    assert_found(f"z.{suffix}", "f.csv")


@pytest.mark.parametrize("words", [NODE, np.arange(N_ROWS), [f'#w"{node},' for node in NODE]])
def test_word2vec_text(words):
    lines = [f"{N_ROWS} 2", *(f"{word} {a} {b} " for word, (a, b) in zip(words, Z, strict=True))]
    Path("z.emb").write_text("\n".join(lines))
    LABELS.assign(node=words).iloc[NODE[::-1]].to_csv("f.csv", index=False)
    assert_found("z.emb", "f.csv")
    Path("z.emb").write_text("\n".join(lines[:-1]))
    with pytest.raises(InputError, match="promises 120 vectors, but it has 119"):
        columns_of("z.emb")


def test_an_id_can_be_named_and_settles_a_default_index(capsys):
    LATENTS.iloc[NODE.argsort()].assign(row=range(N_ROWS)).to_csv("z.csv", index=False)
    LABELS.assign(source=NODE).to_csv("f.csv", index=False)
    main(["estimate", "--latents=z.csv", "--factors=f.csv", "--workers=0", "--no-joint"])
    assert "by their order" in capsys.readouterr().out
    assert_found("z.csv", "f.csv", "--id", "row", "source")
    with pytest.raises(SystemExit, match="no column 'nothing' for --id"):
        assert_found("z.csv", "f.csv", "--id", "nothing")


def test_an_unnamed_default_index_beside_a_reordered_one_keeps_the_order_and_says_so(capsys):
    LATENTS.to_csv("z.csv")
    LABELS.set_axis(np.argsort(NUMBERS, kind="stable")).to_csv("f.csv")
    assert_found("z.csv", "f.csv")
    assert "Check that order" in capsys.readouterr().out


@pytest.mark.parametrize(
    "spell",
    [
        lambda row: str(row.tolist()),
        str,
        lambda row: str(list(row)),
        lambda row: repr(torch.tensor(row)),
        lambda row: " ".join(map(str, row)),
        lambda row: "{" + ",".join(map(str, row)) + "}",
    ],
)
def test_vectors_that_are_written_into_a_cell(spell):
    pd.DataFrame({"z": [None, *map(spell, Z[1:])], "loss": Z[:, 1]}).to_csv("z.csv", index=False)
    assert list(columns_of("z.csv")) == ["z_0", "z_1", "loss"]
    assert_found("z.csv", "f.csv", "--latent-columns", "z", n_used=N_ROWS - 1)


@pytest.mark.parametrize(
    ("row", "stray"), [(0, "Total"), (90, "Total"), (0, "[0.5"), (90, "[1, 2, 3]")]
)
def test_a_stray_cell_among_vectors_is_named(row, stray):
    cells = [stray if index == row else str(vector) for index, vector in enumerate(Z.tolist())]
    pd.DataFrame({"z": cells, "loss": Z[:, 1]}).to_csv("z.csv", index=False)
    with pytest.raises(InputError, match=f"'z' holds vectors of 2 numbers, but row {row + 1} has"):
        columns_of("z.csv")
    assert list(read_table("z.csv", "z", TableOptions(columns=["loss"])).columns) == ["loss"]


def test_lists_of_token_ids_are_no_vectors():
    ids = [str([row] * (5 if row < 50 else 4)) for row in range(N_ROWS)]
    pd.DataFrame({"tokens": ids, "loss": Z[:, 1]}).to_csv("z.csv", index=False)
    assert list(columns_of("z.csv")) == ["loss"]


def test_shortened_vectors_are_refused():
    pd.DataFrame({"z": list(RNG.normal(size=(20, 2000)))}).to_csv("z.csv", index=False)
    with pytest.raises(InputError, match="shortened"):
        columns_of("z.csv")


@pytest.mark.parametrize("gap", [None, []])
@pytest.mark.parametrize("suffix", ["parquet", "jsonl"])
def test_vectors_that_are_partly_missing(gap, suffix):
    table = pl.DataFrame({"z": [*Z[:-1].tolist(), gap]})
    (table.write_parquet if suffix == "parquet" else table.write_ndjson)(f"z.{suffix}")
    assert_found(f"z.{suffix}", "f.csv", n_used=N_ROWS - 1)


@pytest.mark.parametrize("labels", [["1.1", "1.10", "1.2"], ["1", "01", "2"], ["1e3", "1000", "5"]])
def test_labels_that_look_like_one_number_stay_apart(labels):
    table = pd.DataFrame({"kind": np.array(labels)[NUMBERS]})
    table.to_csv("f.csv", index=False)
    table.to_parquet("f.parquet")
    assert_found("z.csv", "f.csv", "--categorical", "kind")
    assert_found("z.csv", "f.parquet")


def test_merged_cells_hold_for_each_of_their_rows():
    table = LABELS.assign(node=100 + NODE, size=Z[:, 1]).set_index(["kind", "node"]).sort_index()
    table.to_excel("f.xlsx")
    LATENTS.assign(node=100 + NODE).to_csv("z.csv", index=False)
    assert_found("z.csv", "f.xlsx", "--factor-columns", "kind")


# Formats


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


@pytest.mark.parametrize("kind", ["string", "categorical", "table"])
def test_a_mat_file_that_also_holds_an_object(kind):
    """As MATLAB stores a class object: its name, its class, and a reference to its data."""
    scipy.io.savemat("z.mat", {"z": Z})
    reference = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1))
    reference += element(1, b"") + element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text) for text in (b"labels", b"MCOS", kind.encode()))
    with Path("z.mat").open("ab") as file:
        file.write(
            element(14, element(6, struct.pack("<II", 17, 0)) + names + element(14, reference))
        )
    assert_found("z.mat:z", "f.csv")
    with pytest.raises(InputError, match=f"'labels' is a MATLAB {kind}.*cellstr"):
        columns_of("z.mat:labels")


def test_labels_in_a_mat_file_of_version_7_3():
    def put(name, values, kind):
        file.create_dataset(name, data=values.T).attrs["MATLAB_class"] = np.bytes_(kind)
        return file[name].ref

    with h5py.File("z.mat", "w", userblock_size=512) as file:
        letters = np.array([[*map(ord, label)] for label in KIND], np.uint16)
        put("z", Z, "double")
        put("chars", letters, "char")
        cells = [[put(f"#refs#/{i}", own[None], "char")] for i, own in enumerate(letters)]
        put("cells", np.array(cells, h5py.ref_dtype), "cell")
        put("strings", np.ones((6, 1), np.uint32), "string")
    with Path("z.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_found("z.mat:z", "z.mat:chars")
    assert_found("z.mat:z", "z.mat:cells")
    with pytest.raises(InputError, match="MATLAB string"):
        columns_of("z.mat:strings")


@pytest.mark.parametrize("kind", [pl.Categorical, pl.Enum(["ball", "cube", "cone"]), pl.String])
def test_what_polars_writes(kind):
    table = pl.DataFrame({"kind": [None, *KIND[1:].tolist()]}).cast(kind)
    table.write_ipc("f.arrow", compression="zstd")
    pl.DataFrame({"z": Z}).write_parquet("z.parquet")
    assert_found("z.parquet", "f.arrow", n_used=N_ROWS - 1)


@pytest.mark.parametrize("level", [1, 5])
def test_bzip2_at_any_level(level):
    Path("z.csv.bz2").write_bytes(bz2.compress(Path("z.csv").read_bytes(), level))
    assert_found("z.csv.bz2", "f.csv")


def with_unknown_filter(path):
    with h5py.File(path, "w") as file:
        options = {"chunks": (9, 2), "compression": 32015, "allow_unknown_filter": True}
        file.create_dataset("X", (9, 2), float, **options).id.write_direct_chunk((0, 0), b"packed")


def old_anndata(path):
    with h5py.File(path, "w") as file:
        file["X"], file["obs"] = Z, np.zeros(N_ROWS, [("index", "S4")])


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("z.feather", b"FEA1" + bytes(40) + b"FEA1", "version 1 of Feather.*read_feather"),
        ("z.h5ad", with_unknown_filter, "zstd.*hdf5plugin"),
        ("z.h5ad", old_anndata, "AnnData before 0.7.*write_h5ad"),
        ("tensors.bytes", Z.tobytes(), "raw bytes.*fromfile"),
        ("z.parquet", b"a,b\n1,2\n", "is text, not a .parquet file"),
        ("z.npy", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("z.npy", LATENTS.to_parquet, "is a Parquet file, not a .npy file"),
        ("z.pt", lambda path: torch.jit.script(torch.nn.Tanh()).save(path), "TorchScript"),
    ],
)
def test_a_valid_file_is_refused_by_its_true_cause(name, write, cause):
    write(name) if callable(write) else Path(name).write_bytes(write)
    with pytest.raises(InputError, match=cause) as refused:
        columns_of(name)
    assert "damaged" not in str(refused.value)


# Sizes


def peak_of(work):
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def as_anndata(path, matrix):
    with h5py.File(path, "w") as file:
        file.create_group("X").attrs.update({"encoding-type": "csr_matrix", "shape": matrix.shape})
        file["X"].update({part: getattr(matrix, part) for part in ("data", "indices", "indptr")})


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("z.npz", scipy.sparse.save_npz),
        ("z.h5ad", as_anndata),
        ("z.mat", lambda path, matrix: scipy.io.savemat(path, {"z": matrix})),
        (
            "z.pt",
            lambda path, m: torch.save(
                torch.sparse_csr_tensor(m.indptr, m.indices, m.data, m.shape), path
            ),
        ),
    ],
)
def test_a_sparse_file_stays_sparse(name, save):
    matrix = scipy.sparse.random_array(
        (10_000, 16_384), density=0.001, format="csr", random_state=RNG
    )
    save(name, matrix)
    columns, peak = peak_of(lambda: columns_of(name, keeps_sparse=True))
    assert peak < 30e6
    np.testing.assert_array_equal(columns["z77"], matrix[:, [77]].toarray()[:, 0])
    save(name, scipy.sparse.csr_array(np.c_[Z, Z]))
    assert_found(name, "f.csv", "--latent-columns", "z2", "z1")


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
@pytest.mark.parametrize("line", [b"0.5,0.25\n", b'{"z": [0.5, 0.25]}\n'], ids=["csv", "jsonl"])
def test_compressed_text_is_measured_before_it_is_read(suffix, module, line, monkeypatch):
    monkeypatch.setattr(sizes, "usable_memory", lambda: 10**9)
    monkeypatch.setattr(sizes, "ENOUGH_TO_PROJECT", 2**23)
    Path(f"z.txt.{suffix}").write_bytes(module.compress(line * (2**19 // len(line))) * 4000)

    def refusal():
        with pytest.raises(InputError, match=r"would take [1-4]\.\d GB once unpacked"):
            columns_of(f"z.txt.{suffix}")

    assert peak_of(refusal)[1] < 50e6


def test_a_parquet_file_is_measured_by_the_entries_of_its_vectors(monkeypatch):
    vectors = pa.FixedSizeListArray.from_arrays(np.zeros(2_000_000, np.float32), 1000)
    pyarrow.parquet.write_table(pa.table({"z": vectors}), "z.parquet")
    assert len(columns_of("z.parquet")) == 1000
    monkeypatch.setattr(sizes, "usable_memory", lambda: 2 * 15_000_000)
    with pytest.raises(InputError, match="once unpacked"):
        columns_of("z.parquet")
