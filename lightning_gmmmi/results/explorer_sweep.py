"""A comparison of settings as the data of the explorer page."""

from typing import Any

from .comparison import Comparison, heading_of, label_of, names_in, notes_of, table_rows, title_of
from .comparison_panels import positions_of
from .estimate import Estimate
from .explorer import described
from .quantities import score_of


def sweep_data(table: Comparison) -> dict[str, Any]:
    """As explorer/sweep.js reads it. Lists by setting have None where a setting lacks a score."""
    names = names_in(table)
    return {
        "title": title_of(table),
        "by": ", ".join(table.by),
        "labels": list(map(label_of, table)),
        "headings": [heading_of(table.by, setting) for setting in table],
        "positions": positions_of(table),
        "table": table_rows(table, names),
        "notes": notes_of(table, names),
        "latex": table.to_latex(),
        "scores": [_score(table, name) for name in names],
    }


def _score(table: Comparison, name: str) -> dict[str, Any]:
    estimates = [own.get(name) for own in table.values()]
    return {
        "name": name,
        "score": score_of(name),
        "unit": next(each.unit for each in estimates if each),
        "means": [each and described(each, *each.interval()) for each in estimates],
        "runs": [each.samples.tolist() if each else [] for each in estimates],
        "differences": [[_difference(each, other) for each in estimates] for other in estimates],
    }


def _difference(estimate: Estimate | None, other: Estimate | None) -> dict[str, Any] | None:
    if estimate is None or other is None or estimate is other:
        return None
    difference = estimate - other
    return described(difference, *difference.interval()) | {"paired": difference.paired}
