"""Data modules and generators. Each loads on first use, since they need Lightning."""

from importlib import import_module
from typing import Any

_HOMES = {
    "ArrayDataModule": "arrays",
    "DSpritesDataModule": "dsprites",
    "HaloDataModule": "halos",
    "Shapes3DDataModule": "shapes3d",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
