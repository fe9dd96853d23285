"""3D Shapes (Burgess and Kim 2018): the real file, or a rendered stand-in."""

from http.client import HTTPException
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.array_files import ArrayFile
from .images import StoredImages
from .renderer import LEVELS, RenderedShapes
from .splits import Examples, SplitDataModule, tell
from .stored_rows import open_rows

URL = "https://storage.googleapis.com/3d-shapes/3dshapes.h5"
MD5 = "099a2078d58cec4daad0702c55d06868"


class Shapes3DDataModule(SplitDataModule):
    """Images with floor_hue, wall_hue, object_hue, scale, shape and orientation.

    Args:
        path: The real 3dshapes.h5. Without it or `download`, scenes are rendered.
        download: Fetch the file if it is not there: to `path`, or else into the cache.
        image_size: The side of the images in pixels.
    """

    def __init__(
        self,
        *,
        path: str | None = None,
        download: bool = False,
        image_size: int = 64,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.path, self.download, self.image_size = path, download, image_size

    def load(self) -> Examples:
        if self.path is None and not self.download:
            tell(
                "Using generated scenes with the factors of 3D Shapes; for the real images pass "
                "--data.path 3dshapes.h5 or --data.download true."
            )
            return RenderedShapes(self.image_size)
        path = Path(self.path).expanduser() if self.path else self.cache_dir / "3dshapes.h5"
        if not path.exists():
            if not self.download:
                raise InputError(
                    f"{path} is missing. Check the path, or pass --data.download true."
                )
            _download(path)
        file = ArrayFile(path)
        images, labels = file.shape("images"), file.shape("labels")
        if (
            len(images) != 4
            or images[3] != 3
            or labels != (images[0], len(LEVELS))
            or file.arrays["images"][1] != "uint8"
        ):
            raise InputError(
                f"{path} is not laid out as 3D Shapes: expected uint8 images (N, 64, 64, 3) and "
                f"labels (N, 6), but found {file.arrays['images'][1]} {images} and {labels}."
            )
        factors = dict(zip(LEVELS, file.read("labels").T, strict=True))
        return StoredImages(
            open_rows(file, "images", self.cache_dir), factors, 255, self.image_size
        )


def _download(path: Path) -> None:
    from torchvision.datasets.utils import download_url

    partial = path.with_name(f"{path.name}.partial")
    try:
        download_url(URL, path.parent, partial.name, MD5)
        partial.replace(path)
    except (OSError, RuntimeError, HTTPException) as error:
        raise InputError(
            f"Downloading {URL} failed or gave the wrong checksum ({error}). Try again, or fetch "
            "the file yourself and pass --data.path."
        ) from error
    finally:
        partial.unlink(missing_ok=True)
