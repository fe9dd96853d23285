"""Rows of text as a LaTeX table. Users' names are only ever text."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from .text_tables import Rows

SPELT = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row it would begin an option
    "*": "{*}",
    "±": r"$\pm$",
    "≥": r"$\geq$",
    "\n": " ",
    "\r": " ",
}
GREEK_CAPITALS = "ΓΔΘΛΞΠΣΥΦΨΩ"  # the others look like Latin letters, and have no command


def as_latex(rows: Rows, bold: Collection[tuple[int, int]], comments: Sequence[str]) -> str:
    """The first row and the last stand apart. `bold` has the row and column of some cells."""
    lines = []
    for i, row in enumerate(rows):
        cells = ["".join(map(_spelt, cell)) for cell in row]
        cells = [rf"\textbf{{{cell}}}" if (i, j) in bold else cell for j, cell in enumerate(cells)]
        lines.append(" & ".join(cells) + r" \\")
    header, *body, footer = lines
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs}.",
            *(f"% {' '.join(comment.split())}" for comment in comments),
            rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}",
            r"\toprule",
            header,
            r"\midrule",
            *body,
            r"\midrule",
            footer,
            r"\bottomrule",
            r"\end{tabular}",
            "",
        ]
    )


def _spelt(character: str) -> str:
    name = unicodedata.name(character, "").replace("LAMDA", "LAMBDA")
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?!OMICRON)(\w+)", name)
    if greek and "α" <= character <= "ω":
        return f"$\\{greek[2].lower()}$"
    if greek and character in GREEK_CAPITALS:
        return f"$\\{greek[2].capitalize()}$"
    return SPELT.get(character, character)
