import ast
import inspect
import re
from dataclasses import asdict

import pytest
import toys

import lightning_gmmmi
from lightning_gmmmi import GMMMIConfig, LatentMICallback

PAGES = [toys.ROOT / "README.md", *sorted((toys.ROOT / "docs").glob("*.md"))]
REFERENCE = (toys.ROOT / "docs" / "reference.md").read_text("utf-8")


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [page.name for page in PAGES if examples(page)])
def test_the_examples_of_a_page_run_in_order(name, monkeypatch, capsys):
    from distributed import LocalCluster

    (page,) = (page for page in PAGES if page.name == name)
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **toys.ON_LOOPBACK) as cluster:
        monkeypatch.setenv("SCHEDULER", cluster.scheduler_address)
        exec("\n".join(examples(page)), {"__name__": "example"})
    assert "±" in capsys.readouterr().out


def test_the_recipe_for_several_processes_runs_as_a_script():
    model, *_, recipe = examples(toys.ROOT / "docs" / "callback.md")
    assert "Latent-factor MI" in toys.run_script(model + recipe, env=toys.GLOO_ON_LOOPBACK)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_reference_has_every_public_name_and_option():
    assert all(
        getattr(lightning_gmmmi, name) and name in REFERENCE for name in lightning_gmmmi.__all__
    )
    assert all(f"`{name}`" in REFERENCE for name in inspect.signature(LatentMICallback).parameters)
    section = REFERENCE.split("## GMMMIConfig")[1].split("## ")[0]
    rows = re.findall(r"^\| `(\w+)` \| `(.*?)` \| `(.*?)` \|", section, re.MULTILINE)
    for column, config in ((1, GMMMIConfig()), (2, GMMMIConfig.paper())):
        assert {row[0]: ast.literal_eval(row[column]) for row in rows} == asdict(config)
