"""Sums whose terms cancel.

A straight-through estimator (Bengio et al. 2013) computes z + (q - z), to pass gradients around a
quantiser. That is q but for a rounding error, and the error would leak z into a rank statistic.
"""

from .graph import Step, Value

Terms = dict[Value, int]  # each with its coefficient


class Sums:
    def __init__(self) -> None:
        self._terms: dict[Value, Terms] = {}
        self._by_terms: dict[frozenset[tuple[Value, int]], Value] = {}

    def terms_of(self, step: Step) -> Terms | None:
        """None unless it adds or subtracts two tensors of one shape."""
        if step.name not in ("add", "sub") or step.kwargs.get("alpha", 1) != 1:
            return None
        left, right = step.args[:2]
        if not (isinstance(left, Value) and isinstance(right, Value) and left.shape == right.shape):
            return None
        sign = 1 if step.name == "add" else -1
        terms = dict(self._terms.get(left, {left: 1}))
        for term, coefficient in self._terms.get(right, {right: 1}).items():
            terms[term] = terms.get(term, 0) + sign * coefficient
        return terms

    def simplified(self, terms: Terms) -> Value | None:
        """The earlier value that is left once some terms have cancelled."""
        left = _not_cancelled(terms)
        if len(left) == len(terms):
            return None
        if list(left.values()) == [1]:
            return next(iter(left))
        return self._by_terms.get(frozenset(left.items()))

    def note(self, value: Value, terms: Terms) -> None:
        self._terms[value] = left = _not_cancelled(terms)
        self._by_terms.setdefault(frozenset(left.items()), value)


def _not_cancelled(terms: Terms) -> Terms:
    return {term: coefficient for term, coefficient in terms.items() if coefficient}
