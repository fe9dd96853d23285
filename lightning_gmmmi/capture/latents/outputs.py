"""Which part of an encoder's output holds the latents, told by the names of its fields."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import issparse
from torch import Tensor
from torch.distributions import Categorical, Distribution
from torch.nn.utils.rnn import PackedSequence, pad_packed_sequence, pad_sequence

from ...errors import InputError
from .places import LatentsNotFoundError

# Names are compared as `_plain` gives them. In each row, the first that is there is taken.
DISTRIBUTIONS = ("latentdist", "dist", "distribution", "posterior", "qz", "q")
MEANS = ("mean", "mu", "loc", "m", "embedding")
SPREADS = {
    "log variance": ("logvar", "logvariance", "logcovariance", "logsigma2", "lv"),
    "standard deviation": ("std", "stddev", "sigma", "scale", "sd"),
    "log standard deviation": ("logstd", "logsigma", "logscale", "logsd"),
    "variance": ("var", "variance", "v"),
}
POINTS = (
    *("z", "latent", "latents", "embedding", "embeddings", "embeds", "imageembeds", "textembeds"),
    *("representation", "features", "feats", "code", "codes", "featureacts", "quantized"),
)
TOKENS = ("lasthiddenstate", "hiddenstates")
POOLED = ("pooleroutput",)
LAST_RESORTS = (*POOLED, "mean", "mu", "h", "hidden")
NEVER = re.compile("logit|loss|recon")

TO_SCALE: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log variance": lambda spread: np.exp(spread / 2),
    "standard deviation": np.abs,
    "log standard deviation": np.exp,
    "variance": np.sqrt,
}
_KNOWN = {*DISTRIBUTIONS, *MEANS, *POINTS, *TOKENS, *LAST_RESORTS}.union(*SPREADS.values())


@dataclass(frozen=True)
class Remedies:
    """How the user can hand over something else, which depends on who was called."""

    pick: str
    name_spread: str
    distribution: str
    hand_over: str  # with {} for an expression of the latents z


_SPREAD_NAMES = "with 'std', 'log_std', 'var' or 'log_var'"
OF_CALLBACK = Remedies(
    "Pass encode=lambda module, batch: ... to pick",
    "pass encode=lambda module, batch: dict(zip(('mean', 'std'), module.encode(batch[0]))), "
    + _SPREAD_NAMES,
    "pass encode= a function that returns",
    "pass encode=lambda module, batch: {}",
)
OF_TRACKER = Remedies(
    "For several layers, give the tracker layers='auto'. Else, before update(), pick",
    f"pass update() a dict such as dict(mean=..., std=...), {_SPREAD_NAMES}",
    "pass update()",
    "call update({}, ...)",
)


@dataclass(frozen=True)
class Output:
    values: Any  # an array of points or of means, or a torch distribution
    path: str = ""  # within the output
    spread: Any = None
    spread_kind: str | None = None  # a key of TO_SCALE; None if the spread had no name
    are_tokens: bool = False
    pooled: "Output | None" = None  # the model's own summary of its tokens
    n_inputs: int | None = None  # where the output itself shows which axis is the batch
    lengths: list[int] | None = None  # of sequences that came without padding
    is_quantised: bool = False  # as an experiment has shown
    check: str = ""  # for the user: how it is known that these are the latents

    @property
    def shape(self) -> tuple[int, ...]:
        if isinstance(self.values, Distribution):
            return (*self.values.batch_shape, *self.values.event_shape)
        return tuple(self.values.shape)

    @property
    def has_whole_type(self) -> bool:
        """Whether its type makes whole numbers of it."""
        values = self.values
        if isinstance(values, Distribution) or self.spread is not None:
            return isinstance(values, Categorical)
        if isinstance(values, Tensor):
            return not (values.is_floating_point() or values.is_complex())
        return values.dtype.kind in "biu"


def read_output(output: Any, remedies: Remedies) -> Output:
    found = _read(output, "")
    if found is not None and found.shape:
        return found
    cause = "one number, not a row for each input"
    if found is None:
        cause = f"{_described(output)}, and it is not clear which part of that is the latents"
    error = LatentsNotFoundError if remedies is OF_CALLBACK else InputError
    raise error(
        f"The encoder returned {cause}. {remedies.pick} a tensor, (mean, log_variance) or a torch "
        "distribution."
    )


def read_layer_output(output: Any) -> Output:
    """A block returns its activations first, and then such things as attention or a cache."""
    found = output if isinstance(output, Output) else _read(output, "")
    if found is None and isinstance(output, list | tuple) and output:
        found = _read(output[0], "[0]")
    if found is None or not found.shape:
        raise InputError(
            f"It returned {_described(output)}, which is not a row of activations for each input. "
            "Name a layer inside it."
        )
    return found


def without_unnamed_spread(output: Output) -> Output:
    """Of two tensors without names, the first: a block may hand on its residual beside it."""
    if output.spread is None or output.spread_kind is not None:
        return output
    return replace(output, spread=None, path=f"{output.path}[0]")


def _read(output: Any, path: str) -> Output | None:
    if unpadded := _unpadded(output, path):
        return unpadded
    if _is_array(output) or isinstance(output, Distribution):
        return Output(output, path)
    if recurrent := _recurrent(output, path):
        return recurrent
    if not isinstance(output, list | tuple):
        return _by_name(_fields(output), path)
    named, placed = _by_name(_fields(output), path), _by_position(output, path)
    # Beside a mean, a second field of its shape is a spread, even if its name is unknown.
    unknown_spread = named and placed and named.spread is None and _starts_with_mean(output)
    return placed if unknown_spread else named or placed


def _unpadded(output: Any, path: str) -> Output | None:
    if isinstance(output, PackedSequence):
        values, sizes = pad_packed_sequence(output, batch_first=True)
        lengths = sizes.tolist()
    elif isinstance(output, Tensor) and output.is_nested:
        parts = list(output.unbind())
        values, lengths = pad_sequence(parts, batch_first=True), list(map(len, parts))
    else:
        return None
    return Output(values, path, are_tokens=True, n_inputs=len(lengths), lengths=lengths)


def _recurrent(output: Any, path: str) -> Output | None:
    """The steps of an RNN's (steps, state), whose state is (layers, batch, units) or two such."""
    if type(output) is not tuple or len(output) != 2:
        return None
    steps, state = output
    state = state[0] if isinstance(state, tuple) and len(state) == 2 else state
    if not (isinstance(state, Tensor) and state.ndim == 3 and not state.is_nested):
        return None
    if isinstance(steps, PackedSequence):
        return _unpadded(steps, f"{path}[0]")
    _, n_inputs, width = state.shape
    shape = steps.shape if isinstance(steps, Tensor) and not steps.is_nested else ()
    is_pair = state is output[1] and shape == state.shape  # rather a mean and its spread
    is_pair |= n_inputs == width and {*shape[:2]} == {*state.shape[:2]}  # or attention weights
    if (
        is_pair
        or len(shape) != 3
        or n_inputs not in shape[:2]
        or shape[2] not in (width, 2 * width)
    ):
        return None
    return Output(steps, f"{path}[0]", are_tokens=True, n_inputs=n_inputs)


def _by_name(fields: dict[str, Any], path: str) -> Output | None:
    names = {_plain(name): name for name, value in reversed(fields.items()) if value is not None}

    def first(row: tuple[str, ...]) -> Output | None:
        found = (field(names[name]) for name in row if name in names)
        return next(filter(None, found), None)

    def field(name: str) -> Output | None:
        value = fields[name]
        is_layers = _plain(name) in TOKENS and isinstance(value, list | tuple) and value
        if is_layers:
            return _read(value[-1], f"{path}.{name}[-1]")
        return _read(value, f"{path}.{name}")

    if found := first(DISTRIBUTIONS):
        return found
    for kind, row in SPREADS.items():
        if (mean := first(MEANS)) and (spread := first(row)):
            return replace(mean, spread=spread.values, spread_kind=kind)
    if found := first(POINTS):
        return found
    if found := first(TOKENS):
        return replace(found, are_tokens=True, pooled=first(POOLED))
    arrays = [name for name, value in fields.items() if _is_array(value) and value.ndim]
    is_alone = len(arrays) == 1 and not NEVER.search(arrays[0].lower())
    return first(LAST_RESORTS) or (field(arrays[0]) if is_alone else None)


def _by_position(parts: list[Any] | tuple[Any, ...], path: str) -> Output | None:
    """Losses, counts and dicts of extras that follow the latents are passed over."""
    if not parts:
        return None
    first, *rest = parts
    width = min(first.ndim, 2) if _is_array(first) else 2
    rivals = [
        part
        for part in rest
        if isinstance(part, Distribution | list | tuple) or (_is_array(part) and part.ndim >= width)
    ]
    if not rivals:
        return _read(first, f"{path}[0]")
    is_pair = len(rivals) == 1 and rivals[0] is rest[0] and _is_array(first) and _is_array(rest[0])
    return Output(first, path, rest[0]) if is_pair and first.shape == rest[0].shape else None


def _fields(output: Any) -> dict[str, Any]:
    if isinstance(output, Mapping):
        return {str(key): value for key, value in output.items()}
    if isinstance(output, list | tuple):
        names = list(getattr(output, "_fields", ()))
    elif dataclasses.is_dataclass(output):
        names = [field.name for field in dataclasses.fields(output)]
    else:
        names = list(getattr(output, "__dict__", ()))
    if not isinstance(output, list | tuple):  # properties and slots
        names += [name for name in dir(type(output)) if _plain(name) in _KNOWN]
    fields = {name: getattr(output, name, None) for name in names if not name.startswith("_")}
    return {name: value for name, value in fields.items() if not callable(value)}


def _plain(name: str) -> str:
    """`z_log_var`, `logVar` and `qz_logvar` are all `logvar`."""
    name = re.sub(r"^(z|q|qz|latent|posterior)_|_z$", "", name.lower())
    return name.replace("_", "")


def _starts_with_mean(output: Any) -> bool:
    return _plain(output._fields[0]) in MEANS


def _is_array(value: Any) -> bool:
    return isinstance(value, Tensor | np.ndarray) or issparse(value)


def _described(output: Any) -> str:
    if _is_array(output):
        return str(tuple(output.shape))
    kind = type(output).__name__
    if fields := {name: value for name, value in _fields(output).items() if value is not None}:
        shown = (
            f"{name}: {_described(value) if _is_array(value) else type(value).__name__}"
            for name, value in fields.items()
        )
        return f"{kind} with the fields {{{', '.join(shown)}}}"
    if isinstance(output, list | tuple):
        return f"a {kind} of {len(output)}: [{', '.join(map(_described, output))}]"
    return kind
