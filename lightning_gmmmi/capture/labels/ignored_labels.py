"""The labels that a model's losses and metrics leave out."""

from collections.abc import Mapping

from torch import nn

SETTINGS = "_hparams", "config"  # where Lightning and transformers keep a module's


def ignore_indices(model: nn.Module) -> set[int]:
    """Each `ignore_index` of its modules, and of their settings."""
    found = set()
    for module in model.modules():
        holders = module, *map(vars(module).get, SETTINGS)
        for holder in holders:
            fields = holder if isinstance(holder, Mapping) else getattr(holder, "__dict__", {})
            named = (value for key, value in fields.items() if str(key).endswith("ignore_index"))
            found |= {value for value in named if type(value) is int}
    return found
