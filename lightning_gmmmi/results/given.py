"""What a result was conditioned on."""

from typing import Any, Final, Literal

OTHER_FACTORS: Final = "other_factors"
MOST_NAMED, LONGEST = 3, 40  # in a title

# The names of the given columns, of which plain MI has none; or all other factors, for each one.
Given = tuple[str, ...] | Literal["other_factors"]


def given_text(given: Given) -> str:
    """Such as "given batch, age", or nothing."""
    if given == OTHER_FACTORS:
        return "given the other factors"
    names = ", ".join(given)
    if len(given) > MOST_NAMED or len(names) > LONGEST:
        names = given[0][:LONGEST] + f" and {len(given) - 1:,} more" * (len(given) > 1)
    return f"given {names}" if given else ""


def given_list(given: Given) -> str:
    """All of it, for a table."""
    return given if isinstance(given, str) else ", ".join(given)


def given_from_json(stored: Any) -> Given:
    return OTHER_FACTORS if stored == OTHER_FACTORS else tuple(stored or ())
