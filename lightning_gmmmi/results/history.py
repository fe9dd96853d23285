"""A run's evaluations, and the ways to show them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

from ..drawing.text_tables import Rows, as_html, as_text
from ..errors import InputError
from .estimate import VALUE_COLUMNS, score_rows, value_cells
from .evaluation import Evaluation
from .history_panels import history_panels
from .quantities import joint_by_key

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

WHEN = ["step", "epoch", "stage"]


class History(list[Evaluation]):
    """A run's evaluations, oldest first. A slice of it is a `History` too."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return History(found) if isinstance(index, slice) else found

    def to_frame(
        self, level: float = 0.95, *, kind: Literal["scores", "entries"] = "scores"
    ) -> "DataFrame":
        """A row for each score, or for each entry, at each step.

        Both have step, epoch, stage, mean, std, low and high.

        "scores" has `score`. With layers there is a column `layer` too, and each has its
        `joint/<factor>` as a score. If any score is flagged, there is a column `flags`.

        "entries" has `layer` ("" for the model's own latents), `latent`, `factor` and `flags`.
        `joint` is the latent "all".
        """
        if kind not in ("scores", "entries"):
            raise InputError(f"kind must be 'scores' or 'entries', not {kind!r}.")
        return _scores_frame(self, level) if kind == "scores" else _entries_frame(self, level)

    def plot(
        self,
        *,
        scores: Sequence[str] | None = None,
        factors: Sequence[str] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """The scores, and each factor's MI with its best latents, against the step, with bands.

        An evaluation that is not `on_curve` is a point of its own.
        Of layers alone, it draws each factor's MI with all units of each layer.

        Args:
            scores: With these or `factors`, only those panels are drawn.
            ax: Matplotlib axes to draw into, one for each panel.
        """
        from ..drawing.history_figure import plot_history

        if not (panels := history_panels(self, scores, factors)):
            raise InputError("The history holds nothing to plot. Run validation first.")
        return plot_history(panels, ax)

    def _rows(self) -> Rows:
        named = [
            (
                f"{each.step} ({each.stage}) {layer}".strip(),
                own.joint or own.scores if layer else own.scores,
            )
            for each in self
            for layer, own in {"": each, **each.layers}.items()
            if own.scores or not own.layers
        ]
        return score_rows("step", named)

    def __repr__(self) -> str:
        return as_text(self._rows()) if self else "History (empty)"

    def _repr_html_(self) -> str:
        return as_html(self._rows(), f"{len(self)} evaluations")


def _scores_frame(run: History, level: float) -> "DataFrame":
    from pandas import DataFrame

    rows = [
        (*_when(each), name, *value_cells(score, level), layer, " ".join(score.flags))
        for each in run
        for layer, own in {"": each, **each.layers}.items()
        for name, score in (own.scores | (joint_by_key(own) if layer else {})).items()
    ]
    frame = DataFrame(rows, columns=[*WHEN, "score", *VALUE_COLUMNS, "layer", "flags"])
    is_needed = {"layer": any(each.layers for each in run), "flags": any(frame["flags"])}
    return frame.drop(columns=[name for name in is_needed if not is_needed[name]])


def _entries_frame(run: History, level: float) -> "DataFrame":
    from pandas import DataFrame

    columns, rows = ["latent", "factor", *VALUE_COLUMNS, "flags"], []
    for each in run:
        for layer, own in {"": each, **each.layers}.items():
            matrix = own.latent_factor
            entries = matrix.to_frame(level)[columns].to_numpy().tolist() if matrix else []
            for factor, joint in own.joint.items():
                entries.append(["all", factor, *value_cells(joint, level), " ".join(joint.flags)])
            place = *_when(each), layer
            rows += [(*place, *entry) for entry in entries]
    return DataFrame(rows, columns=[*WHEN, "layer", *columns])


def _when(evaluation: Evaluation) -> tuple[int, int, str]:
    return evaluation.step, evaluation.epoch, evaluation.stage
