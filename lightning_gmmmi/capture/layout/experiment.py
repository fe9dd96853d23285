"""The layout of each layer, from a few runs on inputs of the first batch."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
from torch import Tensor

from ...errors import InputError
from ..latents.layer_choice import layer_of
from ..latents.outputs import OF_CALLBACK, Output
from .findings import Findings
from .following import Following
from .guesses import unit_axis
from .input_axis import (
    B_IN_FIRST,
    FEWEST_INPUTS,
    INPUTS_AGAINST_CHANCE,
    Finding,
    InputAxis,
    are_close,
    candidates,
    find_input_axis,
    is_all_changed,
    two_batches,
)
from .inputs import Inputs
from .layer_layout import LayerLayout, with_padding
from .mask_experiment import MaskExperiment, real_tokens, with_following
from .masks import CHOSEN
from .patch_experiment import find_patches
from .probe import Heard, Probe, Specimen, numbers_of
from .unit_axes import UnitTracer

REORDERED = (
    "Its numbers could not be matched to the inputs of a batch: the model sorts or shuffles "
    "them before this layer. Name a layer that has them in order, such as the module that holds "
    "this one, or pass batches of one input each."
)


IN_PARTS = (
    "It gets only a part of the batch, as an expert does, or a layer that is run in chunks. Name "
    "the module that holds it."
)


class WithoutInputsError(InputError):
    def __init__(self) -> None:
        super().__init__(
            "It gives the same numbers for any inputs, as a table of positions does. Name a layer "
            "that gets the inputs."
        )


def find_layouts(
    probe: Probe, packings: Sequence[Inputs], labels: Collection[tuple[int, ...]]
) -> Findings | None:
    """`packings` are the ways to see one batch, the likeliest first; `labels` their shapes."""
    packings = [each for each in packings if all(_may_label(shape, each) for shape in labels)]
    if not packings:
        return None
    trials: list[_Experiment] = []
    for inputs in packings:
        trials.append(trial := _Experiment(probe, inputs))
        if not trial.may_be_packed_otherwise:
            break
    best = next((each for each in trials if each.is_clean), trials[0])
    return best.finished(labels)


def _may_label(shape: tuple[int, ...], inputs: Inputs) -> bool:
    """With fewer labels than rows, those are no inputs, but such things as the points of clouds."""
    return not shape or shape[0] >= inputs.count or shape[1:2] == (inputs.count,)


class _Experiment:
    """It finds the axis of inputs at once, and the rest when it is finished."""

    def __init__(self, probe: Probe, inputs: Inputs) -> None:
        self._probe, self._inputs = probe, inputs
        self._findings = Findings(inputs)
        self._specimens: dict[str, Specimen] = {}
        self._runs: list[Heard] = []
        self._tracer = UnitTracer()
        self._has_mixing = False
        self._alone: Heard | None = None  # the short input without its padding, once it has run
        self._run_two_batches(FEWEST_INPUTS)
        self._takes_whole_batch = any(run.has_failed and not run.outputs for run in self._runs)
        if self._takes_whole_batch:
            self._run_two_batches(inputs.count)
        elif FEWEST_INPUTS in self._tracer.other_draws:  # it may shuffle its inputs
            self._run_two_batches(INPUTS_AGAINST_CHANCE)
        for layer in self._runs[0].outputs if self._runs else ():
            try:
                self._find_inputs(layer)
            except InputError as error:
                self._findings.refusals[layer] = error

    @property
    def is_clean(self) -> bool:
        findings = {each.finding for each in self._specimens.values()}
        is_refused = any(type(each) is InputError for each in self._findings.refusals.values())
        return bool(findings) and Finding.MIXED not in findings and not is_refused

    @property
    def may_be_packed_otherwise(self) -> bool:
        """Inputs that are only out of order would pass for tokens, so they do not count."""
        return self._has_mixing or not (self._specimens or self._findings.refusals)

    def _run_two_batches(self, size: int) -> None:
        if size < FEWEST_INPUTS or (self._runs and size == FEWEST_INPUTS):
            return
        try:
            self._batches = two_batches(self._inputs, *_short_and_long(self._inputs), size)
        except Exception:  # not every container or tensor can be cut
            return
        with self._tracer:
            self._runs = [self._probe(self._batches[0].batch)]
        self._runs.append(self._probe(self._batches[1].batch))

    # The axis of inputs

    def _find_inputs(self, layer: str) -> None:
        if layer not in self._runs[1].outputs:
            self._findings.irregular.add(layer)
            return
        outputs = [
            _padded(run, layer, own) for run, own in zip(self._runs, self._batches, strict=True)
        ]
        first, second = map(numbers_of, outputs)
        if first is None or second is None:
            return
        found = find_input_axis((first, second), self._batches, self._tracer.rounding)
        if found is None and are_close(first, second, self._tracer.rounding):
            found = self._by_size(layer, first), Finding.ALIKE
        if found is None or found[1] is Finding.MIXED:
            count = self._batches[0].count
            is_mixed = is_all_changed((first, second), count, self._tracer.rounding)
            self._has_mixing |= is_mixed
            if found is None and is_mixed:
                found = InputAxis(first.shape.index(count)), Finding.MIXED
        if found is None and self._takes_whole_batch:
            return  # its rows may be no inputs at all, but the nodes of one graph
        if found is None:
            cuts = candidates((first, second), self._batches)
            raise InputError(REORDERED if any(not each.is_folded for each in cuts) else IN_PARTS)
        self._specimens[layer] = self._specimen(layer, outputs[0], *found)

    @cached_property
    def _smaller(self) -> tuple[Heard, Inputs]:
        inputs = self._batches[0].take(range(FEWEST_INPUTS - 1))
        return self._probe(inputs.batch), inputs

    def _by_size(self, layer: str, first: Tensor) -> InputAxis:
        """Where the values show nothing, the axis that shrinks with the batch."""
        (heard, inputs), outputs, batches = self._smaller, [first], [self._batches[0]]
        if (
            layer in heard.outputs
            and (third := numbers_of(_padded(heard, layer, inputs))) is not None
        ):
            if third.shape == first.shape:
                raise WithoutInputsError
            outputs, batches = [first, third], [*batches, inputs]
        if (axis := next(candidates(outputs, batches), None)) is None:
            raise WithoutInputsError
        return axis

    def _specimen(self, layer: str, output: Output, axis: InputAxis, finding: Finding) -> Specimen:
        n_axes = len(output.shape) + axis.is_folded
        is_sampled = (
            output.spread is not None and np.prod(output.shape) in self._tracer.normal_draws
        )
        layout = LayerLayout(axis, n_axes, (), has_spread=is_sampled)
        shape = layout.to_front(output, self._batches[0])[0].shape
        traced = self._traced_units(layer, axis, shape)
        units, doubt = traced, None
        if units is None:
            guess, doubt = unit_axis(shape, axis.is_folded or output.are_tokens, None, OF_CALLBACK)
            units = tuple({guess % n_axes} - {0, *[axis.axis + 1] * axis.is_folded})
        layout = replace(layout, unit_axes=units, doubt=doubt)
        return Specimen(layout, finding, self._runs[0].outputs[layer], traced)

    def _traced_units(
        self, layer: str, axis: InputAxis, shape: tuple[int, ...]
    ) -> tuple[int, ...] | None:
        """None unless they leave some axis for positions. A layer of one unit has no such axis."""
        output = self._runs[0].outputs[layer]
        tensors = (each for each in (output.values, numbers_of(output)) if isinstance(each, Tensor))
        traced = self._tracer.unit_axes(next(tensors))
        if traced is None or len(shape) < 3 or output.lengths is not None:
            return None
        units = tuple(axis.moved(each) for each in traced if each != axis.axis)
        units = units or tuple(i for i in range(1, len(shape)) if shape[i] == 1)[:1]
        return units if 0 < len(units) < len(shape) - 1 else None

    # All else

    def finished(self, labels: Collection[tuple[int, ...]]) -> Findings:
        findings, specimens = self._findings, self._specimens
        if specimens:
            self._follow_masks()
            self._compare_with_alone()
            find_patches(self._probe, self._batches[0], specimens, labels)
            self._find_repeats()
        whole_runs = [set(run.outputs) for run in self._runs if not run.has_failed]
        for some, others in combinations(whole_runs, 2):
            findings.irregular |= some ^ others
        for layer, specimen in specimens.items():
            findings.mix_inputs += [layer] * (specimen.finding is Finding.MIXED)
            if layer not in findings.refusals:
                findings.layouts[layer] = specimen.layout
        findings.is_conclusive = all(
            each.finding is not Finding.ALIKE for each in specimens.values()
        )
        return findings

    @cached_property
    def _padded(self) -> dict[str, Tensor]:
        run, inputs = self._runs[0], self._batches[0]
        numbers = {name: own.numbers_in(run, name, inputs) for name, own in self._specimens.items()}
        return {name: each for name, each in numbers.items() if each is not None}

    def _follow_masks(self) -> None:
        """A layer follows the first mask with whose sequence its size changes."""
        inputs, specimens, padded = self._batches[0], self._specimens, self._padded
        experiments = {
            name: MaskExperiment(self._probe, inputs, name, specimens, padded)
            for name in inputs.masks
        }
        found: dict[str, Following] = {}
        for name, experiment in experiments.items():
            found = experiment.by_size() | found
            self._findings.refusals |= experiment.refusals
            self._runs += experiment.heard
            if len(experiments) == 1 and not inputs.masks[name].unpadded[0].all():
                self._alone = next(iter(experiment.heard), None)
        for name, experiment in experiments.items():
            layers = {
                layer
                for layer in experiment.unplaced
                if layer not in found or name in (found[layer].mask, CHOSEN)
            }
            found |= experiment.by_locality(layers if inputs.masks[name].origin else set())
            for layer in layers if name == CHOSEN else ():
                if layer not in found or found[layer].mask != CHOSEN:  # it has the user's word
                    axes = specimens[layer].position_axes(tuple(padded[layer].shape))
                    found[layer] = Following(name, axes)
            is_padded = not inputs.masks[name].real.all()
            lost = (layer for layer in layers - found.keys() if not experiment.could_shorten(layer))
            self._findings.unmatched += sorted(lost) * is_padded
        for layer, following in found.items():
            with_following(specimens[layer], following, padded[layer].ndim)

    def _compare_with_alone(self) -> None:
        """The model itself may pad inputs that come in lists, and either may be the short one."""
        inputs, findings = self._batches[0], self._findings
        if not (inputs.has_padding or inputs.packing == "listed"):
            return
        findings.runs_alone = True
        for row in (0, *B_IN_FIRST) if inputs.packing == "listed" else (0,):
            alone = inputs.alone(row)
            heard = (row == 0 and self._alone) or self._probe(alone.batch)
            findings.runs_alone &= not heard.has_failed
            for layer, specimen in self._specimens.items():
                if layer not in findings.show_padding and self._differs(layer, row, heard, alone):
                    findings.show_padding.append(layer)
                findings.runs_alone &= specimen.finding is not Finding.MIXED

    def _differs(self, layer: str, row: int, heard: Heard, alone: Inputs) -> bool:
        specimen = self._specimens[layer]
        padded = real_tokens(specimen, self._runs[0], layer, self._batches[0], row)
        single = real_tokens(specimen, heard, layer, alone, 0)
        if padded is None or single is None or padded.shape[1:] != single.shape[1:]:
            return False
        if specimen.finding in (Finding.RANDOM, Finding.MIXED):
            return padded.shape != single.shape
        return not are_close(padded, single, self._tracer.rounding)

    def _find_repeats(self) -> None:
        by_shape: dict[tuple[str, tuple[int, ...]], list[str]] = {}
        for layer, numbers in self._padded.items():
            earlier = by_shape.setdefault((layer_of(layer), tuple(numbers.shape)), [])
            if any(are_close(self._padded[each], numbers, 0) for each in earlier):
                self._findings.repeats.add(layer)
            earlier.append(layer)


def _padded(heard: Heard, layer: str, inputs: Inputs) -> Output:
    return with_padding(heard.outputs[layer], inputs)[0]


def _short_and_long(inputs: Inputs) -> tuple[int, int]:
    """The input with the most padding, and the one with the least that differs from it."""
    sizes = np.zeros(inputs.count)
    for mask in inputs.masks.values():
        share = mask.unpadded.reshape(inputs.count, -1).mean(1)
        sizes += np.where(share > 0, share, np.nan)
    order = [row for row in np.argsort(sizes, kind="stable").tolist() if not np.isnan(sizes[row])]
    short, *others = order or [0]
    largest = max(inputs.arrays.values(), key=lambda each: np.prod(each.shape), default=None)
    if largest is None or inputs.packing not in ("first", "second"):
        return short, [short, *others][-1]
    differing = (row for row in others[::-1] if (largest[row] != largest[short]).any())
    return short, next(differing, short)
