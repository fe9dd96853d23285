"""From a batch to its latents and its factors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor, nn
from torch.distributions import Distribution, Independent, Normal

from ..information.inputs import as_array, split_columns
from ..problems import InputError
from .sampling import uniform_by_row

Encode = str | Callable[[Any, Any], Any] | None
Factors = bool | int | str | Callable[[Any], Any] | None

INPUT_KEYS = ("x", "input", "inputs", "image", "images", "data", "pixel_values")
HOW_TO_ENCODE = (
    "Tell LatentMICallback where the latents are: pass encode=lambda module, batch: ..., which "
    "returns a tensor, (mean, log_variance) or a torch distribution, or pass the name of the "
    "submodule that does, as in encode='encoder'."
)


class LatentsNotFoundError(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause if HOW_TO_ENCODE in cause else f"{cause} {HOW_TO_ENCODE}")


def inputs_of(batch: Any) -> Any:
    if isinstance(batch, Mapping):
        keys = [key for key in INPUT_KEYS if key in batch] or [k for k in batch if k != "factors"]
        if len(keys) != 1:
            raise LatentsNotFoundError(f"It is not clear which of {list(batch)} is the input.")
        return batch[keys[0]]
    return batch[0] if isinstance(batch, list | tuple) else batch


class Encoder:
    """Calls the user's encoder, or listens to a submodule while the module runs by itself."""

    def __init__(self, encode: Encode, module: nn.Module) -> None:
        self._module, self._encode = module, encode
        self._listening: Any = None
        self._heard: list[Any] = []
        self.submodule = (
            dict(module.named_modules()).get(encode) if isinstance(encode, str) else None
        )
        self._method = encode if isinstance(encode, str) else "encode"
        if not (
            callable(encode)
            or self.submodule is not None
            or callable(getattr(module, self._method, None))
        ):
            children = ", ".join(name for name, _ in module.named_children()) or "none"
            raise LatentsNotFoundError(
                f"{type(module).__name__} has no method or submodule {self._method!r} to get "
                f"latents from (its submodules: {children})."
            )

    def listen(self) -> None:
        self.stop_listening()
        self._heard.clear()
        if self.submodule is not None:
            self._listening = self.submodule.register_forward_hook(self._hear)

    def stop_listening(self) -> None:
        if self._listening is not None:
            self._listening.remove()
            self._listening = None

    def _hear(self, submodule: nn.Module, inputs: Any, output: Any) -> None:
        # The first call is on the batch itself; the copy is safe from in-place layers after it.
        if not self._heard:
            self._heard.append(_copied(output))

    def __call__(self, batch: Any, module_has_run: bool) -> Any:
        if callable(self._encode):
            return self._encode(self._module, batch)
        if self.submodule is None:
            return getattr(self._module, self._method)(inputs_of(batch))
        try:
            if not module_has_run:
                self.listen()
                has_forward = not type(self._module).forward.__module__.endswith("core.module")
                (self._module if has_forward else self.submodule)(inputs_of(batch))
        finally:
            self.stop_listening()
        if not self._heard:
            raise LatentsNotFoundError(
                f"The submodule {self._encode!r} was not called on the batch."
            )
        return self._heard.pop()


def _copied(output: Any) -> Any:
    if isinstance(output, list | tuple):
        return tuple(map(_copied, output))
    return output.detach().clone() if isinstance(output, Tensor) else output


@dataclass(frozen=True)
class Posterior:
    """Of one batch: (n, D) means, and a way to draw from around them."""

    mean: np.ndarray
    scale: np.ndarray | None = None
    distribution: Distribution | None = None

    def draw(self, seed: int, positions: np.ndarray) -> np.ndarray:
        """A Gaussian row's noise depends on the row alone, not on its batch, rank or epoch."""
        if self.distribution is not None:
            return _as_rows(self.distribution.sample())
        if self.scale is None:
            return self.mean
        noise = ndtri(uniform_by_row(seed, positions, 1 + self.mean.shape[1])[:, 1:])
        with np.errstate(invalid="ignore"):  # a diverged model is reported once, later
            return self.mean + self.scale * noise


def posterior_of(output: Any) -> Posterior:
    gaussian = output.base_dist if isinstance(output, Independent) else output
    if isinstance(gaussian, Normal):
        return Posterior(_as_rows(gaussian.loc), _as_rows(gaussian.scale))
    if isinstance(output, Distribution):
        try:
            centre = output.mean
        except NotImplementedError:
            centre = output.sample(torch.Size([32])).double().mean(0)
        return Posterior(_as_rows(centre), distribution=output)
    if isinstance(output, Tensor | np.ndarray):
        return Posterior(_as_rows(output))
    parts = output if isinstance(output, list | tuple) else [output]
    shapes = [
        tuple(part.shape) if isinstance(part, Tensor) else type(part).__name__ for part in parts
    ]
    if len(parts) == 2 and isinstance(parts[0], Tensor) and shapes[0] == shapes[1]:
        with np.errstate(over="ignore"):
            return Posterior(_as_rows(parts[0]), np.exp(_as_rows(parts[1]) / 2))
    raise LatentsNotFoundError(
        f"The encoder returned {', '.join(map(str, shapes))}, which is not latents."
    )


def _as_rows(values: Tensor | np.ndarray) -> np.ndarray:
    array = as_array(values, "latents")
    if array.ndim == 0:
        raise LatentsNotFoundError("The encoder returned one number, not a row for each input.")
    return array.reshape(len(array), -1).astype(np.float64)


def factor_columns(
    factors: Factors, batch: Any, max_columns: int
) -> tuple[list[np.ndarray], list[str] | None]:
    """The batch's factors as 1-D arrays (none if it has none), and their names if they have any."""
    try:
        found = _find_factors(factors, batch)
        if found is None:
            return [], None
        # The default collate turns a tuple of factors for each row into a list of columns.
        if isinstance(found, list | tuple) and found and _is_column(found[0]):
            return split_columns(dict(enumerate(found)), "factors", max_columns)[0], None
        return split_columns(found, "factors", max_columns)
    except (InputError, LookupError) as error:
        raise InputError(
            f"The factors of a batch could not be read: {error} Pass factors=lambda batch: ... "
            "to pick them, or factors=False if there are none."
        ) from error


def _is_column(value: Any) -> bool:
    return getattr(value, "ndim", 0) > 0 or (
        isinstance(value, Sequence) and not isinstance(value, str)
    )


def _find_factors(factors: Factors, batch: Any) -> Any:
    if callable(factors):
        return factors(batch)
    if factors is False:
        return None
    if factors is not None and factors is not True:
        return batch[factors]
    if isinstance(batch, Mapping):
        return batch.get("factors")
    return batch[1] if isinstance(batch, list | tuple) and len(batch) > 1 else None
