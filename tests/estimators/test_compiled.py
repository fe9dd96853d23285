"""The first pass as machine code: the same results, and no cost or trouble where it is not used."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import toys
import user_scripts

from lightning_gmmmi import GMMMIConfig, mi_matrix
from lightning_gmmmi.analysis.matrices import tiles
from lightning_gmmmi.estimators.binned import sweeps, tables
from lightning_gmmmi.estimators.binned.compiler import compiled

COUNTED = {"config": GMMMIConfig(max_fits=0), "n_workers": 0}


@pytest.mark.parametrize("groups", [None, np.arange(1500) // 6], ids=["rows", "groups"])
def test_compiled_and_interpreted_sweeps_agree(groups, rng, monkeypatch):
    cause = rng.normal(size=(1500, 1))
    latents = (cause + rng.normal(size=(1500, 4))).clip(0)
    latents[::7, 1], latents[:, 2] = np.nan, 3.0
    factors = {"size": cause[:, 0], "kind": (8 * cause[:, 0].clip(-2, 2)).astype(int).astype(str)}
    found = []
    for most in (0, np.inf):
        monkeypatch.setattr(tiles, "MOST_ROWS_INTERPRETED", most)
        with toys.no_warnings():  # or Numba may have failed
            found.append(mi_matrix(latents, factors, groups=groups, **COUNTED))
    assert found[0].mean.max() > 0.2
    np.testing.assert_allclose(found[0].mean, found[1].mean, atol=1e-10)
    np.testing.assert_allclose(found[0].samples, found[1].samples, atol=1e-6)


# The smallest of the loops takes the same way through the compiler, in a tenth of the time.
ONE_LOOP = """
import numpy as np
from lightning_gmmmi.estimators.binned import compiler, sweeps
for dtype in (np.uint16, np.uint32):
    bins, cells = np.arange(3, dtype=np.uint8), np.zeros(3, dtype)
    compiler.compiled(sweeps.place_rows)(bins, bins, 10, cells)
    assert cells.tolist() == [0, 11, 22]
"""


def test_numba_is_loaded_only_for_a_wide_matrix_and_needs_no_place_to_write():
    shutil.copytree(
        toys.ROOT / "lightning_gmmmi", "lightning_gmmmi", ignore=lambda *_: ["__pycache__"]
    )
    # Files in the folders' places stop root too, which permissions would not.
    Path("lightning_gmmmi/estimators/binned/__pycache__").touch()
    Path("home").touch()
    nowhere = dict.fromkeys(
        ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(Path("home").resolve())
    )
    script = f"""
import sys
import numpy as np
import lightning_gmmmi
rows = np.random.default_rng(0).normal(size=(30_000, 8))
lightning_gmmmi.mi_matrix(rows[:, :2], rows[:, 2:], n_workers=0)
print("numba" in sys.modules)
{ONE_LOOP}
print("numba" in sys.modules)
print(lightning_gmmmi.__file__)
"""
    *printed, source = user_scripts.run_fresh(script, **nowhere).splitlines()
    assert printed == ["False", "True"]
    assert Path(source).is_relative_to(Path.cwd())
    assert not list(Path().rglob("*.nbi"))


def test_a_wide_matrix_is_compiled(rng, monkeypatch):
    asked = set()
    monkeypatch.setattr(tables, "compiled", lambda sweep: asked.add(sweep) or compiled(sweep))
    assert mi_matrix(rng.normal(size=(500, 20)), n_workers=0).method[0, 1] == "first_pass"
    assert asked == {sweeps.count, sweeps.sum_by_block}


COUNTING = """
import sys
{before}
import numpy as np, toys
from lightning_gmmmi import mi_matrix
from lightning_gmmmi.analysis.matrices import tiles
rows, found = np.random.default_rng(0).normal(size=(200, 2)), []
for tiles.MOST_ROWS_INTERPRETED in (0, np.inf):
    found.append(mi_matrix(rows.cumsum(1), config=toys.COUNTED, n_workers=0).mean[0, 1])
assert abs(found[0] - found[1]) < 1e-9 < 0.2 < found[0]
"""


def test_it_works_with_numba_switched_off():
    assert not user_scripts.run(COUNTING.format(before=""), NUMBA_DISABLE_JIT="1")


def test_a_numba_that_fails_to_import_costs_a_warning():
    Path("numba.py").write_text("raise SystemError('it was built for another NumPy')")
    output = user_scripts.run(COUNTING.format(before="sys.path.insert(0, '.')"))
    assert output.count("Numba does not work (SystemError") == 1


@pytest.mark.parametrize("kind", ["*.nbi", "*.nbc"], ids=["an index", "machine code"])
def test_a_damaged_cache_is_passed_over(kind):
    cache = Path("numba_cache").absolute()
    user_scripts.run(ONE_LOOP, NUMBA_CACHE_DIR=str(cache))
    path = min(cache.rglob(kind))
    path.write_bytes(path.read_bytes()[:50])
    assert not user_scripts.run(ONE_LOOP, NUMBA_CACHE_DIR=str(cache))
