import hashlib
import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import h5py
import numpy as np
import pytest
import torch
from data_files import write_3dshapes, write_dsprites, write_spectra
from pytorch_lightning.utilities import move_data_to_device
from torch.utils._pytree import tree_leaves

from lightning_gmmmi.datasets import (
    ArrayDataModule,
    DSpritesDataModule,
    HaloDataModule,
    Shapes3DDataModule,
    shapes3d,
    stored_rows,
)


@pytest.fixture(scope="module")
def shapes_file(tmp_path_factory):
    return Path(write_3dshapes(tmp_path_factory.mktemp("served") / "3dshapes.h5"))


@pytest.fixture
def always_unpack(monkeypatch):
    monkeypatch.setattr(stored_rows, "MOST_BYTES_IN_MEMORY", 0)
    monkeypatch.setattr(stored_rows, "BYTES_IN_BLOCK", 130 * 64 * 64 * 3)


def test_rendered_scenes_have_the_levels_and_each_factor_shows(capsys):
    data = Shapes3DDataModule(image_size=16)
    _, factors = data.examples.fetch(data.rows["test"][:2000])
    assert [len(values.unique()) for values in factors.values()] == [10, 10, 10, 8, 4, 15]
    assert capsys.readouterr().out.count("\n") == 1
    steps = np.ravel_multi_index(
        np.vstack([np.ones(6, int), 1 + np.eye(6, dtype=int)]).T, (10, 10, 10, 8, 4, 15)
    )
    images, _ = data.examples.fetch(steps)
    assert 0 <= images.min() < images.max() <= 1
    assert ((images[1:] - images[0]).abs().amax((1, 2, 3)) > 0.05).all()
    assert [len(rows) for rows in data.rows.values()] == [48_000, 48_000, 384_000]
    assert len(np.unique(np.concatenate(list(data.rows.values())))) == 480_000


def test_the_real_layout_is_unpacked_once_and_read_by_workers(shapes_file, always_unpack):
    data = Shapes3DDataModule(path=str(shapes_file), image_size=32, num_workers=2)
    images, factors = next(iter(data.test_dataloader()))
    rows = data.rows["test"]
    assert images.shape == (24, 3, 32, 32)
    np.testing.assert_allclose(255 * images.mean((1, 2, 3)), rows, atol=0.01)
    with h5py.File(shapes_file) as file:
        np.testing.assert_array_equal(
            torch.stack(list(factors.values()), 1), file["labels"][()][rows].astype(np.float32)
        )
    assert np.ptp(rows) > 150
    assert len(pickle.dumps(data.examples.images)) < 1000

    (cached,) = data.cache_dir.iterdir()
    written = cached.stat().st_mtime_ns
    assert Shapes3DDataModule(path=str(shapes_file)).rows["test"].tolist() == rows.tolist()
    assert cached.stat().st_mtime_ns == written
    assert Shapes3DDataModule(path=str(shapes_file), seed=1).rows["test"].tolist() != rows.tolist()


def test_an_interrupted_conversion_is_not_taken_for_a_whole_one(
    shapes_file, always_unpack, monkeypatch
):
    def interrupted(blocks, *args, **kwargs):
        yield blocks[0]
        assert not list(data.cache_dir.glob("*.npy"))  # all that SIGKILL would leave
        raise KeyboardInterrupt

    data = Shapes3DDataModule(path=str(shapes_file))
    with monkeypatch.context() as patch:
        patch.setattr(stored_rows, "tqdm", interrupted)
        with pytest.raises(KeyboardInterrupt):
            data.prepare_data()
    assert not list(data.cache_dir.iterdir())
    assert (data.examples.images[239] == 239).all()


def test_downloading_checks_the_sum(shapes_file, monkeypatch):
    handler = partial(SimpleHTTPRequestHandler, directory=shapes_file.parent)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(shapes3d, "URL", f"http://127.0.0.1:{server.server_port}/3dshapes.h5")
        data = Shapes3DDataModule(path="data/3dshapes.h5", download=True)
        try:
            with pytest.raises(ValueError, match="checksum"):
                data.prepare_data()
            assert not list(Path("data").iterdir())
            Path("data/3dshapes.h5.partial").write_bytes(b"cut short")
            monkeypatch.setattr(shapes3d, "MD5", hashlib.md5(shapes_file.read_bytes()).hexdigest())
            assert len(data.examples) == 240
        finally:
            server.shutdown()
    assert [path.name for path in Path("data").iterdir()] == ["3dshapes.h5"]


@pytest.mark.parametrize("name", ["sprites.npz", "sprites.hdf5"])
def test_dsprites_in_both_official_layouts(name, always_unpack):
    data = DSpritesDataModule(path=write_dsprites(name), num_workers=1)
    images, factors = next(iter(data.train_dataloader()))
    assert list(factors) == ["color", "shape", "scale", "orientation", "posX", "posY"]
    assert images.shape == (64, 1, 64, 64)
    assert torch.equal(images[:, 0].amax(1).argmax(1), 12 * factors["posX"])


def test_generated_halos_fall_outwards_and_own_ones_load_from_hdf5():
    generated = HaloDataModule(n_halos=50, cube_size=8).examples
    assert (np.diff(generated.profiles.mean(0)) < 0).all()
    assert (
        np.corrcoef(generated.inputs[:, 3:5, 3:5, 3:5].mean((1, 2, 3)), generated.profiles[:, 6])[
            0, 1
        ]
        > 0.9
    )
    with h5py.File("halos.h5", "w") as file:
        file["cubes"], file["profiles"], file["radii"] = (
            generated.inputs,
            generated.profiles,
            generated.radii,
        )
    data = HaloDataModule(path="halos.h5", num_workers=1)
    cubes, factors, (queries, targets) = next(iter(data.val_dataloader()))
    np.testing.assert_array_equal(cubes, generated.inputs[data.rows["val"]])
    np.testing.assert_array_equal(factors["bin 13"], generated.profiles[data.rows["val"], 12])
    assert queries.shape == targets.shape == (5, 13)


def test_inputs_with_a_table_of_mixed_factors():
    inputs, factors = write_spectra()
    data = ArrayDataModule(
        inputs=inputs, factors=factors, clip_sigma=5, normalize=True, num_workers=1
    )
    spectra, labels = data.examples.fetch(np.arange(200))
    assert list(labels) == ["Teff", "class"]
    assert labels["Teff"].isnan().nonzero().flatten().tolist() == [0, 1]
    np.testing.assert_allclose(spectra.mean(1), 1, rtol=1e-5)
    assert set(next(iter(data.train_dataloader()))[1]["class"]) == {"F", "K"}
    np.save("short.npy", np.ones((150, 3)))
    with pytest.raises(ValueError, match="200 rows, but 150"):
        ArrayDataModule(inputs="short.npy", factors=factors).prepare_data()


def test_no_float64_goes_to_the_device_and_no_factor_loses_its_digits(shapes_file, rng):
    np.save("inputs.npy", rng.normal(size=(200, 3)))
    np.savez("factors.npz", mass=rng.random(200), julian_day=2_460_000 + rng.random(200))
    arrays = ArrayDataModule(inputs="inputs.npy", factors="factors.npz")
    for data in (
        Shapes3DDataModule(image_size=8),
        Shapes3DDataModule(path=str(shapes_file)),
        DSpritesDataModule(path=write_dsprites("sprites.npz")),
        HaloDataModule(n_halos=20),
        arrays,
    ):
        batch = move_data_to_device(next(iter(data.val_dataloader())), torch.device("meta"))
        tensors = [leaf for leaf in tree_leaves(batch) if isinstance(leaf, torch.Tensor)]
        assert len(tensors) > 1
        assert torch.float64 not in {tensor.dtype for tensor in tensors}
    assert len(set(batch[1]["julian_day"])) == 20
