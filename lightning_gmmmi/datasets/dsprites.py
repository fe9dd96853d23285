"""dSprites (Matthey et al. 2017), from its .npz or .hdf5 file."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.array_files import ArrayFile
from .images import StoredImages
from .splits import Examples, SplitDataModule
from .stored_rows import open_rows

FACTORS = ("color", "shape", "scale", "orientation", "posX", "posY")


class DSpritesDataModule(SplitDataModule):
    """Binary sprites. The constant color factor is there if the file has it.

    Args:
        path: The official .npz or .hdf5 file, or a subset in the same layout.
        image_size: The side of the images in pixels.
    """

    def __init__(self, *, path: str | None = None, image_size: int = 64, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.path, self.image_size = path, image_size

    def load(self) -> Examples:
        if self.path is None:
            raise InputError("dSprites needs its file: pass --data.path with the .npz or .hdf5.")
        file = ArrayFile(Path(self.path).expanduser())
        key = "latents/classes" if "latents/classes" in file.arrays else "latents_classes"
        images, classes = file.shape("imgs"), file.shape(key)
        if len(images) != 3 or classes not in [(images[0], 5), (images[0], 6)]:
            raise InputError(
                f"{self.path} is not laid out as dSprites: expected imgs (N, 64, 64) and {key} "
                f"(N, 6) or (N, 5), but found {images} and {classes}."
            )
        factors = dict(zip(FACTORS[-classes[1] :], file.read(key).T, strict=True))
        pixels = open_rows(file, "imgs", self.cache_dir)
        white = max(1, pixels[:100].max())  # some copies hold 255 in place of 1
        return StoredImages(pixels, factors, float(white), self.image_size)
