"""What a model's loss does when a factor is erased from a layer, and what that shows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

from ..drawing.band import Panel
from ..drawing.text_tables import Rows, as_html, as_paragraph, printable, titled
from ..significance import critical_z
from .estimate import (
    VALUE_COLUMNS,
    Difference,
    MIEstimate,
    estimate_text,
    value_cells,
    warning_flags,
)
from .given import given_text
from .names import chosen, position_of
from .panels import band_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Verdict = Literal["used", "misleading", "not needed", "undecided", "not found"]
MEANINGS: dict[Verdict, str] = {
    "used": "The layer holds the factor, and the loss rises without it.",
    "misleading": "The layer holds the factor, and the loss falls without it.",
    "not needed": "The layer holds the factor, but erasing it there does no harm that shows.",
    "undecided": "The loss stays, but much of the factor stays too, so the model may still use it.",
    "not found": "Too little of the factor was found in the layer to put any rise down to it.",
}
LIKE_CONTROL = ", but no more than the control"
ERASED_ENOUGH = 0.1  # the share of its MI that may remain of a factor that is called not needed


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reliance(Difference):
    """The mean rise of the loss, when one factor is erased from one layer.

    `control` is the rise from erasing a shuffled label, in as many directions: `n_directions`.
    `held` is the MI of all units with the factor, and `remaining` the same after erasing. Both
    are given the factors that were kept.
    """

    control: Difference
    held: MIEstimate
    remaining: MIEstimate
    n_directions: int

    @property
    def verdict(self) -> Verdict:
        """Which case holds. A rise counts if its 95% interval leaves 0 out."""
        low, high = self.interval()
        if self.held.mean <= critical_z() * self.held.std:
            return "not found"
        if low > 0 or high < 0:
            return "used" if low > 0 else "misleading"
        is_gone = self.n_directions and self.remaining.mean <= ERASED_ENOUGH * self.held.mean
        return "not needed" if is_gone else "undecided"

    @property
    def _is_like_control(self) -> bool:
        return self.verdict == "used" and (self - self.control).interval()[0] <= 0

    @property
    def _words(self) -> str:
        return self.verdict + LIKE_CONTROL * self._is_like_control

    def __repr__(self) -> str:
        held, remaining = map(estimate_text, (self.held, self.remaining))
        given = f", {given_text(self.held.given)}" if self.held.given else ""
        return printable(
            f"Reliance({estimate_text(self)}, control {estimate_text(self.control)}; MI {held} "
            f"before and {remaining} {self.held.unit} after{given})\n"
            f"{self._words.capitalize()}. {MEANINGS[self.verdict]}"
        )


class RelianceTable(Mapping[str, Mapping[str, Reliance]]):
    """What `measure_reliance` gives. `table[layer][factor]` is a `Reliance`.

    Attributes:
        loss: The mean loss of the model as it is.
    """

    def __init__(
        self, entries: Mapping[str, Mapping[str, Reliance]], loss: float, is_pooled: bool
    ) -> None:
        self._entries, self.loss, self._is_pooled = entries, loss, is_pooled

    def __getitem__(self, layer: str) -> Mapping[str, Reliance]:
        names = list(self._entries)
        return self._entries[names[position_of(layer, names, "layer", KeyError)]]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def _factors(self) -> list[str]:
        return list(next(iter(self.values())))

    @property
    def _all(self) -> list[Reliance]:
        return [each for by_factor in self.values() for each in by_factor.values()]

    def to_frame(self, level: float = 0.95) -> "DataFrame":
        """A row for each layer and factor: the rise, its verdict, and what that rests on."""
        from pandas import DataFrame

        beside = "control", "held", "remaining"
        rows = []
        for layer, by_factor in self.items():
            for factor, each in by_factor.items():
                others = [getattr(each, name) for name in beside]
                numbers = [number for other in others for number in (other.mean, other.std)]
                rise = *value_cells(each, level), " ".join(each.flags)
                rows.append((layer, factor, each.verdict, *rise, *numbers))
        of_others = [name + ending for name in beside for ending in ("", "_std")]
        columns = ["layer", "factor", "verdict", *VALUE_COLUMNS, "flags", *of_others]
        return DataFrame(rows, columns=columns)

    def plot(self, *, factors: Sequence[str] | None = None, ax: Any = None) -> "Figure":
        """How much of each factor is held, and below that how much it is used, by layer.

        Of a single layer, the factors stand side by side in one pair of panels.

        Args:
            factors: Only these.
            ax: Matplotlib axes to draw into: two rows, with a column for each pair of panels.
        """
        from ..drawing.reliance_figure import plot_reliance

        names = chosen(factors or self._factors, self._factors, "factor")
        if len(self) == 1:
            ((layer, own),) = self.items()
            return plot_reliance(names, [_panels(layer, [own[n] for n in names])], False, ax)
        by_factor = {name: [each[name] for each in self.values()] for name in names}
        return plot_reliance(list(self), [_panels(*each) for each in by_factor.items()], True, ax)

    def _tables(self) -> dict[str, Rows]:
        tables = {}
        for factor in self._factors:
            entries = {layer: each[factor] for layer, each in self.items()}
            held = next(iter(entries.values())).held
            kept = f", keeping {', '.join(held.given)}" if held.given else ""
            header = [
                "layer",
                "rise of the loss",
                "control",
                f"held ({held.unit})",
                "remaining",
                "",
            ]
            body = [
                [layer, *map(estimate_text, (e, e.control, e.held, e.remaining)), e._words]
                for layer, e in entries.items()
            ]
            tables[f"Erasing {factor}{kept}"] = [header, *body]
        return tables

    def _notes(self) -> list[str]:
        verdicts = {each.verdict for each in self._all}
        notes = [f"The loss is {self.loss:.4g} with nothing erased."]
        notes += [f"{name}: {text}" for name, text in MEANINGS.items() if name in verdicts]
        if any(each._is_like_control for each in self._all):
            notes.append(
                "Erasing takes whole directions. Where the control is as high, the rise may be "
                "that of whatever else lies along them."
            )
        if self._is_pooled and verdicts - {"used", "misleading"}:
            notes.append(
                "Layers with positions were read as one row for each input. The pattern of their "
                "positions may hold more of a factor, and keep it."
            )
        estimates = (own for each in self._all for own in (each, each.held, each.remaining))
        if flags := sorted({flag for each in estimates for flag in warning_flags(each)}):
            notes.append(f"* flagged: {', '.join(flags)}")
        return notes

    def __repr__(self) -> str:
        return printable("\n\n".join([*titled(self._tables()), "\n".join(self._notes())]))

    def _repr_html_(self) -> str:
        tables = (as_html(rows, title) for title, rows in self._tables().items())
        return "".join([*tables, *map(as_paragraph, self._notes())])


def _panels(title: str, entries: list[Reliance]) -> tuple[Panel, Panel]:
    """Of the MI, and of the loss."""
    places = range(len(entries))
    held = band_of("held", 0, places, [each.held for each in entries])
    remaining = band_of("remaining after erasing", 0, places, [e.remaining for e in entries])
    rise = band_of("erasing the factor", 3, places, entries)
    control = band_of("erasing a shuffled label", None, places, [e.control for e in entries])
    bands = [held, replace(remaining, is_dashed=True), rise, replace(control, is_dashed=True)]
    return (
        Panel(title, bands[:2], quantity=f"held: MI ({entries[0].held.unit})"),
        Panel("", bands[2:], quantity="used: rise of the loss"),
    )
