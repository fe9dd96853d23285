"""The explorer page, driven in headless Chromium."""

import re
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import toys
import yaml
from playwright.sync_api import expect, sync_playwright
from pytorch_lightning.loggers import CSVLogger

from lightning_gmmmi import GMMMIConfig, LatentMITracker, compare_runs, evaluate_model, load_history
from lightning_gmmmi.commands.main import main
from lightning_gmmmi.results.estimate import FLAG_MEANINGS, estimate_text

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")

SIZE = "</script><img src=x onerror=alert(1)>"
KIND = "<b>$ρ$</b> %{x} &amp;"
CLASSES = np.array(["<i>a</i>", "b", "c"])


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@contextmanager
def report(browser, *folders, width=1400):
    """The page of these runs, which must log no error, ask for nothing, and fit its window."""
    main(["report", *map(str, folders)])
    address, trouble = Path("report.html").resolve().as_uri(), []
    with browser.new_page(viewport={"width": width, "height": 900}, offline=True) as page:
        page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
        page.on("request", lambda sent: sent.url != address and trouble.append(sent.url))
        for event in ("pageerror", "dialog"):
            page.on(event, trouble.append)
        page.goto(address)
        expect(page.locator("body[data-ready]")).to_be_attached()
        yield page
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert trouble == []


def test_the_page_says_how_many_groups_there_were(browser, rng):
    with LatentMITracker("grouped", n_workers=0, joint=False) as tracker:
        tracker.update(rng.normal(size=(300, 2)), rng.normal(size=300), groups=np.arange(300) // 5)
        tracker.evaluate(0)
    with report(browser, "grouped") as page:
        expect(page.locator("#groups")).to_have_text("60 groups")
        expect(page.locator("#groups")).to_be_visible()


def run(folder, strengths=(0.0, 1.0, 3.0), n_latents=3, **options):
    """The last two latents come to hold the two factors."""
    rng = np.random.default_rng(0)
    size, kind = rng.normal(size=300), rng.integers(3, size=300)
    takes_no_pictures = CSVLogger(folder, "", "")
    with LatentMITracker(folder, logger=takes_no_pictures, n_workers=0, **options) as tracker:
        for index, strength in enumerate(strengths):
            latents = rng.normal(size=(300, n_latents))
            latents[:, -2:] += strength * np.c_[size, kind]
            tracker.update(latents, {SIZE: size, KIND: CLASSES[kind]})
            tracker.evaluate(10 * index)
    return load_history(folder)


def entry(page, latent, column, kind="latent_factor"):
    return page.locator(f'button[data-kind="{kind}"][data-row="{latent}"]').nth(column)


def traces(page, chart):
    return page.evaluate(f"document.getElementById('{chart}').data")


@pytest.fixture(scope="module")
def learning(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, run(folder)


@pytest.mark.parametrize("width", [1400, 380])
def test_the_slider_and_a_click_show_the_stored_values(browser, learning, width):
    folder, history = learning
    with report(browser, folder, width=width) as page:
        entry(page, "z1", 0).click()
        expect(page.locator("#entry-name")).to_have_text(f"z1 and {SIZE}")
        for index, evaluation in enumerate(history):
            page.locator("#slider").fill(str(index))
            expect(page.locator("#step")).to_contain_text(f"step {evaluation.step},")
            stored = evaluation.latent_factor["z1", SIZE]
            expect(page.locator("#entry-value")).to_have_text(f"{estimate_text(stored)} nat")
            expect(entry(page, "z1", 0)).to_contain_text(f"{stored.mean:.3f}")
            expect(entry(page, "all", 1, "joint")).to_contain_text(
                f"{evaluation.joint[KIND].mean:.3f}"
            )
            expect(page.locator("#scores")).to_contain_text(f"{evaluation.scores['mig'].mean:.3f}")

        curve = [each.latent_factor["z1", SIZE].mean for each in history]
        assert traces(page, "entry-curve")[-1]["y"] == pytest.approx(curve, abs=1e-6)
        points, density = traces(page, "entry-rows")
        assert np.corrcoef(points["x"], points["y"])[0, 1] == pytest.approx(0.95, abs=0.02)
        assert density["type"] == "contour"

        entry(page, "z2", 1).click()
        means = [np.mean(each["x"]) for each in traces(page, "entry-rows")]
        assert means == pytest.approx([0, 3, 6], abs=0.4)
        for name in (KIND, CLASSES[0]):
            expect(page.locator("#entry-rows")).to_contain_text(name)


def test_a_flag_is_told_in_plain_words(browser):
    with LatentMITracker("run", n_workers=0) as tracker:
        tracker.update(latents := np.random.default_rng(0).normal(size=(30, 1)), latents > 0)
        tracker.evaluate(0)
    with report(browser, "run") as page:
        expect(page.locator("#entry-notes")).to_contain_text(FLAG_MEANINGS["few_samples"])
        expect(page.locator("#slider")).to_be_hidden()


def test_a_wide_layer_is_sorted_and_searched(browser):
    run("run", [3.0], 200, joint=False, config=GMMMIConfig(max_fits=4))
    with report(browser, "run") as page:
        names = page.locator("#latent_factor tbody th")
        assert names.all_inner_texts()[:2] == ["z198", "z199"]
        expect(page.locator("#best tbody tr").nth(1)).to_contain_text("z199")
        page.locator("#sort").select_option(label=f"Most of {KIND} first")
        expect(names.first).to_have_text("z199")
        page.locator("#search").fill("z17")
        expect(names).to_have_text(["z17"])


def test_runs_stand_side_by_side(browser):
    lasts = [run(name, [0.0, top])[-1] for name, top in (("<β=1>", 3.0), ("β=4", 0.5))]
    with report(browser, "<β=1>", "β=4") as page:
        table = page.locator("#last-values")
        expect(table.locator("thead th")).to_have_text(["", "<β=1>", "β=4"])
        for title, estimates in {
            "mig": [each.scores["mig"] for each in lasts],
            f"all latents and {SIZE}": [each.joint[SIZE] for each in lasts],
        }.items():
            row = table.locator("tr", has=page.get_by_text(title, exact=True))
            expect(row.locator("td")).to_have_text([estimate_text(each) for each in estimates])
        page.locator("#run").select_option(label="β=4")
        expect(entry(page, "z1", 0)).to_contain_text(f"{lasts[1].latent_factor.mean[1, 0]:.3f}")


@pytest.mark.parametrize("width", [1400, 390])
def test_a_folder_of_runs_is_compared_over_its_seeds(browser, width):
    for setting, strength in ((KIND, 0.3), ("strong", 3.0)):
        for seed in range(2):
            folder = f"sweep/{strength}/{seed}"
            run(folder, [strength + seed / 20], joint=False, config=toys.COUNTED)
            Path(folder, "hparams.yaml").write_text(yaml.dump({SIZE: setting, "seed": seed}))
    table = compare_runs("sweep")
    weak, strong = (table[setting]["mig"] for setting in table)
    with report(browser, "sweep", width=width) as page:

        def of_mig(place):
            return page.locator(f"{place} tr", has=page.get_by_text("mig", exact=True)).locator(
                "td"
            )

        texts = [estimate_text(weak), estimate_text(strong), f"{SIZE}=strong"]
        expect(of_mig("#sweep-table")).to_have_text(texts)
        expect(of_mig("#sweep-differences").locator("b")).to_have_text(estimate_text(strong - weak))
        page.locator("#sweep-base").select_option(index=1)
        expect(of_mig("#sweep-differences")).to_have_text(estimate_text(weak - strong))
        assert traces(page, "sweep-plot")[2]["y"] == [weak.mean, strong.mean]
        assert page.locator("#sweep-latex").text_content() == table.to_latex()
        expect(page.locator("#run option").first).to_have_text(f"0.3/0 ({SIZE}={KIND})")


def test_an_inactive_latent_is_hatched(browser, rng):
    with LatentMITracker("dead", n_workers=0, joint=False) as tracker:
        tracker.update(rng.normal(size=(300, 3)) * [1, 0, 1], rng.normal(size=300))
        tracker.evaluate(0)
    with report(browser, "dead") as page:
        expect(page.locator("#latent_factor .inactive th")).to_have_text(["z1"])
        expect(entry(page, "z1", 0)).to_have_css("background-image", re.compile("gradient"))


@pytest.mark.parametrize("version", ["version_1", "version_2"])
def test_older_results_open_without_their_rows(browser, version):
    folder = toys.ROOT / "tests" / "stored" / version
    with report(browser, folder) as page:
        stored = load_history(folder)[-1].latent_factor.mean.max()
        expect(page.locator("#entry-value")).to_contain_text(f"{stored:.3f}")
        expect(page.locator("#entry-caption")).to_contain_text("No rows")


@pytest.fixture(scope="module")
def layered(tmp_path_factory):
    folder, model, loader = (
        tmp_path_factory.mktemp("run"),
        toys.perceptron(),
        toys.labelled_loader(),
    )
    return folder, evaluate_model(model, loader, log_dir=folder, n_workers=0)


@pytest.mark.parametrize("width", [1400, 380])
def test_a_click_on_the_depth_plot_opens_that_layer(browser, layered, width):
    folder, found = layered
    with report(browser, folder, width=width) as page:
        expect(page.locator("#layer")).to_have_value("5")
        expect(page.locator("#depth-plot .point")).to_have_count(12)
        joint = [layer.joint["size"].mean for layer in found.layers.values()]
        assert pytest.approx(joint) in [each["y"] for each in traces(page, "depth-plot")]
        point = page.locator("#depth-plot .point").nth(1).bounding_box()
        page.mouse.click(point["x"] + point["width"] / 2, point["y"] + point["height"] / 2)
        expect(page.locator("#layer")).to_have_value("3")
        best = found.layers["3"].latent_factor["z0", "size"]
        expect(page.locator("#entry-value")).to_have_text(f"{estimate_text(best)} nat")
        page.locator("#layer").select_option("1")
        expect(entry(page, "z1", 1)).to_contain_text(
            f"{found.layers['1'].latent_factor['z1', 'kind'].mean:.3f}"
        )


def test_a_unit_shows_its_images_its_tokens_and_its_classes(browser, rng):
    kinds = rng.integers(3, size=(100, 4))
    latents = rng.normal(size=(100, 4, 2)) + np.array([9, 0]) * (kinds == 0)[..., None]
    options = {"n_workers": 0, "joint": False, "class_names": CLASSES.tolist()}
    with LatentMITracker("run", prefix="text", **options) as tracker:
        tracker.update(latents, kinds, examples=np.where(kinds, "word", SIZE).tolist())
        tracker.evaluate(0)
    with LatentMITracker("run", prefix="images", **options) as tracker:
        tracker.update(latents[:, 0], kinds[:, 0], examples=rng.random((100, 3, 64, 96)))
        tracker.evaluate(0)
    with report(browser, "run") as page:
        expect(page.locator("#run option")).to_have_text(["run: images", "run: text"])
        expect(page.locator("#highest img")).to_have_count(6)
        expect(page.locator("#lowest img").first).to_have_js_property("naturalWidth", 48)
        page.locator("#run").select_option(label="run: text")
        expect(page.locator("#highest mark")).to_have_text([SIZE] * 6)
        expect(page.locator("#lowest mark")).to_have_text(["word"] * 6)
        expect(page.locator("#classes")).to_contain_text(f"High on {CLASSES[0]} (1.00). Low on")


def test_a_wide_layer_shows_rows_of_each_of_17_classes(browser, rng):
    labels = rng.permutation(np.r_[np.arange(17).repeat(20), np.zeros(2660, int)])
    options = {"joint": False, "latent_latent": False, "config": GMMMIConfig(max_fits=0)}
    with LatentMITracker("run", n_workers=0, **options) as tracker:
        tracker.update(rng.normal(size=(3000, 768)), labels)
        tracker.evaluate(0)
    with report(browser, "run") as page:
        sizes = [len(each["x"]) for each in traces(page, "entry-rows")]
        assert (len(sizes), min(sizes), sum(sizes)) == (17, 20, 1000)
