"""What a pass shows of the views of its inputs."""

from ..tracing.graph import Value, downstream
from ..tracing.operators import DRAWS, JOINING
from .flow import Flow


def further_views(flow: Flow) -> set[int]:
    """The places, among the batch's tensors, of those that get the inputs' first layer too."""
    batch, places = flow.graph.batch, set()
    for inputs in flow.graph.inputs:
        weights = _first_weights(inputs, flow)
        for place, other in enumerate(batch):
            is_alike = (other.shape, other.dtype) == (inputs.shape, inputs.dtype)
            if is_alike and other is not inputs and weights & _first_weights(other, flow):
                places.add(place)
    return places


def is_random_view(flow: Flow) -> bool:
    """Whether no layer gets the inputs but after they were changed at random."""
    noise = downstream(value for value in flow.graph.values if value.name in DRAWS - {"randperm"})

    def keeps_them(value: Value) -> bool:
        has_noise = any(parent in noise and not parent.of_inputs for parent in value.parents)
        is_changed = value.name in DRAWS or (has_noise and value.name not in JOINING)
        return flow.is_plain(value) and not is_changed

    is_encoded = any(layer.of_inputs for layer in flow.layers)
    return is_encoded and not any(map(flow.layers_on, downstream(flow.graph.inputs, keeps_them)))


def _first_weights(start: Value, flow: Flow) -> set[frozenset[Value]]:
    def keeps_rows_apart(value: Value) -> bool:
        """A label that is put beside the inputs, or mixed into them, is no view."""
        is_stacked = value.name in JOINING and value.shape[0] != value.parents[0].shape[0]
        is_alone = len(flow.of_batch.intersection(value.parents)) == 1
        return flow.is_plain(value) and (is_alone or is_stacked)

    forms = downstream([start], keeps_rows_apart)
    return {flow.weights_of(layer) for form in forms for layer in flow.layers_on(form)}
