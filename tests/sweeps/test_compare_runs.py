import argparse
import json
import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import sweeps
import torch
import toys
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.utilities import AttributeDict
from scipy import stats

from lightning_gmmmi import Estimate, GMMMIConfig, GMMMIWarning, compare_runs, load_history
from lightning_gmmmi.commands.main import main
from lightning_gmmmi.drawing.canvas import png
from lightning_gmmmi.results.over_seeds import Seed, SeedEstimate

FACTOR = np.random.default_rng(0).normal(size=300)
AWKWARD = r"[a] $x_1$ & 50% #~^\{<β>|*"


def store(folder, share, hyperparameters, noise_seed=None, name="size", **options):
    rng = np.random.default_rng([*map(ord, folder)] if noise_seed is None else noise_seed)
    latents = np.outer(FACTOR, [share**0.5, 0]) + (1 - share) ** 0.5 * rng.normal(size=(300, 2))
    sweeps.store_run(Path(folder), latents, {name: FACTOR}, hyperparameters, **options)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """The seed matters much, and alike in each setting."""
    root = tmp_path_factory.mktemp("sweep")
    for beta, share in {16.0: 0.5, 1.0: 0.1, 4.0: 0.11}.items():
        for seed in range(3):
            recorded = {"beta": beta, "seed": seed, "lr": 1e-3}
            store(f"{root}/{beta}_{seed}", share + 0.2 * seed, recorded, 5, AWKWARD, joint=True)
    return root


def test_each_setting_has_the_mean_of_its_seeds(sweep):
    with toys.no_warnings():
        table = compare_runs(sweep, by="beta")
    assert list(table) == [1, 4, 16]
    assert table == compare_runs(sweep)
    lasts = [load_history(folder)[-1] for folder in table.runs[4]]
    migs = [each.scores["mig"].mean for each in lasts]
    assert table[4]["mig"].samples.tolist() == migs
    assert table[4]["mig"].mean == pytest.approx(np.mean(migs))
    assert table[4]["mig"].std > stats.sem(migs) > 2 * lasts[0].scores["mig"].std
    joint = table[4][f"joint/{AWKWARD}"]
    assert joint.mean == pytest.approx(np.mean([each.joint[AWKWARD].mean for each in lasts]))
    assert (joint.n_seeds, joint.unit) == (3, "nat")
    assert table[4]["active_latents"].interval() == (2, 2)
    with pytest.raises(KeyError, match=r"\[1.0, 4.0, 16.0\]"):
        table[2]


def test_the_same_seeds_are_paired_and_others_are_not(sweep):
    table = compare_runs(sweep, by="beta")
    paired = table[16]["mig"] - table[1]["mig"]
    assert paired.paired
    assert 0 < paired.interval()[0] < 0.4 < paired.interval()[1]
    some = compare_runs({"many": table.runs[16], "few": table.runs[1][:2]})
    plain = some["many"]["mig"] - some["few"]["mig"]
    assert not plain.paired
    assert plain.interval()[0] < 0
    assert (table[1]["mig"] - table[1]["mig"]).interval() == pytest.approx((0, 0), abs=1e-6)
    assert not (table[1]["mig"] - load_history(table.runs[4][0])[-1].scores["mig"]).paired


def exact(values, is_paired):
    marks = [{"seed": index} if is_paired else {} for index in range(len(values))]
    estimates = [Estimate(mean=value, std=0.0, samples=np.empty(0)) for value in values]
    return SeedEstimate.of(list(map(Seed, estimates, marks)))


@given(st.integers(2, 12), st.integers(2, 12), st.integers(0, 99), st.floats(0.5, 0.999))
def test_with_no_error_from_the_rows_the_intervals_are_scipys(n_a, n_b, seed, level):
    rng = np.random.default_rng(seed)
    a, b, c = rng.normal(9, 1, n_a), rng.normal(9, 2, n_b), rng.normal(9, 2, n_a)
    welch = stats.ttest_ind(a, b, equal_var=False).confidence_interval(level)
    assert (exact(a, False) - exact(b, False)).interval(level) == pytest.approx(tuple(welch))
    related = stats.ttest_rel(a, c).confidence_interval(level)
    assert (exact(a, True) - exact(c, True)).interval(level) == pytest.approx(tuple(related))


@pytest.mark.parametrize("has_own_resamples", [False, True])
def test_more_seeds_do_not_average_away_the_error_of_the_rows(has_own_resamples):
    for seed in range(6):
        store(f"runs/{seed}", 0.5 + seed / 300, {"seed": seed}, 0, seed=seed * has_own_resamples)
    alone = load_history("runs/0")[-1].scores["mig"]
    assert compare_runs("runs")["all"]["mig"].std == pytest.approx(alone.std, rel=0.2)


@pytest.mark.study
@pytest.mark.parametrize("name", ["normal seeds", "the same seeds", "seeds hardly matter"])
def test_intervals_hold_in_generated_sweeps(name):
    rates = sweeps.rates(sweeps.SWEEPS[name], range(40))
    assert min(rates["3: difference holds"], rates["10: difference holds"]) >= 0.9
    assert max(rates["3 and 3 differ"], rates["5 and 5 differ"]) <= 0.1


def test_one_seed_says_so_and_differs_from_nothing():
    store("runs/a", 0.1, {"beta": 1})
    store("runs/b", 0.9, {"beta": 4})
    with pytest.warns(GMMMIWarning, match="beta=. has one seed"):
        table = compare_runs("runs", "beta")
    difference = table[4]["mig"] - table[1]["mig"]
    assert math.isnan(table[4]["mig"].std)
    assert table[4]["mig"].interval() == (0, 1)
    assert difference.interval() == (-math.inf, math.inf)
    assert difference.flags == table[4]["mig"].flags == ("one_seed",)
    assert "has one seed" in repr(table)
    assert "has one seed" in table.to_latex()
    assert png(table.plot()).startswith(b"\x89PNG")


def test_a_run_that_was_repeated_with_its_seed_counts_once():
    for name, noise_seed in {"a": 0, "b": 0, "c": 1}.items():
        store(f"runs/{name}", 0.5, {"beta": 1}, noise_seed)
    with pytest.warns(GMMMIWarning, match="b equals runs/a"):
        assert compare_runs(["runs", "runs/c"], "beta")[1]["mig"].n_seeds == 2


def test_runs_that_learned_nothing_each_count_and_are_named():
    store("runs/a", 0.5, {"beta": 1})
    for name in "bc":
        sweeps.store_run(Path("runs", name), np.zeros((300, 2)), {"size": FACTOR}, {"beta": 1})
    with pytest.warns(GMMMIWarning, match="runs/[bc] has no active latent"):
        assert compare_runs("runs", "beta")[1]["active_latents"].samples.tolist() == [2, 0, 0]


def test_a_broken_attempt_is_no_seed_unless_it_is_named():
    for name in "abc":
        store(f"runs/{name}", 0.5, {"beta": 1})
    info = Path("runs/c/mi/run.json")
    info.write_text(json.dumps(json.loads(info.read_text()) | {"finished": False}))
    with pytest.warns(GMMMIWarning, match="runs/c has not finished"):
        assert compare_runs("runs", "beta").runs[1] == [Path("runs/a"), Path("runs/b")]
    with pytest.warns(GMMMIWarning, match="counts runs that have not finished"):
        assert compare_runs({"mine": "runs"})["mine"]["mig"].n_seeds == 3


def test_a_second_hyperparameter_is_noticed_and_can_be_kept_apart():
    for beta, rate, seed in np.ndindex(2, 2, 2):
        name = f"runs/{beta}{rate}{seed}"
        recorded = {"model": {"beta": beta}, "lr": rate, "seed": seed, "log_dir": name}
        store(name, 0.5, recorded, config=toys.COUNTED)
    with pytest.warns(GMMMIWarning, match="also differ in lr, and"):
        compare_runs("runs", "beta")
    with toys.no_warnings():
        assert list(compare_runs("runs", ["beta", "lr"])) == [*np.ndindex(2, 2)]
        assert compare_runs("runs").by == ("lr", "model.beta")


@pytest.mark.parametrize(
    ("saved", "setting"),
    [
        ({"beta": np.float64(0.1)}, 0.1),
        ({"beta": np.float32(0.1)}, 0.1),
        ({"beta": np.int64(4)}, 4),
        ({"beta": "4.0"}, 4),
        ({"beta": (1, 2), "kind": torch.nn.ReLU, "prior": torch.ones(2)}, (1, 2)),
        ({"args": argparse.Namespace(beta=4, out=Path("a/b"))}, 4),
        ({"config": AttributeDict(beta="high"), "net": torch.nn.Linear(1, 1)}, "high"),
        (b"beta: 1e-3\nrun: !!python/object/apply:os.mkdir [made]", 0.001),
        ("\ufeffbeta: größe\r\n".encode(), "größe"),
    ],
)
def test_what_lightning_dumps_is_read_as_data(saved, setting):
    for seed in range(2):
        store(f"runs/{seed}", 0.5, {} if isinstance(saved, bytes) else saved, config=toys.COUNTED)
        if isinstance(saved, bytes):
            Path(f"runs/{seed}/hparams.yaml").write_bytes(saved)
    assert list(compare_runs("runs", "beta")) == [setting]
    assert not Path("made").exists()


def test_the_config_of_lightning_cli_stands_in():
    for beta, seed in np.ndindex(2, 2):
        store(folder := f"runs/{beta}{seed}", 0.5, {}, config=toys.COUNTED)
        config = f"seed_everything: {seed}\nmodel:\n  init_args:\n    beta: {beta}\nmi:\n  seed: 0"
        Path(folder, "config.yaml").write_text(config)
    table = compare_runs("runs", "beta")
    assert (table[1]["mig"] - table[0]["mig"]).paired


def test_mistakes_name_their_remedy(sweep):
    store("bare/a", 0.5, {})
    store("bits", 0.5, {"beta": 1.0}, config=GMMMIConfig(unit="bit", max_fits=0))
    store("torn", 0.5, {})
    Path("torn/hparams.yaml").write_text("beta: [1,")
    for arguments, options, remedy in [
        ((sweep, "bta"), {}, "Did you mean beta"),
        ((sweep,), {"at": "best"}, "'last', or a score.*mig"),
        (("nowhere",), {}, "No results under nowhere"),
        (("bare",), {}, "save_hyperparameters"),
        (("torn",), {}, "hparams.yaml cannot be read"),
        (([sweep, "bits"], "beta"), {}, "only runs in nat"),
        (({"a": sweep}, "beta"), {}, "leave by= out"),
        (({"a": []},), {}, "empty"),
    ]:
        with pytest.raises(ValueError, match=remedy):
            compare_runs(*arguments, **options)


class Seeded(toys.Scheduled):
    def __init__(self, beta, seed):
        super().__init__(widths=np.array([3.0, 0.3, 1.0]) * beta * (1 + seed / 10))
        self.save_hyperparameters("beta")
        self.weight.data += seed


def test_a_trainers_runs_at_the_last_step_and_the_best():
    """No seed is recorded, but the first weights show which runs began alike."""
    for beta, seed in [(1, 0), (1, 1), (2, 1), (2, 0)]:
        watcher, module = toys.callback(evaluate_at_start=True), Seeded(beta, seed)
        trainer = toys.fit(watcher, module=module, max_epochs=3, logger=CSVLogger("runs"))
        module.widths = [99.0] * 4
        trainer.test(module, toys.loader(), verbose=False)
    curve = [each.scores["mig"].mean for each in watcher.history]
    last, best = compare_runs("runs", "beta"), compare_runs("runs", "beta", at="mig")
    assert last[2]["mig"].samples[-1] == curve[3]
    assert best[2]["mig"].samples[-1] == curve[2] == max(curve)
    difference = last[2]["mig"] - last[1]["mig"]
    assert difference.paired
    assert difference.samples[1] == curve[3] - last[1]["mig"].samples[0]


def test_the_tables_and_the_plot_show_the_same(sweep, capsys):
    table = compare_runs(sweep)
    mig, lead = table[16]["mig"], table[16]["mig"] - table[1]["mig"]
    row = table.to_frame().query("setting == 16 and score == 'mig'").iloc[0]
    assert row.tolist() == [16, "mig", mig.mean, mig.std, *mig.interval(), 3, ""]
    rows = table.to_frame(kind="differences").query("setting == 16 and score == 'mig'")
    assert rows.iloc[0].tolist() == [16, 1, "mig", lead.mean, lead.std, *lead.interval(), True, ""]
    line = next(line for line in repr(table).splitlines() if line.startswith("mig "))
    assert line.endswith("beta=16")
    assert rf"& \textbf{{{mig.mean:.2f} $\pm$" in table.to_latex(scores=["mig"])
    assert "<β>" not in table._repr_html_()
    figure = Figure()
    assert table.plot(scores="mig", ax=(axes := figure.add_subplot())) is figure
    assert axes.lines[0].get_xydata().tolist() == [[b, table[b]["mig"].mean] for b in table]
    assert (axes.get_xlabel(), axes.get_xscale()) == ("beta", "log")
    assert png(table.plot(factors=[AWKWARD])).startswith(b"\x89PNG")
    main(["report", str(sweep)])
    assert repr(table) in capsys.readouterr().out


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not on PATH")
def test_the_latex_compiles(sweep):
    start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    Path("table.tex").write_text(f"{start}\n{compare_runs(sweep).to_latex()}\\end{{document}}")
    subprocess.run(["pdflatex", "-halt-on-error", "table.tex"], check=True, capture_output=True)
    assert Path("table.pdf").stat().st_size


def test_names_stay_text_in_latex(sweep):
    spelt = r"{[}a] \$x\_1\$ \& 50\% \#\textasciitilde{}\textasciicircum{}\textbackslash{}\{"
    assert f"joint/{spelt}" + r"\textless{}$\beta$" in compare_runs(sweep).to_latex()
