"""The factors of the kept rows, as the variables of an evaluation."""

from dataclasses import dataclass

import numpy as np

from ...array_types import Indices
from ...columns.inputs import as_factors, as_variables, categorical_wishes
from ...columns.kinds import has_ignored, looks_categorical
from ...columns.limits import FEW_LEVELS
from ...columns.markers import check_missing, markers_of, without_markers
from ...columns.variables import Variables
from ...errors import OnceWarner
from ..options import RowOptions
from .class_names import names_by_factor, with_class_names
from .factors import FactorLayout, with_one_hot_merged


@dataclass(frozen=True)
class NamedFactors:
    columns: dict[str, np.ndarray]
    wishes: dict[str, bool | None]  # whether each is categorical, where the user has said
    remarks: dict[str, str]
    class_names: dict[str, dict[float, str]]

    @classmethod
    def of(
        cls, columns: list[np.ndarray], layout: FactorLayout, options: RowOptions
    ) -> "NamedFactors":
        """Options that speak of single columns keep a one-hot array apart."""
        by_default = options.categorical is True or isinstance(options.categorical, str)
        originals = columns
        if by_default and len(options.factor_names or ()) != len(columns):
            columns, layout = with_one_hot_merged(columns, layout)
        names = layout.column_names(options.factor_names)
        kinds = categorical_wishes(options.categorical, names) if names else []
        named, wishes = dict(zip(names, columns, strict=True)), dict(zip(names, kinds, strict=True))
        class_names = names_by_factor(options.class_names, names)
        wishes |= dict.fromkeys(class_names, True)
        of_classes = (names[sum(layout.widths[:index])] for index in layout.classes)
        wishes |= {name: True for name in of_classes if wishes[name] is None}
        known = set(map(id, originals))
        remarks = {name: "one-hot" for name, column in named.items() if id(column) not in known}
        check_missing(options.missing, names)
        for name in names:
            markers = markers_of(options.missing, name) or []
            markers += [n for n, label in class_names.get(name, {}).items() if label in markers]
            column = named[name] = without_markers(named[name], markers)
            if wishes[name] is not False and has_ignored(column):
                named[name] = np.where(column < 0, np.nan, column)
                remarks[name] = "without -100"
        return cls(named, wishes, remarks, class_names)

    def check(self) -> None:
        """Raise on the first batch what all rows would raise."""
        for name, column in self.columns.items():
            few, may_be_labels = {name: column[:FEW_LEVELS]}, self.wishes[name] is not False
            as_variables(few, "factors", prefix="f", categorical=may_be_labels)

    def likely_kinds(self) -> dict[str, bool]:
        """Whether each is categorical, as far as one batch tells."""
        return {
            name: _has_classes(column) if self.wishes[name] is None else bool(self.wishes[name])
            for name, column in self.columns.items()
        }

    def variables(
        self, options: RowOptions, warn_once: OnceWarner, groups: Indices | None
    ) -> Variables | None:
        kept = {}
        for name, column in self.columns.items():
            if _is_text(column) and FEW_LEVELS < len(column) == len(set(column.tolist())):
                warn_once(
                    f"ids {name}",
                    f"Every label of {name!r} is different, as ids and file names are, so it is "
                    "left out. Pass factors= to pick the factors.",
                )
            else:
                kept[name] = column
        if not kept:
            return None
        categorical = [name for name in kept if self.wishes[name]]
        if isinstance(options.categorical, str):
            found = as_factors(kept, None, "auto", options.config, groups)
            if set(categorical) <= found.class_names.keys():
                return with_class_names(found, kept, self.class_names)
            categorical += found.class_names
        found = as_factors(kept, None, categorical, options.config, groups)
        return with_class_names(found, kept, self.class_names)


def _is_text(column: np.ndarray) -> bool:
    return len(column) > 0 and isinstance(column[0], str)


def _has_classes(column: np.ndarray) -> bool:
    if column.dtype.kind not in "iuf":
        return True
    levels, counts = np.unique(column[np.isfinite(column)], return_counts=True)
    return not len(levels) or looks_categorical(levels, counts, more_to_come=True)
