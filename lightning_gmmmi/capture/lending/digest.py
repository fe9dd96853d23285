"""A short name for a model's weights, by which we can tell whether they have changed."""

import hashlib

import torch
from torch import Tensor, nn

MOST_FROM_EACH = 1024  # evenly spaced numbers of each parameter


def digest_of(model: nn.Module) -> str:
    """It does not depend on the device or the precision, as long as no number is rounded."""
    digest = hashlib.blake2b(digest_size=8)
    for parameter in model.parameters():
        if (sample := _sample(parameter)) is not None:
            digest.update(sample)
    return digest.hexdigest()


def _sample(parameter: Tensor) -> bytes | None:
    try:
        own = parameter.detach()
        flat = (own.to_local() if hasattr(own, "to_local") else own).flatten()  # of a DTensor
        # An odd stride does not keep to one column of a matrix whose width is a power of two.
        sample = flat[:: len(flat) // MOST_FROM_EACH | 1].cpu()
        real = torch.view_as_real(sample) if sample.is_complex() else sample
        return real.float().numpy().tobytes()
    except (RuntimeError, NotImplementedError, ValueError):  # lazy, sparse, or not on a device
        return None
