"""A Callback that both `pytorch_lightning` and `lightning.pytorch` accept as their own."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pytorch_lightning import Callback as EitherCallback
else:
    _packages = ["pytorch_lightning", *(["lightning.pytorch"] if find_spec("lightning") else [])]

    class EitherCallback(*(import_module(package).Callback for package in _packages)):
        pass


__all__ = ["EitherCallback"]
