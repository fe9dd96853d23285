"""From a batch to the output of the user's encoder."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn

from ..errors import InputError

Encode = str | Callable[[Any, Any], Any] | None

INPUT_KEYS = ("x", "input", "inputs", "image", "images", "data", "pixel_values")
HOW_TO_ENCODE = (
    "Tell LatentMICallback where the latents are: pass encode=lambda module, batch: ..., which "
    "returns a tensor, (mean, log_variance) or a torch distribution, or pass the name of the "
    "submodule that does, as in encode='encoder'."
)


class LatentsNotFoundError(InputError):
    def __init__(self, cause: str) -> None:
        super().__init__(cause if HOW_TO_ENCODE in cause else f"{cause} {HOW_TO_ENCODE}")


def check_encode(encode: Any) -> None:
    if isinstance(encode, nn.Module) or not (
        encode is None or callable(encode) or isinstance(encode, str)
    ):
        raise InputError(f"encode cannot be a {type(encode).__name__}. {HOW_TO_ENCODE}")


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
        # torch.compile puts a level of its own into the names.
        parts = dict(module.named_modules())
        parts = {name.replace("._orig_mod", ""): part for name, part in parts.items()} | parts
        self.submodule = parts.get(encode) if isinstance(encode, str) else None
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
            if not module_has_run or (not self._heard and self._compiled_block() is not None):
                self.listen()
                self._run_by_itself(inputs_of(batch))
        finally:
            self.stop_listening()
        if not self._heard:
            raise LatentsNotFoundError(
                f"The submodule {self._encode!r} was not called on the batch."
            )
        return self._heard.pop()

    def _run_by_itself(self, inputs: Any) -> None:
        """Uncompiled, since compiled code ignores a hook that came after it."""
        has_forward = not type(self._module).forward.__module__.endswith("core.module")
        block = self._compiled_block()
        target = self._module if has_forward else block if block is not self._module else None
        with torch.compiler.set_stance("force_eager") if block is not None else nullcontext():
            (self.submodule if target is None else target)(inputs)  # type: ignore[misc]

    def _compiled_block(self) -> nn.Module | None:
        """The outermost compiled module that holds the submodule."""
        for part in self._module.modules():
            compiled = part._compiled_call_impl or hasattr(
                part.forward, "_torchdynamo_orig_callable"
            )
            if (compiled or "_orig_mod" in part._modules) and self.submodule in set(part.modules()):
                return part
        return None


def _copied(output: Any) -> Any:
    if isinstance(output, list | tuple):
        return tuple(map(_copied, output))
    return output.detach().clone() if isinstance(output, Tensor) else output
