"""The explorer: one HTML file with its data, its scripts and Plotly inside."""

import json
import re
from graphlib import TopologicalSorter
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any


def explorer_page(data: dict[str, Any]) -> str:
    """`data` is laid out as explorer/data.js reads it."""
    folder = files(__package__) / "explorer"
    text = json.dumps(data, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    parts = {
        "style": (folder / "style.css").read_text("utf-8"),
        "data": text.replace("<", "\\u003c"),  # no name may end the element that holds it
        "plotly": (files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        "script": _as_one_script(folder),
    }
    template = (folder / "page.html").read_text("utf-8")
    return re.sub(r"/\* (\w+) \*/", lambda slot: parts[slot[1]], template)


def _as_one_script(folder: Traversable) -> str:
    """A page in one file cannot import, so its modules share one scope, each after its imports."""
    scripts = (each for each in folder.iterdir() if each.name.endswith(".js"))
    modules = dict(sorted((each.name, each.read_text("utf-8")) for each in scripts))
    imports = {name: re.findall(r'from "\./(.*?)";', text) for name, text in modules.items()}
    in_order = "\n".join(modules[name] for name in TopologicalSorter(imports).static_order())
    return re.sub(r"(?ms)^import .*?;$|^export ", "", in_order)
