"""The explorer: one HTML file with its data, its scripts and Plotly inside."""

import json
import re
from importlib.resources import files
from typing import Any

# Each after those that it imports.
SCRIPTS = (
    "dom",
    "data",
    "mixture",
    "charts",
    "heatmap",
    "examples",
    "entry",
    "depth",
    "overview",
    "sweep",
    "main",
)


def explorer_page(data: dict[str, Any]) -> str:
    """`data` is laid out as explorer/data.js reads it."""
    folder = files(__package__) / "explorer"
    modules = "\n".join((folder / f"{name}.js").read_text("utf-8") for name in SCRIPTS)
    parts = {
        "style": (folder / "style.css").read_text("utf-8"),
        # No name may end the element that holds it.
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        "plotly": (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        # A page in one file cannot import, so the modules share one scope.
        "script": re.sub(r"(?ms)^import .*?;$|^export ", "", modules),
    }
    template = (folder / "page.html").read_text("utf-8")
    return re.sub(r"/\* (\w+) \*/", lambda slot: parts[slot[1]], template)
