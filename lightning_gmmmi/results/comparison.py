"""Settings side by side, each over its seeds, and the ways to show them."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ..drawing.latex import as_latex
from ..drawing.text_tables import Rows, as_html, as_text, printable
from ..errors import InputError
from .comparison_panels import sweep_of
from .estimate import VALUE_COLUMNS, Estimate, estimate_text, value_cells, warning_flags
from .names import check_some_chosen, chosen, names_of_all
from .over_seeds import SeedEstimate
from .quantities import direction_of, factor_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Names = Sequence[str] | None


class Comparison(Mapping[Any, dict[str, SeedEstimate]]):
    """What `compare_runs` gives. `table[4]["mig"]` is a mean over seeds, and two have a difference.

    Its keys are the settings. Each has its scores, "active_latents", "joint/<factor>" and, of
    layers, "layers/<layer>/joint/<factor>".

    Attributes:
        by: The hyperparameters that tell the settings apart; none if you named the settings.
        at: "last", or the score by which each run's step was chosen.
        runs: The log folders that count for each setting.
    """

    def __init__(
        self,
        estimates: Mapping[Hashable, dict[str, SeedEstimate]],
        *,
        by: tuple[str, ...],
        at: str,
        runs: Mapping[Hashable, list[Path]],
        entropy: Mapping[str, float],
        notes: Sequence[str],
    ) -> None:
        self._estimates, self._entropy, self._notes = estimates, entropy, notes
        self.by, self.at, self.runs = by, at, runs

    def __getitem__(self, setting: Any) -> dict[str, SeedEstimate]:
        if setting not in self._estimates:
            raise KeyError(f"There is no setting {setting!r}. They are {list(self)}.")
        return self._estimates[setting]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def to_frame(
        self, level: float = 0.95, *, kind: Literal["means", "differences"] = "means"
    ) -> "DataFrame":
        """A row for each setting and score: setting, score, mean, std, low, high, n_seeds, flags.

        "differences" has a row for each two settings, as `setting` less `other`, with `paired` in
        place of `n_seeds`.
        """
        from pandas import DataFrame

        def value(each: Estimate, more: object) -> tuple[object, ...]:
            return *value_cells(each, level), more, " ".join(each.flags)

        if kind == "means":
            means = [
                (setting, name, *value(each, each.n_seeds))
                for setting, own in self.items()
                for name, each in own.items()
            ]
            return DataFrame(
                means, columns=["setting", "score", *VALUE_COLUMNS, "n_seeds", "flags"]
            )
        if kind != "differences":
            raise InputError(f"kind must be 'means' or 'differences', not {kind!r}.")
        rows = []
        for other, setting in combinations(self, 2):
            for name in filter(self[other].__contains__, self[setting]):
                difference = self[setting][name] - self[other][name]
                rows.append((setting, other, name, *value(difference, difference.paired)))
        return DataFrame(
            rows, columns=["setting", "other", "score", *VALUE_COLUMNS, "paired", "flags"]
        )

    def to_latex(self, *, scores: Names = None, factors: Names = None) -> str:
        """A `tabular` for the booktabs package, in which a setting that is surely best is bold.

        Args:
            scores: With these or `factors`, it has only those rows.
        """
        names = names_in(self, scores, factors)
        bold = {
            (row, 1 + list(self).index(setting))
            for row, name in enumerate(names, 1)
            for setting in surely_best(self, name)
        }
        rows = [row[:-1] for row in table_rows(self, names)]
        return as_latex(rows, bold, [*notes_of(self, names), "Bold: surely the best."])

    def plot(self, *, scores: Names = None, factors: Names = None, ax: Any = None) -> "Figure":
        """Each score, and each factor's `joint`, against the setting, with 95% intervals.

        Args:
            scores: With these or `factors`, only those panels are drawn.
            ax: Matplotlib axes to draw into, one for each panel.
        """
        from ..drawing.sweep_figure import plot_sweep

        names, labels = names_in(self, scores, factors), list(map(label_of, self))
        return plot_sweep(sweep_of(self, names, labels, ", ".join(self.by), self._entropy), ax)

    def __repr__(self) -> str:
        names = names_in(self)
        parts = [title_of(self), as_text(table_rows(self, names)), *notes_of(self, names)]
        return printable("\n".join(parts))

    def _repr_html_(self) -> str:
        names = names_in(self)
        return as_html(table_rows(self, names), " ".join([title_of(self), *notes_of(self, names)]))


def label_of(setting: object) -> str:
    if isinstance(setting, tuple):
        return ", ".join(map(label_of, setting))
    if isinstance(setting, float) and math.isclose(float(short := f"{setting:g}"), setting):
        return short
    return str(setting)


def heading_of(by: Sequence[str], setting: Any) -> str:
    """Such as "beta=4"."""
    values = setting if len(by) > 1 else [setting]
    named = (f"{name}={label_of(value)}" for name, value in zip(by, values, strict=False))
    return ", ".join(named) or label_of(setting)


def title_of(table: Comparison) -> str:
    when = "last step" if table.at == "last" else f"step with the best {table.at}"
    return f"Means over seeds, at each run's {when}."


def names_in(table: Comparison, scores: Names = None, factors: Names = None) -> list[str]:
    """With neither `scores` nor `factors`, all."""
    names = names_of_all(table.values())
    if scores is None and factors is None:
        return names
    check_some_chosen(scores, factors)
    all_factors = list(dict.fromkeys(filter(None, map(factor_of, names))))
    picked = chosen(scores or (), names, "score")
    for factor in chosen(factors or (), all_factors, "factor"):
        picked += [name for name in names if factor_of(name) == factor]
    return picked


def surely_best(table: Comparison, name: str) -> list[Any]:
    """The setting, if there is one, whose difference from each other one excludes 0 at 95%."""
    own = {setting: each[name] for setting, each in table.items() if name in each}
    if not (sign := direction_of(name)) or len(own) < 2:
        return []
    best = max(own, key=lambda setting: sign * own[setting].mean)
    leads = ((own[best] - each).interval() for setting, each in own.items() if setting != best)
    return [best] if all(low > 0 or high < 0 for low, high in leads) else []


def table_rows(table: Comparison, names: Sequence[str]) -> Rows:
    rows = [["", *(heading_of(table.by, setting) for setting in table), "surely best"]]
    for name in names:
        best = [heading_of(table.by, setting) for setting in surely_best(table, name)]
        verdict = (best or ["none"])[0] if direction_of(name) and len(table) > 1 else ""
        rows.append([name, *(estimate_text(own.get(name)) for own in table.values()), verdict])
    return [*rows, ["seeds", *(str(len(runs)) for runs in table.runs.values()), ""]]


def notes_of(table: Comparison, names: Sequence[str]) -> list[str]:
    shown = [own[name] for own in table.values() for name in names if name in own]
    notes = [
        "± is one standard error. With few seeds, a 95% interval is far wider than twice that."
    ]
    notes += [f"MI is in {unit}." for unit in {each.unit for each in shown} if unit]
    if flags := sorted({flag for each in shown for flag in warning_flags(each)}):
        notes.append(f"* flagged: {', '.join(flags)}.")
    return [*notes, *table._notes]
