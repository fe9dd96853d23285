"""A stand-in for 3D Shapes: the same factors and levels, in scenes of our own.

The 480 geometries are ray-marched once. An image is then one of them, coloured.
"""

import colorsys
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize

from .splits import FactorTable

LEVELS = {
    "floor_hue": np.arange(10) / 10,
    "wall_hue": np.arange(10) / 10,
    "object_hue": np.arange(10) / 10,
    "scale": np.linspace(0.75, 1.25, 8),
    "shape": np.arange(4.0),  # cube, cylinder, sphere, capsule
    "orientation": np.linspace(-30, 30, 15),
}
GRID = tuple(len(levels) for levels in LEVELS.values())
SKY = (0.6, 0.85, 1.0)
ROOM_HALF_WIDTH, WALL_HEIGHT, CAMERA_DISTANCE, CAMERA_HEIGHT = 4.0, 3.0, 3.6, 1.5
SIDE_WALLS, BACK_WALL = 0.25, 0.9  # their brightness: the corner shows the orientation
MARCHING_STEPS = 24


class RenderedShapes:
    """All 480,000 combinations, in the order of the real file."""

    def __init__(self, side: int) -> None:
        scenes = [_layers(side, scale, shape) for scale in LEVELS["scale"] for shape in range(4)]
        self._layers = torch.cat(scenes)
        self._hues = torch.tensor(
            [colorsys.hsv_to_rgb(hue, 1, 1) for hue in LEVELS["wall_hue"].tolist()]
        )
        levels = np.unravel_index(np.arange(len(self)), GRID)
        self._factors = FactorTable(
            {name: LEVELS[name][level] for name, level in zip(LEVELS, levels, strict=True)}
        )

    def __len__(self) -> int:
        return math.prod(GRID)

    def fetch(self, rows: np.ndarray) -> tuple[Any, ...]:
        *hues, geometry = np.unravel_index(rows, (*GRID[:3], len(self._layers)))
        sky = torch.tensor(SKY).expand(len(rows), 3)
        colours = torch.stack([*(self._hues[level] for level in hues), sky], 2)
        images = torch.einsum("bcl,blhw->bchw", colours, self._layers[geometry])
        return images.float().clamp_(0, 1), self._factors.take(rows)


def _distance(points: Tensor, scale: float, shape: int) -> Tensor:
    """From (3, ...) points to the surface of an object that stands at the origin."""
    size = 0.72 * scale
    x, y, z = points[0], points[1] - size, points[2]
    if shape == 0:
        return torch.maximum(torch.maximum(x.abs(), z.abs()) - 0.85 * size, y.abs() - size)
    if shape == 1:
        return torch.maximum(torch.hypot(x, z) - 0.85 * size, y.abs() - size)
    straight = 0.0 if shape == 2 else 0.45 * size
    return torch.hypot(torch.hypot(x, z), (y.abs() - straight).clamp_min(0)) - (size - straight)


def _layers(side: int, scale: float, shape: int) -> Tensor:
    """(15, 4, side, side): how brightly floor, wall, object and sky show at each orientation."""
    angles = torch.tensor(np.radians(LEVELS["orientation"]), dtype=torch.float32)[:, None, None]
    pixels = (torch.arange(side) + 0.5) / side - 0.5
    right, up = 1.1 * pixels.expand(side, side), -1.1 * pixels[:, None] - 0.12
    sin, cos = angles.sin(), angles.cos()
    rays = torch.stack(torch.broadcast_tensors(right * cos - sin, up, -right * sin - cos))
    rays = normalize(rays, dim=0)
    camera = torch.stack([CAMERA_DISTANCE * sin, CAMERA_HEIGHT + 0 * sin, CAMERA_DISTANCE * cos])

    depth = torch.zeros_like(rays[0])
    nearest = torch.full_like(depth, math.inf)
    for _ in range(MARCHING_STEPS):
        distance = _distance(camera + depth * rays, scale, shape)
        nearest = torch.minimum(nearest, distance)
        depth = (depth + distance).clamp_max(2 * CAMERA_DISTANCE)
    cover = (1 - nearest * side / 3).clamp(0, 1)  # fades over a pixel, in place of supersampling
    surface = camera + depth * rays
    nudges = 0.01 * torch.eye(3)[..., None, None, None]
    slopes = [
        _distance(surface + nudge, scale, shape) - _distance(surface, scale, shape)
        for nudge in nudges
    ]
    light = normalize(torch.tensor([0.5, 0.7, 0.6]), dim=0)[:, None, None, None]
    shading = 0.55 + 0.45 * (normalize(torch.stack(slopes), dim=0) * light).sum(0).clamp_min(0)

    to_side, to_back = ((ROOM_HALF_WIDTH * rays[i].sign() - camera[i]) / rays[i] for i in (0, 2))
    to_side = to_side.nan_to_num(math.inf).abs()
    to_wall = torch.minimum(to_side, to_back)
    height = CAMERA_HEIGHT + to_wall * rays[1]
    sharpness = side / to_wall
    floor = (0.5 - height * sharpness).clamp(0, 1)
    sky = (0.5 + (height - WALL_HEIGHT) * sharpness).clamp(0, 1)
    wall = (1 - floor - sky) * torch.where(to_side < to_back, SIDE_WALLS, BACK_WALL)
    behind = 1 - cover
    return torch.stack([floor * behind, wall * behind, cover * shading, sky * behind], 1)
