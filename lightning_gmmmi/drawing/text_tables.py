"""Rows of text as a plain or an HTML table. Users' names are only ever text."""

import sys
from html import escape

import numpy as np

Rows = list[list[str]]  # the first is the header

IN_ASCII = {"≥": ">=", "±": "+/-"}


def printable(text: str) -> str:
    """As standard output can take it. A pipe on Windows, for one, has no ≥."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, spelt in IN_ASCII.items():
        if not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelt)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def as_text(rows: Rows) -> str:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for label, *cells in rows:
        padded = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        lines.append("  ".join([label.ljust(widths[0]), *padded]).rstrip())
    return "\n".join(lines)


def titled(tables: dict[str, Rows]) -> list[str]:
    return [f"{title}\n{as_text(rows)}" for title, rows in tables.items()]


def _text(cell: str) -> str:
    return escape(cell).replace("$", "<span>$</span>")  # or notebooks would typeset it


def as_paragraph(text: str) -> str:
    return f"<p>{_text(text)}</p>"


def as_html(rows: Rows, caption: str, muted: np.ndarray | None = None) -> str:
    lines = ["<tr>" + "".join(f"<th>{_text(cell)}</th>" for cell in rows[0]) + "</tr>"]
    for i, (label, *cells) in enumerate(rows[1:]):
        styles = [
            ' style="opacity:.5"' if muted is not None and muted[i, j] else ""
            for j in range(len(cells))
        ]
        data = "".join(
            f"<td{style}>{_text(cell)}</td>" for style, cell in zip(styles, cells, strict=True)
        )
        lines.append(f"<tr><th>{_text(label)}</th>{data}</tr>")
    return f"<table><caption>{_text(caption)}</caption>{''.join(lines)}</table>"
