import codecs
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lightning_gmmmi.files.table import TableOptions, read_table

FRAME = pd.DataFrame(
    {
        "Teff": 950.0 + 310 * np.arange(12),
        "log g": np.linspace(-0.5, 5, 12).round(2),
        "größe": [np.nan, *np.arange(11) / 4],
        "class": list("GKMG") * 2 + ["", "A V", "G", "K"],
    }
)
CLEAN = FRAME.to_csv(index=False)


def read(content, expected_rows=None, **options):
    Path("table.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table("table.csv", "f", TableOptions(**options), expected_rows)


def assert_is_the_frame(table):
    np.testing.assert_equal(table.columns, {name: np.array(list(FRAME[name])) for name in FRAME})


SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": FRAME.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": FRAME.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.to_csv(index=False, decimal=","),
    "Excel's hint": "sep=;\n" + FRAME.to_csv(index=False, sep=";"),
    "title": "Stars, as observed\n\n" + CLEAN,
    "padded title": "Stars,,,\n,,,\n" + CLEAN + ",,,\n,,,\n",
    "comments": "# from the survey, release 2\n" + CLEAN + "# end\n",
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "spaces": CLEAN.replace(",", " , "),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "thousands": CLEAN.replace("1260.0", '"1,260.0"').replace("-0.5", "−0.5"),
    "pandas' index": FRAME.set_axis(np.arange(12)[::-1] * 3).to_csv(),
    "index saved twice": FRAME.reset_index(names="Unnamed: 0").to_csv(),
    "id": FRAME.assign(star=[f"HD {i}" for i in range(12)], star_id=np.arange(12) ** 2).to_csv(
        index=False
    ),
    **{
        f"NA as {na}": FRAME.to_csv(index=False, na_rep=na)
        for na in ("NA", "n/a", "#N/A", "-", "null")
    },
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_save_it(how):
    assert_is_the_frame(read(SAVED[how], expected_rows=12))


@pytest.mark.parametrize(
    ("how", "note"), [("Windows", "Windows-1252"), ("title", "above its table"), ("id", "'star'")]
)
def test_what_was_assumed_or_skipped_is_said(how, note):
    assert note in " ".join(read(SAVED[how]).notes)


@pytest.mark.parametrize("marker", ["9999", 9999, "9999.0", "unknown"])
def test_a_marker_of_missing_values(marker):
    text = FRAME.to_csv(index=False, na_rep="unknown" if marker == "unknown" else "9999")
    assert_is_the_frame(read(text, missing=[marker]))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,234;950\n2,500;3", r"'1,234' on line 2.*decimal option"),
        ("a;b\n1.234;950\n2.500;3", "decimal option"),
        ("a;b\n1,5;2.5\n2,5;3.5", "'1,5' on line 2 and '2.5'"),
        ("a\n1,5\n2,5\n3,5", "decimal commas"),
        ("a,b\n1,2\n3,4,5\n6,7", "line 3 has 3 cells"),
        ("a,b\n1,2\n3,4\n5,6\n7", "line 5 has 1 cells"),
        ("a,b\n1,2\n3,oops\n5,6", "'b' seems to hold numbers, but line 3 has 'oops'"),
        ("a,b\nK,dex\n1,2\n3,4", "line 2 has 'K'"),
        ("a,b\n" + "".join(f"{i}.5 K,1\n" for i in range(40)), "'0.5 K'"),
        ("a,a\n1,2\n3,4", "two columns are named 'a'"),
        ("a,b\n", "no rows"),
        ("", "no rows"),
        (b"PK\x03\x04rest", "Save it as CSV"),
        (b"a,b\n\x81\x8d,1", "encoding option"),
    ],
)
def test_what_is_ambiguous_or_broken_gets_a_message(content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_options_settle_what_is_ambiguous():
    text = "a;b\n1,234;x\n950;7\n3;8"
    assert read(text, decimal=",", labels=["b"]).columns["a"][0] == 1.234
    assert read(text, decimal=".", columns=["a"]).columns["a"][0] == 1234
    assert list(read("ж,b\n1,2".encode("cp1251"), encoding="cp1251").columns) == ["ж", "b"]
    with pytest.raises(ValueError, match=r"no column 'c'.*'a', 'b'"):
        read(text, columns=["c"])


def test_unequal_row_counts_give_both():
    with pytest.raises(ValueError, match="has 12 rows, but 13 were expected"):
        read(CLEAN, expected_rows=13)


def test_a_row_with_every_value_missing_keeps_its_place():
    np.testing.assert_equal(read("a,b\n1,2\n,\n3,4\n", 3).columns["b"], [2, np.nan, 4])
    np.testing.assert_equal(read("a\n1\n\n3\n", 3).columns["a"], [1, np.nan, 3])


@given(
    seed=st.integers(0, 100),
    width=st.integers(1, 4),
    delimiter=st.sampled_from(",\t; "),
    writer=st.sampled_from(["numpy", "numpy with header", "pandas", "pandas with index"]),
)
def test_bare_numbers_lose_no_row_and_gain_none(seed, width, delimiter, writer):
    values = np.random.default_rng(seed).normal(size=(15, width))
    if writer.startswith("numpy"):
        header = delimiter.join("abcd"[:width]) if "header" in writer else ""
        np.savetxt("table.csv", values, delimiter=delimiter, header=header)
    else:
        pd.DataFrame(values).to_csv(
            "table.csv", sep=delimiter.strip() or "\t", index="index" in writer
        )
    columns = read_table("table.csv", "z", TableOptions()).columns
    np.testing.assert_array_equal(np.stack(list(columns.values()), 1), values)


def test_array_files(rng):
    values = rng.normal(size=(12, 2))
    np.save("a.npy", values)
    np.savez("one.npz", z=values)
    np.savez("two.npz", z=values, other=values[:5])
    with h5py.File("a.h5", "w") as file:
        file["group/z"], file["other"] = values, 1
    for source in ("a.npy", "one.npz", "two.npz:z", "a.h5:group/z"):
        np.testing.assert_equal(
            read_table(source, "z", TableOptions()).columns,
            {"z0": values[:, 0], "z1": values[:, 1]},
        )
    with pytest.raises(ValueError, match=r"z \(12, 2\), other \(5, 2\).*two.npz:NAME"):
        read_table("two.npz", "z", TableOptions())

    with h5py.File("columns.h5", "w", track_order=True) as file:
        for name in FRAME:
            file[name] = FRAME[name].tolist()
    np.save(
        "records.npy", np.rec.fromarrays([list(FRAME[name]) for name in FRAME], names=list(FRAME))
    )
    for source in ("columns.h5", "records.npy"):
        assert_is_the_frame(read_table(source, "f", TableOptions()))


class Trap:
    def __reduce__(self):
        return open, ("unpickled", "w")


@pytest.mark.parametrize("name", ["objects.npy", "objects.npz"])
def test_no_file_is_ever_unpickled(name):
    (np.save if name.endswith("npy") else np.savez)(name, np.array([Trap()] * 12))
    with pytest.raises(ValueError, match="pickled"):
        read_table(name, "z", TableOptions())
    assert not Path("unpickled").exists()
