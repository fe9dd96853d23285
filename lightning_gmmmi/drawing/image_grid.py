"""Grids of images, with a label beside each row."""

import io
from collections.abc import Sequence

from PIL import Image, ImageDraw, ImageFont
from torch import Tensor
from torchvision.transforms.functional import to_pil_image
from torchvision.utils import make_grid

TILE = 64  # pixels
LABEL_WIDTH = 210


def labelled_grid(images: Tensor, labels: Sequence[str]) -> bytes:
    """A PNG of (rows, columns, C, H, W) images in [0, 1]."""
    n_rows, n_columns = images.shape[:2]
    grid = to_pil_image(
        make_grid(images.flatten(0, 1).float().clamp(0, 1), n_columns, 1, pad_value=1)
    )
    grid = grid.resize((n_columns * TILE, n_rows * TILE), Image.Resampling.NEAREST)
    page = Image.new("RGB", (LABEL_WIDTH + grid.width, grid.height), "white")
    page.paste(grid, (LABEL_WIDTH, 0))
    pen, font = ImageDraw.Draw(page), ImageFont.load_default(16)
    for row, label in enumerate(labels):
        pen.multiline_text((8, (row + 0.5) * TILE), label, "black", font, anchor="lm")
    buffer = io.BytesIO()
    page.save(buffer, "PNG", compress_level=1)
    return buffer.getvalue()
