import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import toys

from lightning_gmmmi import __version__, mi_matrix
from lightning_gmmmi.commands.main import main

ESTIMATE = [
    "estimate",
    "--latents",
    "z.npy",
    "--factors",
    "labels.csv",
    "--out",
    "out",
    "--workers",
    "0",
]


@pytest.fixture
def saved(rng):
    latents = rng.normal(size=(400, 3))
    factors = pd.DataFrame(
        {
            "=1+1": latents[:, 0] + rng.normal(size=400),
            "kind": np.where(latents[:, 1] > 0, "a", "b"),
        }
    )
    factors.loc[:4, "=1+1"] = np.nan
    np.save("z.npy", latents)
    factors.assign(id=[f"row{i}" for i in range(400)]).to_csv(
        "labels.csv", index=False, na_rep="9999"
    )
    return latents, factors


def test_estimate_prints_and_writes_what_the_library_gives(saved, capsys):
    main([*ESTIMATE, "--missing", "9999"])
    expected = mi_matrix(*saved)
    printed = capsys.readouterr().out
    for part in ("'id', which was skipped", "Taken as categorical: kind.", repr(expected), "mig"):
        assert part in printed
    table = pd.read_csv("out/latent_factor.csv")
    assert list(table) == ["latent", "factor", "mean", "std", "low", "high", "n_used", "flags"]
    assert table["factor"].tolist() == ["'=1+1", "kind"] * 3
    assert table["n_used"].tolist() == [395, 400] * 3
    np.testing.assert_allclose(table["mean"], expected.mean.ravel(), atol=1e-5)
    assert len(pd.read_csv("out/latent_latent.csv")) == 3
    assert len(pd.read_csv("out/scores.csv")) == 11
    joint = pd.read_csv("out/joint.csv")
    assert joint["factor"].tolist() == ["'=1+1", "kind"]
    assert (joint["high"] > expected.mean.max(0)).all()
    assert Path("out/report.html").stat().st_size > 1e6
    assert {path.name for path in Path("out").glob("*.png")} == {
        "latent_factor.png",
        "latent_latent.png",
    }


def test_a_terminal_that_knows_only_ascii(saved, monkeypatch):
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(screen := io.BytesIO(), "ascii"))
    main(["estimate", "--latents", "z.npy"])
    sys.stdout.flush()
    assert b"Latent-latent MI" in screen.getvalue()


def test_options_pick_columns(saved):
    main([*ESTIMATE, "--latent-columns", "z1", "--factor-columns", "kind", "--unit", "bit"])
    (row,) = pd.read_csv("out/latent_factor.csv").itertuples()
    assert (row.latent, row.factor) == ("z1", "kind")
    assert row.mean == pytest.approx(1, abs=0.1)


def test_unequal_row_counts_give_both(saved):
    np.save("z.npy", saved[0][:399])
    with pytest.raises(SystemExit, match="400 rows, but 399"):
        main(ESTIMATE)


def test_principal_components_of_the_real_spectra(real_data):
    spectra = np.load(real_data / "miles" / "spectra.npy")
    np.save("z.npy", np.linalg.svd(spectra - spectra.mean(0), full_matrices=False)[0][:, :2])
    main([*ESTIMATE, "--factors", str(real_data / "miles" / "labels.csv"), "--no-joint"])
    assert not Path("out/joint.csv").exists()
    table = pd.read_csv("out/latent_factor.csv").set_index(["latent", "factor"])
    assert table.loc[("z0", "Teff"), "low"] > 1
    assert table.loc["z0", "n_used"].tolist() == [980, 980, 944, 932]


def test_a_report_is_one_file_in_which_no_name_is_markup():
    toys.fit(toys.callback(factor_names=["</script><u>", "ρ"]), default_root_dir="<u>")
    main(["report", "<u>"])
    page = Path("report.html").read_text(encoding="utf-8")
    (run,) = json.loads(re.search('type="application/json">(.*?)</script>', page)[1])["runs"]
    assert (run["name"], len(run["evaluations"])) == ("<u>", 2)
    assert run["evaluations"][0]["latent_factor"]["columns"] == ["</script><u>", "ρ"]
    with pytest.raises(SystemExit, match="No results under"):
        main(["report", "absent"])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [(["--version"], __version__), (["--help"], "estimate"), (["train", "--help"], "--mi.top_k")],
)
def test_help_and_version(arguments, expected, capsys):
    with pytest.raises(SystemExit) as ended:
        main(arguments)
    assert not ended.value.code
    assert expected in capsys.readouterr().out


def test_a_wide_layer_without_its_latent_pairs(rng, capsys):
    np.save("z.npy", latents := rng.normal(size=(200, 4100)))
    np.save("f.npy", latents[:, 7] + 0.5 * rng.normal(size=200))
    command = ["estimate", "--latents", "z.npy", "--factors", "f.npy", "--workers=0", "--out=wide"]
    with pytest.raises(SystemExit, match="--no-latent-latent"):
        main(command)
    main([*command, "--no-latent-latent", "--max-fits=1"])
    frame = pd.read_csv("wide/latent_factor.csv")
    assert frame.query("method == 'full_fit'")["latent"].tolist() == ["z7"]
    assert not Path("wide/latent_latent.csv").exists()
