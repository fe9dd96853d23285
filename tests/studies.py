"""What the suite leaves to `make studies`."""

from itertools import cycle

import pytest


def a_third_in_the_suite(tasks):
    """Of a sweep over tasks. `make studies` runs the others."""
    cases = [task if isinstance(task, tuple) else (task,) for task in tasks]
    marks = cycle([(), pytest.mark.study, pytest.mark.study])
    return [pytest.param(*case, marks=next(marks)) for case in cases]
