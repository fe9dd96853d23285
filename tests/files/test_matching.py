"""Two files of the same rows, as the command reads them."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lightning_gmmmi.commands.main import main
from lightning_gmmmi.files.matching import read_matched
from lightning_gmmmi.files.options import TableOptions
from lightning_gmmmi.files.table import read_closest

RNG = np.random.default_rng(0)
N_ROWS = 200
VALUES = RNG.normal(size=N_ROWS)
ORDER = RNG.permutation(N_ROWS)
NAMES = np.array([f"s{row:03}" for row in range(N_ROWS)])


def matched(latents, factors, index=False, by_position=False, **options):
    for name, table in (("z.csv", latents), ("f.csv", factors)):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=index)
        Path(name).write_text(text)
    return read_matched(
        partial(read_closest, "z.csv", "z", TableOptions()),
        partial(read_closest, "f.csv", "f", TableOptions(**options)),
        by_position,
    )


def assert_aligned(latents, factors, n_rows=N_ROWS):
    assert (list(latents.columns), list(factors.columns), latents.n_rows) == (["z"], ["f"], n_rows)
    np.testing.assert_array_equal(latents.columns["z"], factors.columns["f"])


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"id": NAMES}, {"ID": NAMES}),
        ({"file": NAMES}, {"image": NAMES, "subject": 7 * ORDER}),
        ({"id": np.arange(N_ROWS)}, {"id": [f"{row:05}" for row in range(N_ROWS)]}),
        ({"source_id": 2**62 + np.arange(N_ROWS)}, {"SourceID": 2**62 + np.arange(N_ROWS)}),
    ],
)
def test_rows_are_matched_by_id_in_any_order(ours, theirs):
    shuffled = pd.DataFrame({"f": VALUES, **theirs}).iloc[ORDER]
    *tables, how = matched({**ours, "z": VALUES}, shuffled)
    assert_aligned(*tables)
    assert "200 rows matched by" in how
    assert_aligned(*matched({**ours, "z": VALUES}, shuffled, index=True, columns=["f"])[:2])


def test_rows_without_a_match_are_counted():
    *tables, how = matched(
        {"id": NAMES[:150], "z": VALUES[:150]}, {"id": NAMES[20:], "f": VALUES[20:]}
    )
    assert_aligned(*tables, 130)
    assert (
        how
        == "130 rows matched by 'id'; 20 of z.csv and 50 of f.csv had no match, and were left out."
    )


@pytest.mark.parametrize(
    ("theirs", "message"),
    [
        (np.where(NAMES == "s007", "s008", NAMES), "'s008' stands 2 times in 'id' of f.csv"),
        ([f"s{row}" for row in range(500, 700)], "No id is in both"),
    ],
)
def test_ids_that_cannot_be_matched_are_refused(theirs, message):
    tables = {"id": NAMES, "z": VALUES}, {"id": theirs, "f": VALUES}
    with pytest.raises(ValueError, match=f"{message}.*--by-position"):
        matched(*tables)
    assert_aligned(*matched(*tables, by_position=True)[:2])


def test_a_tables_own_numbering_is_no_shared_id():
    shuffled = pd.DataFrame({"f": VALUES}).iloc[ORDER]
    *tables, how = matched({"z": VALUES[ORDER]}, shuffled, index=True)
    assert_aligned(*tables)
    assert "by their order" in how
    assert "looks shuffled" in how
    rows = np.arange(N_ROWS)
    assert_aligned(*matched({"id": rows, "z": VALUES}, {"id": rows + 1, "f": VALUES})[:2])


@pytest.mark.parametrize(
    ("latents", "factors"),
    [
        ({"z": VALUES}, "ring\n" + "cone\n" * (N_ROWS - 1)),
        ({"z": VALUES}, "cone\n" + "cone\n" * N_ROWS),
        ({"z": VALUES}, np.c_[ORDER % 3, ORDER % 2]),
        (np.c_[ORDER % 3, ORDER % 2], {"f": VALUES}),
        ("0,1\n0,0.5\n" + "0.5,0.5\n" * (N_ROWS - 1), np.c_[ORDER % 3, ORDER % 2]),
    ],
)
def test_the_other_files_row_count_settles_a_header(latents, factors):
    assert [table.n_rows for table in matched(latents, factors)[:2]] == [N_ROWS, N_ROWS]


def test_the_command_says_what_it_read_before_it_works(capsys):
    factors = {"id": NAMES, "f": np.where(ORDER < 9, -999, VALUES), "kind": NAMES.astype("U2")}
    matched({"id": NAMES, "z": VALUES + RNG.normal(size=N_ROWS)}, pd.DataFrame(factors).iloc[ORDER])
    main(["estimate", "--latents=z.csv", "--factors=f.csv", "--workers=0"])
    assert capsys.readouterr().out.split("\n\n")[0].splitlines() == [
        "z.csv: 200 rows of 1 latent(s).",
        "z.csv has a column of ids or file names, 'id', which was skipped.",
        "f.csv: 200 rows of 2 factor(s).",
        "f.csv has a column of ids or file names, 'id', which was skipped.",
        "f.csv has -999 in 9 row(s) of 'f'; if it marks a missing value, pass --missing -999.",
        "200 rows matched by 'id'.",
        "Taken as categorical: kind.",
        "Taken as continuous: f.",
    ]
