"""Ids that nearly match, one label for many rows, and files that are not what they seem."""

import sqlite3
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lightning_gmmmi import mi_matrix
from lightning_gmmmi.commands.main import main
from lightning_gmmmi.files.options import TableOptions
from lightning_gmmmi.files.table import read_table

RNG = np.random.default_rng(0)
N_ROWS = 200
KIND, ORDER = RNG.permutation(N_ROWS) % 2, RNG.permutation(N_ROWS)
Z = 10 * KIND + RNG.normal(size=N_ROWS)
SLIDES = np.array([f"{'ab'[row % 2]}_{row // 2:02}" for row in range(N_ROWS)])


@pytest.fixture
def estimate(capsys):
    """Gives the last entry, and what the command said."""

    def run(latents, factors, *options, suffix=".csv"):
        for name, table in ("z", latents), ("f", factors):
            write = pd.DataFrame.to_csv if suffix == ".csv" else pd.DataFrame.to_parquet
            write(pd.DataFrame(table), name + suffix, index=False)
        files = f"--latents=z{suffix}", f"--factors=f{suffix}", "--out=out"
        try:
            status = main(["estimate", *files, "--workers=0", "--no-joint", *options])
        except SystemExit as error:
            status = error.code
        said = "".join(capsys.readouterr())
        if status:
            return None, f"{said}{status}"
        *_, entry = pd.read_csv("out/latent_factor.csv").itertuples()
        return entry, said

    return run


def spelt(pattern, names=SLIDES):
    return [pattern.format(name) for name in names]


def shuffled(**columns):
    return pd.DataFrame(columns).iloc[ORDER]


@pytest.mark.parametrize(
    ("ours", "theirs", "other_name"),
    [
        ("{}.svs", "{}", "slide"),
        ("/data/run 1/{}.h5", "{}.svs", "slide"),
        ("C:\\tiles\\{}", "{}", "Slide"),
        ("{}-1", "sample_{}", "slide"),
        ("{}_features.pt", "{}", "case"),
    ],
)
def test_ids_match_without_what_all_of_them_share(ours, theirs, other_name, estimate):
    factors = shuffled(**{other_name: spelt(theirs)}, kind=KIND).iloc[10:]
    entry, said = estimate({"slide": spelt(ours), "z": Z}, factors)
    assert (entry.mean, entry.n_used) == (pytest.approx(np.log(2), abs=0.01), N_ROWS - 10)
    assert "190 rows matched by 'slide' as '" in said


def test_file_types_may_differ_from_row_to_row(estimate):
    files = [name + (".svs", ".TIFF", ".nii.gz")[row % 3] for row, name in enumerate(SLIDES)]
    entry, _ = estimate({"file": files, "z": Z}, shuffled(case=SLIDES, kind=KIND))
    assert (entry.mean, entry.n_used) == (pytest.approx(np.log(2), abs=0.01), N_ROWS)


def test_a_number_matches_the_file_that_is_named_after_it(estimate):
    files = spelt("images/img_{:05}.png", 3 * np.arange(N_ROWS))
    entry, _ = estimate({"file": files, "z": Z}, shuffled(id=3 * np.arange(N_ROWS), kind=KIND))
    assert entry.mean == pytest.approx(np.log(2), abs=0.01)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (SLIDES, np.char.upper(SLIDES)),
        (SLIDES.astype("U3"), SLIDES.astype("U3")),
        (np.arange(N_ROWS) // 10, np.arange(N_ROWS) // 10),
        (Z / 7, Z / 7),
    ],
)
def test_a_column_of_both_tables_that_disagrees_is_refused(ours, theirs, estimate):
    tables = {"slide": ours, "z": Z}, shuffled(slide=theirs, kind=KIND)
    picks = "--latent-columns=z", "--factor-columns=kind"
    entry, said = estimate(*tables, *picks)
    assert entry is None
    assert "'slide' of z.csv and 'slide' of f.csv differ in" in said
    assert f"has {ours[0].item()!r} and {theirs[ORDER[0]].item()!r}" in said
    assert estimate(*tables, picks[0])[0] is None
    assert estimate(*tables, *picks, "--by-position")[0].mean < 0.05


def test_a_column_of_both_tables_may_be_rounded_or_have_gaps(estimate):
    gaps = np.where(ORDER < 20, np.nan, (Z / 7).round(2))
    tables = {"size": Z / 7, "z": Z}, {"size": gaps, "kind": KIND}
    assert estimate(*tables)[0].mean > 0.68


def test_columns_without_names_are_not_compared(estimate):
    assert estimate(Z, np.array(["u", "v"])[KIND])[0].mean > 0.68


@pytest.mark.parametrize("ids", [{}, {"id": SLIDES}])
def test_groups_that_disagree_are_refused(ids, estimate):
    patients = np.arange(N_ROWS) // 4
    latents = {**ids, "patient": patients, "z": Z}
    entry, said = estimate(
        latents, {**ids, "patient": patients[ORDER], "kind": KIND}, "--groups=patient"
    )
    assert (entry, "'patient' of f.csv differ" in said) == (None, True)
    entry, said = estimate(latents, {**ids, "patient": patients, "kind": KIND}, "--groups=patient")
    assert (entry.mean > 0.68, "50 groups, by 'patient'" in said) == (True, True)


@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (SLIDES, {"slide": SLIDES}, ()),
        (SLIDES, {"slide": SLIDES}, ("--id=slide", "--groups=slide")),
        (SLIDES, {"slide": SLIDES}, ("--groups=slide",)),
        (np.array(spelt("{}.svs")), {"case": SLIDES}, ()),
        (1000 + ORDER, {"slide": 1000 + ORDER}, ()),
        (np.arange(N_ROWS), {"case": np.arange(N_ROWS)}, ("--id", "slide", "case")),
    ],
)
def test_tiles_are_joined_to_their_slide_and_are_a_group(ours, theirs, options, estimate, rng):
    slide = rng.permutation(np.arange(60).repeat(20))
    tiles = {"tile": spelt("t{}", range(len(slide))), "slide": ours[slide]}
    noise, factors = 0.01 * rng.normal(size=len(slide)), shuffled(**theirs, kind=KIND)
    entry, said = estimate({**tiles, "z": Z[slide] + noise}, factors, *options)
    assert (entry.mean, entry.n_used) == (pytest.approx(np.log(2), abs=0.03), len(slide))
    assert "to 60 rows of f.csv; 140 of f.csv had no match" in said
    assert "60 groups, by" in said
    control, _ = estimate({**tiles, "z": Z[ORDER][slide] + noise}, factors, *options)
    assert control.mean < 2 * control.std


def test_a_few_donors_are_joined_and_take_the_groups_that_are_named(estimate):
    donor = np.arange(N_ROWS) % 8
    latents = {"donor": spelt("d{}", donor), "z": Z - 10 * KIND + 10 * (donor % 2)}
    factors = {"donor": spelt("d{}", range(8)), "kind": np.arange(8) % 2}
    entry, said = estimate(latents, factors)
    assert (entry.mean > 0.6, "8 groups" in said) == (True, True)
    assert "groups, by" not in estimate(latents, factors, "--groups=")[1]
    assert "no column 'site'" in estimate(latents, factors, "--groups=site")[1]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("options", [(), ("--id=source",)])
@pytest.mark.parametrize("first", [5853498713190525696, 2**63 + 5])
def test_long_ids_stay_exact_beside_an_empty_cell(first, options, suffix, estimate):
    ids = pd.array([first + row for row in range(N_ROWS)], "UInt64")
    with_gap = ids.copy()
    with_gap[7] = None
    tables = {"source": ids, "z": Z}, shuffled(source=with_gap, kind=KIND)
    entry, _ = estimate(*tables, *options, suffix=suffix)
    assert (entry.mean, entry.n_used) == (pytest.approx(np.log(2), abs=0.01), N_ROWS - 1)


def test_long_class_numbers_stay_apart(estimate):
    assert estimate({"z": Z}, {"kind": 2**62 + KIND})[0].mean > 0.68


def test_a_marker_gets_one_note_whose_advice_works(estimate):
    is_void = ORDER < 80
    tables = {"z": 10 * is_void + Z - 10 * KIND}, {"kind": np.where(is_void, 255, KIND)}
    entry, said = estimate(*tables)
    assert (entry.mean > 0.6, said.count("pass --missing 255."), "missing=" in said) == (
        True,
        1,
        False,
    )
    entry, said = estimate(*tables, "--missing=255")
    assert (entry.mean < 0.03, entry.n_used, "--missing" in said) == (True, 120, False)


def read(source):
    return read_table(source, "f", TableOptions()).columns


@pytest.mark.parametrize("name", ["t.db", "t.raw", "t.ts"])
def test_a_text_table_is_read_under_any_name(name):
    Path(name).write_text("a,b\n1.5,2\n2.5,3\n")
    assert read(name)["a"].tolist() == [1.5, 2.5]


def test_a_database_is_refused_by_its_content():
    connection = sqlite3.connect("t.db")
    connection.execute("create table t (a)")
    connection.close()
    with pytest.raises(ValueError, match="SQLite"):
        read("t.db")


TWO_ROWS = pd.DataFrame(RNG.normal(size=(30, 2)), None, [["size", "size"], ["mean", "std"]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("t.ts", "# A set\n@problemName Gun\n@data\n1,2,3:a\n2,3,4:b\n", "sktime's format"),
        ("t.txt", "% A set\n@RELATION iris\n@DATA\n1,2\n", "ARFF"),
        ("t.csv", TWO_ROWS.to_csv(), "header goes on in line 2"),
        ("t.csv", TWO_ROWS.to_csv(index=False), "header goes on in line 2"),
        ("t.csv", "name,mass,age\n,kg,years\n" + "cat,4.5,3\n" * 20, "header goes on in line 2"),
    ],
)
def test_other_text_is_refused_by_its_true_cause(name, text, cause):
    Path(name).write_text(text)
    with pytest.raises(ValueError, match=cause):
        read(name)


def test_anndata_and_the_data_frames_in_it():
    import anndata

    names = pd.Index(SLIDES, dtype=object)
    cells = anndata.AnnData(Z[:, None], pd.DataFrame({"kind": KIND}, names))
    cells.obsm["pcs"] = pd.DataFrame({"first": Z, "second": -Z}, names)
    anndata.settings.allow_write_nullable_strings = True
    cells.write_h5ad("cells.h5ad")
    table = read_table("cells.h5ad:obsm/pcs", "z", TableOptions())
    np.testing.assert_equal(dict(table.columns), {"first": Z, "second": -Z})
    np.testing.assert_equal(list(table.ids.values()), [SLIDES])
    assert list(read("cells.h5ad:obsm/pcs/second")) == ["second"]
    for arguments in (cells, KIND), (Z, cells):
        with pytest.raises(ValueError, match=r"AnnData holds several tables.*obsm"):
            mi_matrix(*arguments)


def test_a_polars_column_of_128_bits():
    import polars as pl

    kind = pl.Series("kind", [None, *(2**100 + int(each) for each in KIND[1:])], pl.Int128)
    patient = pl.Series("patient", [2**100 + row // 2 for row in range(N_ROWS)], pl.Int128)
    for factors in kind, pl.DataFrame([kind]):
        found = mi_matrix(Z, factors, groups=patient)["z0", "kind"]
        assert (found.mean > 0.68, found.n_used, found.n_groups) == (True, N_ROWS - 1, 100)
