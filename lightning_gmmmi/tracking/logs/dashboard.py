"""The layout of TensorBoard's Custom Scalars tab: scores first, then factors, then single pairs."""

from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from tensorboard.plugins.custom_scalar import layout_pb2, metadata

from ...results.depth import factors_of
from ...results.evaluation import Evaluation
from ...results.matrix_grid import best_latents, shown_entries
from .curves import Curves
from .logged_keys import band_keys, best_path, joint_path, layer_path, pair_path

# TensorBoard keeps one layout for a run, so callbacks that share a writer share this.
_layouts: WeakKeyDictionary[Any, dict[str, list[Any]]] = WeakKeyDictionary()


def update_layout(writer: Any, prefix: str, evaluation: Evaluation, curves: Curves) -> None:
    categories = _categories(prefix, evaluation, curves)
    known = _layouts.setdefault(writer, {})
    if known.get(prefix) != categories:
        known[prefix] = categories
        layout = layout_pb2.Layout(category=[each for own in known.values() for each in own])
        # add_custom_scalars cannot draw several bands in one chart, or fold a category.
        add_value(
            writer,
            None,
            tag=metadata.CONFIG_SUMMARY_TAG,
            metadata={"plugin_data": {"plugin_name": metadata.PLUGIN_NAME}},
            tensor={"dtype": "DT_STRING", "string_val": [layout.SerializeToString()]},
        )


def add_value(writer: Any, step: int | None, **fields: Any) -> None:
    """As plain dicts, since torch's writer and tensorboardX's each have their own message types."""
    writer._get_file_writer().add_summary({"value": [fields]}, step)


def _categories(prefix: str, evaluation: Evaluation, curves: Curves) -> list[Any]:
    def chart(title: str, paths: Sequence[str]) -> Any:
        series = [
            layout_pb2.MarginChartContent.Series(value=value, lower=low, upper=high)
            for value, low, high in (band_keys(prefix, path) for path in paths)
        ]
        return layout_pb2.Chart(title=title, margin=layout_pb2.MarginChartContent(series=series))

    def single(kind: str) -> list[Any]:
        return [chart(" and ".join(pair), [pair_path(kind, *pair)]) for pair in curves.pairs[kind]]

    factors = []
    if (matrix := evaluation.latent_factor) is not None:
        for j in shown_entries(matrix)[1]:
            factor = matrix.factor_names[j]
            holders = [matrix.latent_names[i] for i in best_latents(matrix, j)]
            drawn = holders or [matrix.latent_names[np.nan_to_num(matrix.mean[:, j]).argmax()]]
            paths = [
                pair_path("pairs", z, factor) for z in drawn if (z, factor) in curves.pairs["pairs"]
            ]
            paths += [joint_path(factor)] * (factor in evaluation.joint)
            if paths:
                factors.append(chart(f"{factor}: {', then '.join(holders) or 'no latent'}", paths))
    layers = [
        chart(
            f"{factor}: {title}",
            [f"{layer_path(name)}/{path(factor)}" for name in evaluation.layers],
        )
        for factor in factors_of(evaluation.layers)
        for title, path in (("all units", joint_path), ("the best unit", best_path))
        if path is best_path or any(each.joint for each in evaluation.layers.values())
    ]
    sections = [
        ("scores, with 95% bands", [chart(name, [name]) for name in evaluation.scores], False),
        ("each factor: the latents that hold it now, and all together", factors, False),
        ("each factor in each layer", layers, False),
        ("latent-factor pairs", single("pairs"), True),
        ("latent-latent pairs", single("pairs_latent"), True),
    ]
    # TensorBoard shows a category's charts last first.
    return [
        layout_pb2.Category(title=f"{prefix}: {title}", chart=charts[::-1], closed=closed)
        for title, charts, closed in sections
        if charts
    ]
