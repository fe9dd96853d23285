"""A batch's inputs as the explorer shows them: thumbnails, texts, or tokens in their sentence."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...columns.inputs import as_array
from ...errors import InputError
from ...results.examples import Example, Excerpt, Inputs
from ..batches import first_view
from ..rows.rows import Rows

Examples = bool | Callable[..., Any]  # a tokenizer can be called too

THUMBNAIL_SIDE = 48
CONTEXT, LONGEST_TOKEN, LONGEST_TEXT = 48, 40, 200  # characters
MOST_NUMBERS = 12  # of an input that is neither an image nor text

Shown = bytes | str | Sequence[str]  # an image, a text, or its tokens with their spaces


def check_examples(examples: Any) -> None:
    if not (isinstance(examples, bool) or callable(examples) or _is_tokenizer(examples)):
        raise InputError(
            "examples must be True, a tokenizer, or a function that gives a batch's images, texts "
            f"or lists of tokens, not a {type(examples).__name__}."
        )


class ExampleSource:
    """The callback's option `examples`, as a function of the batch."""

    def __init__(self, examples: Examples) -> None:
        self._examples, self._spelling = examples, cache(self._spelt)

    def __call__(self, batch: Any) -> list[Shown] | None:
        examples = self._examples
        if examples is False:
            return None
        if callable(examples) and not _is_tokenizer(examples):
            return shown_inputs(examples(batch))
        inputs = first_view(batch)
        if inputs is None or (examples is not True and inputs.is_floating_point()):
            raise InputError(
                f"The batch has no tensor of {'inputs' if examples is True else 'token ids'} to "
                "show. Pass examples=lambda batch: ... to give its images, texts or tokens."
            )
        if examples is True:
            return shown_inputs(inputs)
        return [[*map(self._spelling, ids)] for ids in inputs.flatten(1).tolist()]

    def _spelt(self, token_id: int) -> str:
        """With the space before it, if it has one: the tokenizer shows that after a word."""
        tokenizer: Any = self._examples
        (token,) = tokenizer.convert_ids_to_tokens([token_id])
        return str(tokenizer.convert_tokens_to_string(["a", token or "?"])).removeprefix("a")


def _is_tokenizer(examples: Any) -> bool:
    return hasattr(examples, "convert_ids_to_tokens")


def shown_inputs(inputs: Any) -> list[Shown]:
    """From images, texts, lists of tokens, or any rows of numbers."""
    if isinstance(inputs, str) or not hasattr(inputs, "__len__"):
        raise InputError(
            f"examples must hold one item for each input, not a {type(inputs).__name__}."
        )
    if not isinstance(inputs, Tensor | np.ndarray):
        return [_shown(each) for each in inputs]
    values = as_array(inputs, "examples")
    is_image = values.ndim in (3, 4) and values.dtype.kind in "biuf" and values.size
    return [*_thumbnails(values)] if is_image else [*map(_shown, values)]


def _shown(item: Any) -> Shown:
    if isinstance(item, str):
        return item
    values = as_array(item.convert("RGB") if hasattr(item, "convert") else item, "examples")
    if values.ndim in (2, 3) and values.dtype.kind in "biuf":
        return _thumbnails(values[None])[0]
    if values.dtype.kind == "f":
        numbers = " ".join(f"{value:.3g}" for value in values.ravel()[:MOST_NUMBERS])
        return numbers + " …" * (values.size > MOST_NUMBERS)
    return [f" {token}" for token in values.ravel().tolist()]


def _thumbnails(images: np.ndarray) -> list[bytes]:
    """Of (B, H, W), (B, C, H, W) or (B, H, W, C) values, as PGM or PPM files, which are free."""
    pixels = torch.from_numpy(np.nan_to_num(images.astype(np.float32), posinf=0, neginf=0))
    pixels = pixels[:, None] if pixels.ndim == 3 else pixels
    if pixels.shape[3] in (1, 3, 4) and pixels.shape[1] not in (1, 3, 4):
        pixels = pixels.movedim(3, 1)
    pixels = pixels[:, : 3 if pixels.shape[1] >= 3 else 1]
    low, high = min(0.0, float(pixels.min())), max(1.0, float(pixels.max()))  # undoes a scaling
    if (shrink := THUMBNAIL_SIDE / max(pixels.shape[2:])) < 1:
        height, width = (max(1, round(side * shrink)) for side in pixels.shape[2:])
        pixels = torch.nn.functional.adaptive_avg_pool2d(pixels, (height, width))
    levels = ((pixels - low) * (255 / (high - low))).round().byte().movedim(1, 3).numpy()
    _, height, width, n_channels = levels.shape
    header = f"P{6 if n_channels == 3 else 5} {width} {height} 255\n".encode()
    return [header + image.tobytes() for image in levels]


def by_row(shown: list[Shown], rows: Rows, mask: np.ndarray | None) -> np.ndarray:
    """(n,) objects: each row's input, and its place among that input's tokens or None."""
    if len(shown) != rows.n_inputs:
        raise InputError(
            f"A batch has {rows.n_inputs} inputs but {len(shown)} examples. Give one for each."
        )
    if mask is not None:
        shown = [_without_padding(each, real) for each, real in zip(shown, mask, strict=True)]
    inputs = rows.of_inputs(np.arange(len(shown))).tolist()
    pairs = zip((shown[index] for index in inputs), rows.places(), strict=True)
    return np.fromiter(pairs, object, len(inputs))


def _without_padding(shown: Shown, real: np.ndarray) -> Shown:
    if isinstance(shown, str | bytes) or (len(shown),) != real.shape:
        return shown
    return [token * is_real for token, is_real in zip(shown, real.tolist(), strict=True)]


def as_inputs(rows: np.ndarray) -> Inputs:
    """From what `by_row` gave for the kept rows."""
    places: dict[Example, int] = {}
    of_row = [places.setdefault(_example(*each), len(places)) for each in rows]
    return Inputs(list(places), np.array(of_row))


def _example(shown: Shown, place: int | None) -> Example:
    if isinstance(shown, bytes):
        return shown
    if isinstance(shown, str) or place is None or place >= len(shown):
        return Excerpt(_start_of("".join(shown).strip(), LONGEST_TEXT))
    before = "".join(shown[max(0, place - CONTEXT) : place]).lstrip()
    after = "".join(shown[place + 1 : place + 1 + CONTEXT])
    token = shown[place].lstrip(" ") or shown[place]
    before = _start_of(before[::-1], CONTEXT)[::-1] + shown[place].removesuffix(token)
    return Excerpt(before, _start_of(token, LONGEST_TOKEN), _start_of(after, CONTEXT))


def _start_of(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[:longest]}…"
