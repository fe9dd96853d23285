"""Small generated files in the layouts of the real data sets."""

import h5py
import numpy as np
import pandas as pd

from lightning_gmmmi.datasets.renderer import LEVELS


def write_3dshapes(path, n_rows=240):
    """Each image is filled with its row number."""
    rng = np.random.default_rng(0)
    images = np.broadcast_to(
        np.arange(n_rows, dtype=np.uint8)[:, None, None, None], (n_rows, 64, 64, 3)
    )
    with h5py.File(path, "w") as file:
        options = {"chunks": (15000, 4, 4, 1), "maxshape": (None, 64, 64, 3)}
        file.create_dataset("images", data=images, compression="lzf", **options)
        file["labels"] = np.stack([rng.choice(levels, n_rows) for levels in LEVELS.values()], 1)
    return str(path)


def write_dsprites(path, n_rows=400):
    rng = np.random.default_rng(0)
    classes = np.stack([rng.integers(n, size=n_rows) for n in (1, 3, 2, 2, 4, 4)], 1)
    images = np.zeros((n_rows, 64, 64), np.uint8)
    for image, (x, y) in zip(images, 12 * classes[:, 4:], strict=True):
        image[y : y + 10, x : x + 10] = 1
    if str(path).endswith(".npz"):
        metadata = np.array({"title": "a pickle"})
        np.savez_compressed(path, imgs=images, latents_classes=classes, metadata=metadata)
    else:
        with h5py.File(path, "w") as file:
            file["imgs"], file["latents/classes"] = images, classes
    return str(path)


def write_spectra(n_rows=200):
    rng = np.random.default_rng(0)
    slope = rng.normal(size=n_rows)
    np.save("spectra.npy", 5 + np.outer(slope, np.linspace(-1, 1, 300)))
    labels = {
        "id": np.arange(n_rows),
        "Teff": 5000 + 500 * slope,
        "class": np.where(slope > 0, "F", "K"),
    }
    frame = pd.DataFrame(labels)
    frame.loc[:1, "Teff"] = np.nan, 1e6
    frame.to_csv("labels.csv", index=False, sep=";", decimal=",")
    return "spectra.npy", "labels.csv"
