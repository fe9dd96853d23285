import codecs
import csv
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lightning_gmmmi.files.options import TableOptions
from lightning_gmmmi.files.table import read_table

FRAME = pd.DataFrame(
    {
        "Teff": 950.0 + 310 * np.arange(12),
        "log g": np.linspace(-0.5, 5, 12).round(2),
        "größe": [np.nan, *np.arange(11) / 4],
        "class": list("GKMG") * 2 + ["", "A V", "G", "K"],
    }
)
CLEAN = FRAME.to_csv(index=False)


def read(content, expected_rows=None, name="table.csv", **options):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(name, "f", TableOptions(**options), expected_rows)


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
        ("a,b\n1,2\n3,4,5\n6,7", "line 3 has 3 fields"),
        ("a,b\n1,2\n3,4\n5,6\n7", "line 5 has 1 fields"),
        ("a,b\n1,2\n3,oops\n5,6", "'b' seems to hold numbers, but line 3 has 'oops'"),
        ("a,b\nK,dex\n1,2\n3,4", "line 2 has 'K'"),
        ("a,b\n" + "".join(f"{i}.5 K,1\n" for i in range(40)), "'0.5 K'"),
        ("a,a\n1,2\n3,4", "two columns are named 'a'"),
        ('a,b\n1,x\n2,"y\n3,z\n4,z\n', "quote on line 3"),
        ("Name  CaT  Teff\n" + "S1    100  4308\nS2         3288\n" * 9, "fixed-width.*read_fwf"),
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


LABELS = ["cone", "A0 V", "none", "-", "größe", 'the "cube"', "a,b;c", "two\nlines", "Na"]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 1000),
    kinds=st.lists(st.sampled_from(["real", "whole", "label"]), max_size=4),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", " .", ",,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    saving=st.fixed_dictionaries(
        {
            "lineterminator": st.sampled_from(["\n", "\r\n"]),
            "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
            "na_rep": st.sampled_from(["NA", "NaN", "#N/A"]),
            "index": st.booleans(),
        }
    ),
    title=st.sampled_from(["", "Results\n\n", "# saved by a script\n"]),
    n_rows=st.sampled_from([12, 40, 4000]),
)
def test_a_random_table_in_a_random_dialect(seed, kinds, marks, encoding, saving, title, n_rows):
    rng = np.random.default_rng(seed)
    draw = {
        "real": lambda: np.where(rng.random(n_rows) < 0.1, np.nan, rng.normal(size=n_rows) ** 9),
        "whole": lambda: rng.integers(-3, 4, n_rows),
        "label": lambda: rng.choice(LABELS, n_rows),
    }
    columns = {f"{kind}{i}": draw[kind]() for i, kind in enumerate(["whole", "real", *kinds])}
    text = pd.DataFrame(columns).to_csv(sep=marks[0], decimal=marks[1], **saving)
    if marks[0] == " " and text[0] == " ":
        text = text[1:]  # as R writes row labels
    np.testing.assert_equal(read((title + text).encode(encoding), name="t.txt").columns, columns)


def test_what_comes_late_in_a_long_file():
    start = "a,b\n" + "0.5,x\n" * 30_000
    assert read(f"{start}# a note\n\n-,ß,\n".encode("cp1252")).columns["b"][-1] == "ß"
    with pytest.raises(ValueError, match="line 30003 has 'oops'"):
        read(f"{start}\noops,x\n")
    with pytest.raises(ValueError, match="line 30002 has 1 fields"):
        read(f"{start}0.")


def test_words_for_missing_are_labels_among_labels():
    table = read("glasses,charge,age\n" + "none,-,none\nsun,+,31\nNA,,-\n" * 3)
    expected = {
        "glasses": ["none", "sun", ""],
        "charge": ["-", "+", ""],
        "age": [np.nan, 31, np.nan],
    }
    np.testing.assert_equal({k: v[:3].tolist() for k, v in table.columns.items()}, expected)
    assert "'none' in 3 row(s) of 'glasses'" in table.suspicions("--missing")[0]
    assert "none" not in read("glasses\nnone\nsun\nsun", missing=["none"]).columns["glasses"]


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("t.txt", "c kind\n1 cone\n0 ball\n1 cone\n", {"c": 1, "kind": "cone"}),
        ("t.txt", "  a    b\n 1.5   2\n-2.5  13\n", {"a": 1.5, "b": 2}),
        ("t.tsv", "class 2\nclass 1\nclass 2\n", {"f0": "class 2"}),
        ("t.txt", "class 2\nclass 1\nclass 2\n", {"f0": "class 2"}),
        ("t.txt", "spectral type\nA0 V\nG2 V\nA0 V\n", {"spectral type": "A0 V"}),
        ("t.txt", "2\nBald Young \n01.jpg  1 -1\n02.jpg -1 -1\n", {"Bald": 1, "Young": -1}),
        ("t.txt", '"size" "kind"\n"1" 0.5 "a cone"\n"2" NA "b"\n', {"size": 0.5, "kind": "a cone"}),
        ("t.txt", '"c" "size"\n"1" 2 0.5\n"2" 1 0.7\n', {"c": 2, "size": 0.5}),
        ("t.txt", '"x"\n"1" 2\n"2" 1\n', {"x": 2}),
    ],
)
def test_spaces(name, text, expected):
    assert {key: values[0] for key, values in read(text, name=name).columns.items()} == expected


def test_ids_and_file_names_are_skipped_and_other_whole_numbers_noted(rng):
    numbers, rows = 1000 + 7 * rng.permutation(120), np.arange(120)
    ids = {
        "file": [f"{row:06}.jpg" for row in rows],
        "path2": [f"a/{row // 2}.png" for row in rows],
        **dict.fromkeys(["sample_id", "ImageID", "subject"], numbers),
    }
    table = read(pd.DataFrame({"price": numbers, "site_id": rows % 4, **ids}).to_csv(index=False))
    assert (list(table.columns), list(table.ids)) == (["price", "site_id"], list(ids))
    (note,) = table.suspicions("--missing")
    assert "'price'; if it is an id" in note


@pytest.mark.parametrize(
    ("usual", "odd", "is_suspect"),
    [
        (np.linspace(-2, 2, 50), -999, True),
        (np.linspace(-2, 2, 50), 9999, True),
        (np.arange(50) % 3, -1, True),
        (np.arange(50) % 2, -1, True),
        (np.linspace(-0.9, 2, 50), -1, False),
        (np.arange(49, 99), 99, False),
    ],
)
def test_a_sentinel_gets_a_note(usual, odd, is_suspect):
    notes = read(pd.DataFrame({"a": [*usual, odd, odd]}).to_csv(index=False)).suspicions(
        "--missing"
    )
    assert [note.endswith(f"pass --missing {odd}.") for note in notes] == [True] * is_suspect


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
