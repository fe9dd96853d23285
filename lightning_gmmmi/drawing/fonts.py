"""Fonts for users' names. Matplotlib's own has no Chinese, Japanese or Korean, for example."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager


@cache
def family_with(character: str) -> str | None:
    """The usual font if it has the character, or else any installed one that does."""
    usual = font_manager.FontProperties()
    if _has(font_manager.findfont(usual), character):
        return usual.get_family()[0]
    fonts = sorted(
        font_manager.fontManager.ttflist, key=lambda each: (each.weight != 400, each.name)
    )
    # Matplotlib's font of last resort has a box for every character.
    real = (each for each in fonts if not each.name.startswith("Last Resort"))
    return next((each.name for each in real if _has(each.fname, character)), None)


def _has(path: str, character: str) -> bool:
    with suppress(OSError, RuntimeError):  # a font that has been removed, or cannot be scaled
        return bool(font_manager.get_font(path).get_char_index(ord(character)))
    return False
