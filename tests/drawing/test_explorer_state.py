"""The explorer's one state: whatever is done, the numbers are those of the view that it names."""

import re

import numpy as np
import pytest
from explorer_pages import DESKTOP, KIND, PHONE, SIZE, entry, report, tracker_in
from playwright.sync_api import expect

from lightning_gmmmi import GMMMIConfig, load_history

# Each run's steps, its layers with their widths, and its unit.
RUNS = {
    "long": ((0, 10, 20, 20), {"early": 20, "late & #1": 3}, "nat"),
    "short β=%20": ((0, 10), {"early": 18, "other": 4}, "bit"),
}
ON_SHOW = """() => {
  const all = (selector) => [...document.querySelectorAll(selector)];
  const value = (id) => document.getElementById(id).value;
  const text = (id) => document.getElementById(id).textContent;
  return {
    run: value("run"), layer: value("layer"), index: Number(value("slider")), step: text("step"),
    search: value("search"), order: value("order"), name: text("entry-name"),
    value: text("entry-value"), title: all("#latent_factor h2")[0].textContent,
    cells: all(".heatmap button").map((each) => [{ ...each.dataset }, each.textContent]),
    scores: all("#scores tbody tr").map((row) => [row.querySelector("span"), row.lastChild])
      .map((pair) => pair.map((each) => each.textContent)),
    best: all("#factor-table button")
      .map((each) => [JSON.parse(each.dataset.key)[1], each.textContent]),
    curve: document.getElementById("entry-curve").data.at(-1).y,
    depth: document.getElementById("depth-plot").data[1].y,
  };
}"""


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Their folders, and their histories by name. No two evaluations have the same numbers."""
    rng, parent = np.random.default_rng(0), tmp_path_factory.mktemp("runs")
    size, kind = rng.normal(size=200), rng.integers(3, size=200)
    for name, (steps, widths, unit) in RUNS.items():
        config = GMMMIConfig(max_fits=0, unit=unit)
        with tracker_in(parent / name, layers="auto", joint=False, config=config) as tracker:
            for step in steps:
                layers = {
                    layer: np.c_[size, kind] @ rng.normal(size=(2, n)) + rng.normal(size=(200, n))
                    for layer, n in widths.items()
                }
                tracker.update(layers, {SIZE: size, KIND: kind})
                tracker.evaluate(step)
    return [parent / name for name in RUNS], {name: load_history(parent / name) for name in RUNS}


def assert_tells(text, estimate):
    """To within the last decimal that it has."""
    mean, std = re.search(r"([\d.]+) ?± ([\d.]+)", text).groups()
    rounding = 0.51 * 10 ** -len(mean.partition(".")[2])
    assert [float(mean), float(std)] == pytest.approx([estimate.mean, estimate.std], abs=rounding)


def checked_view(page, histories):
    """What is on show, once it is found equal to what is stored under the names that it has."""
    shown = page.evaluate(ON_SHOW)
    history = histories[shown["run"]]
    whole = history[shown["index"]]
    stored, unit = whole.layers[shown["layer"]], whole.config.unit
    matrix = stored.latent_factor
    assert shown["step"].startswith(f"step {whole.step},")
    assert shown["title"].endswith(f"in {unit})")
    assert shown["cells"] or shown["search"]
    for keys, text in shown["cells"] + shown["best"]:
        assert_tells(text, matrix[keys["row"], keys["column"]])
    assert [name for name, _ in shown["scores"]] == list(stored.scores)
    for name, text in shown["scores"]:
        assert_tells(text, stored.scores[name])
    best = [layer.latent_factor.mean[:, 0].max() for layer in whole.layers.values()]
    assert shown["depth"] == pytest.approx(best)
    key = tuple(shown["name"].split(" and "))
    if key[0] in matrix.latent_names:
        assert_tells(shown["value"], matrix[key])
        curve = [each.layers[shown["layer"]].latent_factor[key].mean for each in history]
        assert shown["curve"] == pytest.approx(curve, abs=1e-6)
    else:
        assert (shown["value"], shown["curve"]) == ("Not in this layer and step", [])
    return shown


def travel(page, steps):
    """Through the history, and until the page has heard of it."""
    page.evaluate(
        """(steps) => new Promise((done) => {
          addEventListener("popstate", () => done(), { once: true });
          history.go(steps);
        })""",
        steps,
    )


def change_at_random(page, rng):
    part = rng.choice(["run", "layer", "slider", "slider", "entry", "entry", "order", "search"])
    control = page.locator(".heatmap button" if part == "entry" else f"#{part}")
    if not control.first.is_visible():
        return
    if part == "entry":
        control.nth(int(rng.integers(control.count()))).click()
    elif part == "slider":
        control.fill(str(rng.integers(int(control.get_attribute("max")) + 1)))
    elif part == "search":
        control.fill(rng.choice(["", "z1", "z2 z17", "nothing"]))
    else:
        control.select_option(index=int(rng.integers(control.locator("option").count())))


@pytest.mark.study(n_seeds=10)
def test_after_any_steps_the_numbers_are_those_of_the_view_that_is_named(browser, runs, seeds):
    folders, histories = runs
    for seed in seeds:
        rng, seen, n_returns = np.random.default_rng(seed), {}, 0
        with report(browser, *folders, width=(DESKTOP, PHONE)[seed % 2]) as page:
            for _ in range(60):
                shown, address = checked_view(page, histories), page.evaluate("location.href")
                assert seen.setdefault(address, shown) == shown
                action = rng.choice(
                    ["change", "Back", "Forward", "reload"], p=[0.56, 0.24, 0.17, 0.03]
                )
                if action == "change":
                    change_at_random(page, rng)
                elif action == "reload":
                    page.reload()
                elif page.evaluate(f"navigation.canGo{action}"):
                    travel(page, -1 if action == "Back" else 1)
                    n_returns += 1
        assert (len(seen) > 10, n_returns > 5) == (True, True)


def test_a_change_keeps_the_other_parts_and_back_undoes_it(browser, runs):
    folders, histories = runs
    with report(browser, *folders, at="#layer=early&step=0") as page:
        page.locator("#search").press_sequentially("z2")
        entry(page, "z2", 1).click()
        views = [checked_view(page, histories)]
        for part, value, change in (
            ("index", 1, lambda: page.locator("#slider").fill("1")),
            ("run", "short β=%20", lambda: page.locator("#run").select_option(index=1)),
            ("layer", "other", lambda: page.locator("#layer").select_option("other")),
        ):
            change()
            views.append(checked_view(page, histories))
            named = ("run", "layer", "index", "name", "search")
            expected = {key: views[-2][key] for key in named} | {part: value}
            assert {key: views[-1][key] for key in named} == expected
        for earlier in reversed(views[:-1]):
            travel(page, -1)
            assert checked_view(page, histories) == earlier
        travel(page, -2)  # the click, and all of the typing
        expect(page.locator("#search")).to_have_value("")


def test_a_link_a_reload_and_a_return_give_the_same_view(browser, runs):
    folders, histories = runs
    with report(browser, *folders, at="#layer=early") as page:
        page.locator("#order").select_option(label=f"Most of {KIND} first")
        page.locator("#run").select_option(index=1)
        page.locator("#slider").fill("0")
        page.locator(".heatmap button").last.click()
        shown, link = checked_view(page, histories), page.evaluate("location.href")
        page.reload()
        assert checked_view(page, histories) == shown
        page.goto("about:blank")
        page.go_back()
        assert checked_view(page, histories) == shown
        with browser.new_page() as other:
            other.goto(link)
            assert checked_view(other, histories) == shown


def test_what_a_run_lacks_is_said_and_comes_back(browser, runs):
    folders, histories = runs
    with report(browser, *folders) as page:
        first = checked_view(page, histories)
        page.locator("#run").select_option(index=1)
        assert checked_view(page, histories)["index"] == 1
        said = "This run has no layer late & #1. This run has no step 20."
        expect(page.locator("#substitutes")).to_contain_text(said[:-1])
        page.locator("#run").select_option(index=0)
        assert checked_view(page, histories) == first
        page.goto(page.url.partition("#")[0] + "#run=gone&step=x&kind=sample&order=%&row")
        expect(page.locator("#substitutes")).to_contain_text("There is no run gone.")
        assert checked_view(page, histories) == first


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_the_page_stays_put(browser, runs, width):
    with report(browser, *runs[0], width=width, at="#layer=early") as page:
        cell = page.locator(".heatmap button").nth(20)
        cell.evaluate("each => each.scrollIntoView({ block: 'center' })")
        top = cell.bounding_box()["y"]
        assert page.evaluate("scrollY") > 100
        cell.click()
        expect(cell).to_have_attribute("aria-pressed", "true")
        expect(cell).to_be_focused()
        assert cell.bounding_box()["y"] == top
        expect(page.locator("#to-entry" if width == PHONE else "#entry-value")).to_be_in_viewport()
        page.set_viewport_size({"width": width + 10, "height": 800})
        page.wait_for_function(
            "() => (plot => plot.layout.width === plot.clientWidth)"
            "(document.getElementById('depth-plot'))"
        )
        assert cell.bounding_box()["y"] == pytest.approx(top, abs=1)
