"""Which tokens are which patches of an image."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

from . import locality
from .input_axis import Finding
from .inputs import Inputs
from .layer_layout import Patches
from .probe import Probe, Specimen


def find_patches(
    probe: Probe,
    inputs: Inputs,
    specimens: Mapping[str, Specimen],
    labels: Collection[tuple[int, ...]],
) -> None:
    """Only where it matters: for labels of these shapes, or if the tokens may be shuffled."""
    alike: dict[tuple[tuple[int, ...], int, bool], dict[str, int]] = defaultdict(dict)
    for layer, specimen in specimens.items():
        layout = specimen.layout
        shape = layout.to_front(specimen.output, inputs)[0].shape
        axes = specimen.position_axes(shape)
        if len(axes) != 1 or layout.following or layout.input_axis.is_folded:
            continue
        n_tokens, is_random = shape[axes[0]], specimen.finding is Finding.RANDOM
        if (grid := locality.patch_grid(inputs.image_size, n_tokens)) is None:
            continue
        if is_random or any(len(each) > 2 or each[1:] == (math.prod(grid),) for each in labels):
            alike[grid, n_tokens, is_random][layer] = axes[0]
    for (grid, n_tokens, is_random), axes_by_layer in alike.items():
        n_before = _tokens_before(probe, inputs, grid, specimens, axes_by_layer)
        side = inputs.image_size[0] // grid[0]
        for specimen in map(specimens.__getitem__, axes_by_layer):
            if n_before is None:
                specimen.layout = replace(specimen.layout, is_shuffled=is_random)
            else:
                patches = Patches(n_before, n_tokens - math.prod(grid), side)
                specimen.layout = replace(specimen.layout, patches=patches)


def _tokens_before(
    probe: Probe,
    inputs: Inputs,
    grid: tuple[int, ...],
    specimens: Mapping[str, Specimen],
    axes: Mapping[str, int],
) -> int | None:
    """By the layer that shows it best. None if none has the patches in order."""
    plain, changed, pattern = locality.of_patches(inputs, 0, grid)
    runs = [(probe(each.batch), each) for each in (plain, changed)]
    matches: list[tuple[float, int]] = []
    for layer, axis in axes.items():
        before, after = (specimens[layer].numbers_in(heard, layer, own) for heard, own in runs)
        if before is not None and after is not None:
            matches += locality.offsets(locality.change_by_position(before, after, axis), pattern)
    best, offset = max(matches, default=(0.0, 0))
    return offset if locality.is_match(best, math.prod(grid)) else None
