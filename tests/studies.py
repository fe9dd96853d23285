"""What the suite leaves to `make studies`."""

from itertools import cycle

import pytest


def noise_of_one_seed(estimates):
    """One seed alone may also be off by its error bar. The mean over a study's seeds may not."""
    return 2 * estimates[0].std if len(estimates) == 1 else 0


def a_third_in_the_suite(tasks):
    """Of a sweep over tasks. `make studies` runs the others."""
    cases = [task if isinstance(task, tuple) else (task,) for task in tasks]
    marks = cycle([(), pytest.mark.study, pytest.mark.study])
    return [pytest.param(*case, marks=next(marks)) for case in cases]
