"""What the explorer shows, in headless Chromium."""

import re
from pathlib import Path

import numpy as np
import pytest
import toys
import yaml
from explorer_pages import (
    CLASSES,
    DESKTOP,
    FIRST_PASS_ONLY,
    KIND,
    PHONE,
    SIZE,
    cells_of,
    entry,
    report,
    run,
    run_once,
    saved,
    saved_rows,
    traces,
    tracker_in,
)
from PIL import Image
from playwright.sync_api import expect

from lightning_gmmmi import GMMMIConfig, compare_runs, evaluate_model, load_history
from lightning_gmmmi.analysis.scores import SCORE_NAMES
from lightning_gmmmi.results.estimate import FLAG_MEANINGS, estimate_text
from lightning_gmmmi.results.quantities import SCORE_MEANINGS

# The least ratio of luminances between any text and what lies behind it (WCAG 2).
LEAST_CONTRAST = """() => {
  const luminance = (colour) => colour.match(/[\\d.]+/g).slice(0, 3).map((each) => each / 255)
    .map((each) => each <= 0.04045 ? each / 12.92 : ((each + 0.055) / 1.055) ** 2.4)
    .reduce((total, each, i) => total + each * [0.2126, 0.7152, 0.0722][i], 0.05);
  const behind = (node) => {
    const colour = getComputedStyle(node).backgroundColor;
    return colour.startsWith("rgba") ? behind(node.parentElement) : colour;
  };
  const hasText = (node) => [...node.childNodes].some((each) => each.nodeValue?.trim());
  const nodes = [...document.querySelectorAll("body *")].filter(hasText);
  return Math.min(...nodes.filter((node) => node.checkVisibility()).map((node) => {
    const ink = getComputedStyle(node)[node instanceof SVGElement ? "fill" : "color"];
    const ratio = luminance(ink) / luminance(behind(node));
    return Math.max(ratio, 1 / ratio);
  }));
}"""


def assert_is_a_picture(file):
    pixels = np.asarray(Image.open(file, formats=["PNG"]).convert("RGB"))
    assert pixels.shape[1] >= 1280
    below_title = pixels[100:]
    assert 0.01 < (below_title.min(2) < 200).mean() < 0.9


def test_the_page_says_how_many_groups_there_were(browser, rng):
    with tracker_in("grouped", joint=False) as tracker:
        tracker.update(rng.normal(size=(300, 2)), rng.normal(size=300), groups=np.arange(300) // 5)
        tracker.evaluate(0)
    with report(browser, "grouped") as page:
        expect(page.locator("#groups")).to_have_text("60 groups")
        expect(page.locator("#groups")).to_be_visible()


@pytest.fixture(scope="module")
def learning(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return folder, run(folder)


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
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
            gap = estimate_text(evaluation.scores["mig"])
            expect(cells_of(page, "#scores", "mig")).to_have_text(gap)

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
        assert page.evaluate(LEAST_CONTRAST) >= 4.5


def test_each_score_has_its_error_bar_its_unit_and_its_meaning(browser, learning):
    folder, history = learning
    assert set(history[-1].scores) == set(SCORE_NAMES)
    with report(browser, folder) as page:
        for name, score in history[-1].scores.items():
            unit = " nat" * (name in ("total_correlation", "latent_latent_mean"))
            expect(cells_of(page, "#scores", name)).to_have_text(estimate_text(score) + unit)
            expect(page.locator("#scores")).to_contain_text(name + SCORE_MEANINGS[name])
        terms = " ".join(page.locator("#terms dt").all_inner_texts())
        for term in ("MI", "nat", "±", "≥", "share", "entropy", "inactive", "first pass", "given"):
            assert term in terms


@pytest.mark.parametrize("unit", ["nat", "bit"])
def test_each_factor_shows_its_share(browser, rng, unit):
    """The truths are 1/2 of four equal classes, and 1/2 of a variance."""
    kind, size = np.arange(4000) % 4, rng.normal(size=4000)
    latents = np.c_[20 * (kind // 2), size] + rng.normal(size=(4000, 2))
    options = {"config": GMMMIConfig(unit=unit), "joint": unit == "nat", "latent_latent": False}
    run_once("run", latents, {"kind": kind, "size": size}, **options)
    with report(browser, "run") as page:
        for factor in ("kind", "size"):
            text = cells_of(page, "#factors", factor).first.inner_text()
            share, error = map(float, re.fullmatch(r"(?:≥ )?(.*) ± (.*)%", text).groups())
            assert (share, error < 2) == (pytest.approx(50, abs=3), True)
        entropy = {"nat": "of 1.386 nat", "bit": "of 2.000 bit"}[unit]
        expect(cells_of(page, "#factors", "kind").nth(1)).to_contain_text(entropy)
        expect(page.locator("#entry-notes")).to_contain_text("Share of kind: ")


def test_each_table_is_saved_as_csv_and_each_picture_as_png(browser, learning):
    folder, history = learning
    last = history[-1]
    with report(browser, folder) as page:
        rows = saved_rows(page, "latent_factor.csv")
        assert (len(rows), {(row["step"], row["unit"]) for row in rows}) == (8, {("20", "nat")})
        for row in rows:
            key = row["latent"], row["factor"]
            stored = last.joint[key[1]] if key[0] == "all" else last.latent_factor[key]
            numbers = [float(row[name]) for name in ("mean", "std", "low", "high")]
            assert numbers == pytest.approx([stored.mean, stored.std, *stored.interval()], abs=1e-5)
            assert row["flags"] == " ".join(stored.flags)
        gaps = [float(r["mean"]) for r in saved_rows(page, "scores.csv") if r["score"] == "mig"]
        assert gaps == pytest.approx([each.scores["mig"].mean for each in history], abs=1e-5)
        assert [row["best_latent"] for row in saved_rows(page, "factors.csv")] == ["z1", "z2"]
        assert [row["step"] for row in saved_rows(page, "entry.csv")] == ["0", "10", "20"]
        assert len(saved_rows(page, "latent_latent.csv")) == 6
        for name in ("latent_factor", "latent_latent", "rows", "entry", "scores"):
            assert_is_a_picture(saved(page, f"{name}.png"))


def test_users_text_stays_text_in_a_csv(browser, rng):
    names = ["=1+1", " @cmd", "-x", 'a,"b"\nc', "質量", "bad \udcff"]
    run_once("run", rng.normal(size=(60, 1)), {n: rng.normal(size=60) for n in names}, joint=False)
    with report(browser, "run") as page:
        found = [row["factor"] for row in saved_rows(page, "latent_factor.csv")]
    assert found == ["'=1+1", "' @cmd", "'-x", *names[3:5], "bad ?"]


def test_a_skewed_factor_gets_a_log_or_a_rank_axis(browser, rng):
    z = rng.normal(size=(500, 1))
    mass = 1e12 * np.exp(4 * z[:, 0] + rng.normal(size=500))
    run_once("run", z, {"mass": mass, "signed": mass - 1e12}, **FIRST_PASS_ONLY)
    with report(browser, "run") as page:
        for column, title in enumerate(("mass (log axis)", "signed (by rank)")):
            entry(page, "z0", column).click()
            expect(page.locator("#entry-rows")).to_contain_text(title)
            points, _ = traces(page, "entry-rows")
            assert np.corrcoef(points["x"], points["y"])[0, 1] > 0.9


def test_noise_is_not_named_as_a_best_unit(browser, rng):
    """Nor is a unit that would be significant alone, but not among so many."""
    units, label = rng.normal(size=(400, 300)), rng.integers(2, size=400)
    units[:, :5] += 0.65 * label[:, None]
    factors = {"random": label, "known": units[:, 7] > 0}
    found = run_once("run", {"layer": units}, factors, layers="auto", **FIRST_PASS_ONLY)
    assert found.layers["layer"].latent_factor.significant()[:, 0].any()
    with report(browser, "run") as page:
        expect(cells_of(page, "#factors", "random").last).to_have_text("none")
        expect(cells_of(page, "#factors", "known").last.locator("button")).to_contain_text(["z7:"])
        expect(cells_of(page, "#depth-table", "layer")).to_contain_text(["none", "z7:"])
        assert "no unit stands out" in traces(page, "depth-plot")[1]["text"][0]


def test_a_dead_unit_never_fires_and_a_rare_one_does(browser, rng):
    latents = rng.normal(size=(100, 3)) * [1, 0, 0]
    latents[17, 2] = 5
    texts = [f"text {row}" for row in range(100)]
    run_once("run", latents, rng.normal(size=100), texts, explorer_rows=20, joint=False)
    with report(browser, "run") as page:
        entry(page, "z1", 0).click()
        expect(page.locator("#entry-caption")).to_have_text("z1 never fires: it is 0 on every row.")
        expect(page.locator("#examples")).to_be_empty()
        entry(page, "z2", 0).click()
        expect(page.locator("#entry")).not_to_contain_text("never fires")
        expect(page.locator("#highest span")).to_have_text(["text 17"])


def test_the_plot_by_class_has_the_classes_that_the_text_names(browser, rng):
    labels = np.r_[np.arange(50).repeat(40), np.full(20, 50)]
    latents = rng.normal(size=(len(labels), 1)) + 9 * (labels == 50)[:, None]
    run_once("run", latents, labels, labels.astype(str).tolist(), joint=False)
    with report(browser, "run") as page:
        expect(page.locator("#classes")).to_contain_text("High on 50 (1.00)")
        expect(page.locator("#entry-rows .ytick").last).to_have_text("50")
        expect(page.locator("#entry-caption")).to_contain_text("40 of 51 classes")


def test_a_flag_is_told_in_plain_words(browser):
    with tracker_in("run") as tracker:
        tracker.update(latents := np.random.default_rng(0).normal(size=(30, 1)), latents > 0)
        tracker.evaluate(0)
    with report(browser, "run") as page:
        expect(page.locator("#entry-notes")).to_contain_text(FLAG_MEANINGS["few_samples"])
        expect(page.locator("#slider")).to_be_hidden()


def test_a_wide_layer_is_sorted_and_searched(browser):
    matrix = run("run", [3.0], 200, joint=False, config=GMMMIConfig(max_fits=4))[0].latent_factor
    with report(browser, "run") as page:
        names = page.locator("#latent_factor tbody th")
        strongest_first = np.argsort(-matrix.mean.max(1), kind="stable")[:16]
        assert names.all_inner_texts() == [f"z{i}" for i in strongest_first]
        expect(cells_of(page, "#factors", KIND).last).to_contain_text("z199")
        page.locator("#order").select_option(label=f"Most of {KIND} first")
        expect(names.first).to_have_text("z199")
        page.locator("#search").fill("z17")
        expect(names).to_have_text(["z17"])
        expect(page.locator("#not-found")).to_be_hidden()
        page.locator("#search").fill("z17 z900")
        expect(page.locator("#not-found")).to_have_text("No latent matches z900.")


def test_runs_stand_side_by_side_with_their_steps_and_in_one_unit(browser):
    in_nat = run("<β=1>", [0.0, 3.0])[-1]
    in_bit = run("β=4", [0.5], config=GMMMIConfig(unit="bit"))[-1]
    with report(browser, "<β=1>", "β=4") as page:
        headings = ["", "<β=1>step 10, in nat", "β=4step 0, in nat, converted from bit"]
        expect(page.locator("#last-values thead th")).to_have_text(headings)
        gaps = [estimate_text(each.scores["mig"]) for each in (in_nat, in_bit)]
        expect(cells_of(page, "#last-values", "mig")).to_have_text(gaps)
        joint = in_nat.joint[SIZE].mean, in_bit.joint[SIZE].mean * np.log(2)
        cells = cells_of(page, "#last-values", f"all latents and {SIZE}")
        expect(cells).to_have_text([re.compile(f"{each:.3f} ± .* nat") for each in joint])
        assert pytest.approx([joint[1]]) in [each["y"] for each in traces(page, "compared")]
        rows = [row for row in saved_rows(page, "runs.csv") if row["score"] == f"joint/{SIZE}"]
        assert [float(row["mean"]) for row in rows] == pytest.approx(joint, abs=1e-5)
        assert_is_a_picture(saved(page, "runs.png"))
        page.locator("#run").select_option(label="β=4")
        expect(entry(page, "z1", 0)).to_contain_text(f"{in_bit.latent_factor.mean[1, 0]:.3f}")
        expect(cells.last).to_have_text(f"{estimate_text(in_bit.joint[SIZE])} bit")


def test_twelve_runs_on_a_phone_have_their_legend_in_sight_and_differ_in_colour(browser):
    names = [f"run {index}" for index in range(12)]
    for index, name in enumerate(names):
        run(name, [index / 4], **FIRST_PASS_ONLY)
    with report(browser, *names, width=PHONE) as page:
        expect(page.locator("#run-legend li")).to_have_text(names)
        keys = page.locator("#run-legend i")
        colours = keys.evaluate_all(
            "all => all.map((each) => getComputedStyle(each).borderTopColor)"
        )
        lines = page.locator("#compared .subplot.xy .point")
        assert lines.evaluate_all("all => all.map((each) => each.style.fill)") == colours
        assert len(set(colours)) == len(names)
        for panel in (0, -1):
            page.locator("#compared .annotation").nth(panel).evaluate("e => e.scrollIntoView()")
            for index in (0, -1):
                expect(keys.nth(index)).to_be_in_viewport()


def test_a_folder_of_runs_is_compared_over_its_seeds(browser):
    for setting, strength in ((KIND, 0.3), ("strong", 3.0)):
        for seed in range(2):
            folder = f"sweep/{strength}/{seed}"
            run(folder, [strength + seed / 20], joint=False, config=toys.COUNTED)
            Path(folder, "hparams.yaml").write_text(yaml.dump({SIZE: setting, "seed": seed}))
    table = compare_runs("sweep")
    weak, strong = (table[setting]["mig"] for setting in table)
    with report(browser, "sweep") as page:

        def of_mig(place):
            return cells_of(page, place, "mig")

        texts = [estimate_text(weak), estimate_text(strong), f"{SIZE}=strong"]
        expect(of_mig("#sweep-table")).to_have_text(texts)
        expect(of_mig("#sweep-differences").locator("b")).to_have_text(estimate_text(strong - weak))
        page.locator("#base").select_option(index=1)
        page.set_viewport_size({"width": PHONE, "height": 900})
        page.reload()
        expect(of_mig("#sweep-differences").locator("b")).to_have_text(estimate_text(weak - strong))
        means = [r["mean"] for r in saved_rows(page, "sweep.csv") if r["score"] == "mig"]
        (gap,) = [r["mean"] for r in saved_rows(page, "differences.csv") if r["score"] == "mig"]
        expected = [weak.mean, strong.mean, weak.mean - strong.mean]
        assert list(map(float, [*means, gap])) == pytest.approx(expected, abs=1e-5)
        assert_is_a_picture(saved(page, "sweep.png"))
        assert traces(page, "sweep-plot")[2]["y"] == [weak.mean, strong.mean]
        assert page.locator("#sweep-latex").text_content() == table.to_latex()
        expect(page.locator("#run option").first).to_have_text(f"0.3/0 ({SIZE}={KIND})")


def test_an_inactive_latent_is_hatched(browser, rng):
    with tracker_in("dead", joint=False) as tracker:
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
    other = toys.perceptron()
    other[0].weight.data.zero_()
    return folder, evaluate_model(model, loader, log_dir=folder, n_workers=0, baseline=other)


@pytest.mark.parametrize("width", [DESKTOP, PHONE])
def test_a_click_on_the_depth_plot_opens_that_layer(browser, layered, width):
    folder, found = layered
    with report(browser, folder, width=width) as page:
        expect(page.locator("#layer")).to_have_value("5")
        expect(page.locator("#depth-plot .point")).to_have_count(18)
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


def test_the_depth_plot_is_a_table_for_the_keyboard(browser, layered):
    folder, found = layered
    first = found.layers["1"]
    with report(browser, folder) as page:
        expect(page.locator("#depth-legend li")).to_have_text(
            ["all together", "the best unit", "all together, baseline", "the factor's entropy"]
        )
        page.locator("#depth summary").press("Enter")
        for key in ("Tab", "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#layer")).to_have_value("1")
        expect(page.locator("#entry-value")).to_contain_text(estimate_text(first.joint["size"]))
        expect(cells_of(page, "#depth-table", "1").first.locator("button")).to_be_focused()
        baseline = estimate_text(first.baseline.joint["size"])
        expect(cells_of(page, "#depth-table", "1").nth(2)).to_have_text(baseline)
        assert len(saved_rows(page, "layers.csv")) == 18
        assert_is_a_picture(saved(page, "layers.png"))
        assert page.evaluate(LEAST_CONTRAST) >= 4.5


def test_a_unit_shows_its_images_its_tokens_and_its_classes(browser, rng):
    kinds = rng.integers(3, size=(100, 4))
    latents = rng.normal(size=(100, 4, 2)) + np.array([9, 0]) * (kinds == 0)[..., None]
    options = {"joint": False, "class_names": CLASSES.tolist()}
    with tracker_in("run", prefix="text", **options) as tracker:
        tracker.update(latents, kinds, examples=np.where(kinds, "word", SIZE).tolist())
        tracker.evaluate(0)
    with tracker_in("run", prefix="images", **options) as tracker:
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


def test_each_unit_of_a_wide_layer_shows_rows_of_each_of_17_classes(browser, rng):
    labels = rng.permutation(np.r_[np.arange(17).repeat(20), np.zeros(2660, int)])
    latents = rng.normal(size=(3000, 768)) + np.arange(768)
    weakest = run_once("run", latents, labels, **FIRST_PASS_ONLY).latent_factor.mean.argmin()
    with report(browser, "run") as page:
        for unit in (weakest, 383, 767):
            page.locator("#search").fill(f"z{unit}")
            entry(page, f"z{unit}", 0).click()
            values = [each["x"] for each in traces(page, "entry-rows")]
            sizes = list(map(len, values))
            assert (len(sizes), min(sizes), sum(sizes)) == (17, 20, 1000)
            assert np.concatenate(values).mean() == pytest.approx(unit, abs=0.15)
