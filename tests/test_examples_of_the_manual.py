"""Each page's examples run in order, and print what the page says of them."""

import re

import numpy as np
import torch
import toys
import user_scripts
from data_files import write_dsprites
from distributed import LocalCluster

HALF_LOG_5 = np.log(5) / 2  # of a signal with twice the spread of its noise


def examples(name):
    page = next(page for page in toys.PAGES if page.name == name)  # the top README sorts first
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def printed_by(name, but_for=0, changes=None):
    """The objects, in order. It leaves out the last `but_for` examples."""
    printed, blocks = [], examples(name)
    code = "\n".join(blocks[: len(blocks) - but_for])
    for old, new in (changes or {}).items():
        assert old in code
        code = code.replace(old, new)

    def record(*objects):
        assert all(map(str, objects))
        printed.extend(objects)

    torch.manual_seed(0)
    exec(code, {"__name__": "example", "print": record, "toys": toys})
    return printed


def holds(estimate, truth):
    low, high = estimate.interval(0.99)
    return low <= truth <= high and estimate.std < 0.1


def test_every_page_with_examples_has_a_test():
    pages = {page.name for page in toys.PAGES if examples(page.name)} - {"tutorial.md"}
    assert {f"test_{page.lower().removesuffix('.md')}" for page in pages} <= set(globals())


def test_readme():
    (evaluation,) = printed_by("README.md")
    assert list(evaluation.joint) == ["top", "bottom"]
    assert min(each.mean for each in evaluation.joint.values()) > 0.3


def test_callback():
    entry, best_path, frame = printed_by("callback.md", but_for=1)
    assert (entry.n_used, entry.std < 0.1) == (300, True)
    assert re.search(r"epoch=\d-step=\d0.ckpt$", best_path)
    assert set(frame["step"]) == {10}


def test_the_recipe_for_several_processes_runs_as_a_script():
    model, *_, recipe = examples("callback.md")
    output = user_scripts.run(model + recipe, **user_scripts.GLOO_ON_LOOPBACK)
    assert output.count("Latent-factor MI") == 1


def test_conditional():
    plain, given, tangled, disentangled = printed_by("conditional.md")
    assert plain.mean > 0.15
    assert holds(given, 0)
    assert tangled.mean < 0.7 < 0.95 < disentangled.mean


def test_groups():
    wrong, right, matrix, of_series = printed_by("groups.md")
    assert wrong.interval()[0] > 0.2
    assert right.interval()[0] == of_series.interval()[0] == 0
    assert not matrix.significant().any()


def test_layers():
    evaluation, lost, *shapes, gain, reliance = printed_by("layers.md")
    assert gain.interval()[0] < 0 < gain.interval()[1]
    assert reliance.verdict == "used"
    assert shapes == [(1000, 8), (1000,), None]
    assert list(evaluation.layers) == ["1", "2"]
    assert lost.interval()[0] > 0.1


def test_loops():
    evaluation, history, of_bert = printed_by("loops.md")
    assert (of_bert.step, len(of_bert.layers)) == (16, 2)
    assert (evaluation.step, toys.steps(history)) == (1, [0, 1])
    learned = [np.diag(each.latent_factor.mean) for each in (evaluation, history[-1])]
    assert (learned[1] > learned[0] + 0.2).all()


def test_method():
    estimate, interval, by_paper, of_sign, given, divergence, unlabelled = printed_by("method.md")
    truth = -np.log(0.75) / 2
    assert interval[0] < truth < interval[1]
    assert holds(estimate, truth)
    assert holds(by_paper, truth)
    assert holds(of_sign, np.log(2) - 0.5)
    assert holds(given, 0)
    assert holds(divergence, np.log(2) / 2 - 0.25)
    assert holds(unlabelled[0, 0], 0)


def test_results():
    matrix, interval, frame, gap = printed_by("results.md")
    assert holds(matrix["z0", "size"], HALF_LOG_5)
    assert matrix.significant().tolist() == [[True, False], [False, False], [False, True]]
    assert interval[0] < matrix["z2", "shape"].mean < interval[1] < np.log(3)
    assert (len(frame), gap.mean > 0.6) == (6, True)


def test_speed(monkeypatch):
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **toys.ON_LOOPBACK) as cluster:
        monkeypatch.setenv("SCHEDULER", cluster.scheduler_address)
        (matrix,) = printed_by("speed.md")
    assert (matrix.shape, np.nanmax(matrix.mean) < 0.01) == ((4, 4), True)


def test_tutorial_vae():
    """Too brief to learn anything. test_tutorial.py trains it on real images."""
    write_dsprites("dsprites.npz")
    quick = "n_workers=0, config=toys.GAUSSIAN"
    smaller = {
        '["latents_classes"]': '["latents_classes"][:, [4]]',
        '["shape", "scale", "orientation", "x", "y", "random"]': '["x", "random"]',
        "2 * 8), perceptron(8": "2 * 2), perceptron(2",
        "every_n_epochs=3": f"every_n_epochs=3, {quick}",
        "max_epochs=12": "max_epochs=1, enable_progress_bar=False",
        '["scale", "x"]': '["x"]',
        "range(3)": "range(2)",
        "(1, 4, 8)": "(1, 4)",
        "match_latents(a, b)": f"match_latents(a, b, {quick})",
        "**options": f"**options, {quick}",
    }
    last, table, difference, matches, learned, used = printed_by("tutorial_vae.md", changes=smaller)
    assert last.joint["random"].interval(0.99)[0] == 0
    assert [len(runs) for runs in table.runs.values()] == [2, 2]
    assert difference.paired
    assert set(matches) <= {"z0", "z1"}
    assert learned.baseline.joint["x"].mean > 0.1
    assert used["latents"]["random"].verdict == "not found"
