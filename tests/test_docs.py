import ast
import doctest
import inspect
import re
from dataclasses import asdict

import numpy as np
import pytest
import torch
import toys
from toys import PAGES

import lightning_gmmmi
from lightning_gmmmi import GMMMIConfig, LatentMICallback, evaluate_model

REFERENCE = (toys.ROOT / "docs" / "reference.md").read_text("utf-8")
FUNCTIONS = [name for name in lightning_gmmmi.__all__ if name.islower()]


@pytest.mark.parametrize("name", [*FUNCTIONS, "GMMMIConfig", "LatentMICallback", "LatentMITracker"])
def test_a_public_docstring_has_the_arguments_the_result_and_an_example_that_runs(name):
    public = {each: getattr(lightning_gmmmi, each) for each in lightning_gmmmi.__all__}
    text = public[name].__doc__
    described = text + LatentMICallback.__doc__ * (name in ("LatentMITracker", "evaluate_model"))
    described += (LatentMICallback.__doc__ + evaluate_model.__doc__) * (
        name in ("collect_activations", "measure_reliance")
    )
    assert [
        arg for arg in inspect.signature(public[name]).parameters if f" {arg}: " not in described
    ] == []
    assert "Returns:" in text or name not in FUNCTIONS
    example = doctest.DocTestParser().get_doctest(
        text, public | {"np": np, "torch": torch}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert (failed, attempted > 0) == (0, True)


def test_the_tests_that_comments_name_exist():
    def names(folder, pattern):
        texts = (path.read_text("utf-8") for path in (toys.ROOT / folder).rglob("*.py"))
        return {name for text in texts for name in re.findall(pattern, text)}

    named = names("lightning_gmmmi", r"\btest_\w+_\w+")
    assert len(named) > 10
    assert named - names("tests", r"def (test_\w+)") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_index_lists_every_page():
    index = (toys.ROOT / "docs" / "README.md").read_text("utf-8")
    unlisted = [page.name for page in toys.ROOT.glob("docs/*.md") if f"({page.name})" not in index]
    assert unlisted == ["README.md"]


def test_the_reference_has_every_public_name_and_option():
    assert all(
        getattr(lightning_gmmmi, name) and name in REFERENCE for name in lightning_gmmmi.__all__
    )
    assert all(f"`{name}`" in REFERENCE for name in inspect.signature(LatentMICallback).parameters)
    section = REFERENCE.split("## GMMMIConfig")[1].split("## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \| `(.*?)` \|", section, re.MULTILINE)
    for column, config in ((1, GMMMIConfig()), (2, GMMMIConfig.paper())):
        assert {row[0]: ast.literal_eval(row[column]) for row in rows} == asdict(config)
