"""The results that stay in memory: all of a small run, and the last used of a long one."""

from collections import OrderedDict

from ...results.archive import unpack_evaluation
from ...results.evaluation import Evaluation
from .entry import Entry

MOST_BYTES = 2**23  # as files; in memory they take about three times as much


class RecentResults:
    def __init__(self) -> None:
        self._kept: OrderedDict[Entry, tuple[Evaluation, int]] = OrderedDict()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return RecentResults, ()

    def keep(self, entry: Entry, evaluation: Evaluation, size: int) -> None:
        self._kept[entry] = evaluation, size
        total = sum(size for _, size in self._kept.values())
        while total > MOST_BYTES and len(self._kept) > 1:
            _, (_, freed) = self._kept.popitem(last=False)
            total -= freed

    def read(self, entry: Entry) -> Evaluation:
        if entry not in self._kept:
            packed = entry.result()
            self.keep(entry, unpack_evaluation(packed, entry.name), len(packed))
        self._kept.move_to_end(entry)
        return self._kept[entry][0]
