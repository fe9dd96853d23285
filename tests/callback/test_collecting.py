import numpy as np
import pytest
import torch
import toys
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.distributions import Independent, MultivariateNormal, Normal
from torch.utils.data import DataLoader, IterableDataset, TensorDataset

from lightning_gmmmi import GMMMIWarning, LatentMICallback, mi_matrix
from lightning_gmmmi.capture.rows.row_sample import RowSample
from lightning_gmmmi.errors import OnceWarner


def validate(module=None, loader=None, trainer_options=None, **options):
    callback = toys.callback(**options)
    trainer = toys.trainer(callback, **trainer_options or {})
    loader = toys.loader(2000, 500) if loader is None else loader
    trainer.validate(module or toys.Linear(), loader, verbose=False)
    return callback.history[-1]


def assert_true_mi(evaluation):
    np.testing.assert_allclose(evaluation.latent_factor.mean, toys.TRUE_MI, atol=0.06)


@pytest.mark.parametrize(
    "as_output",
    [
        lambda mean, scale: mean + scale * torch.randn_like(mean),
        lambda mean, scale: [mean[..., None, None], 2 * scale.log()[..., None, None]],
        lambda mean, scale: Normal(mean, scale),
        lambda mean, scale: Independent(Normal(mean, scale), 1),
        lambda mean, scale: MultivariateNormal(mean, scale_tril=scale.diag_embed()),
    ],
)
def test_every_kind_of_encoder_output(as_output):
    def encode(module, batch):
        mean, log_variance = module.encode(batch[0])
        return as_output(mean, (log_variance / 2).exp())

    evaluation = validate(encode=encode)
    assert_true_mi(evaluation)
    assert validate(encode=encode) == evaluation


def test_posterior_means_are_estimated_as_they_are():
    rows = toys.factor_rows(2000)
    expected = mi_matrix(toys.FixedEncoder()(rows)[0], rows, config=toys.GAUSSIAN)
    assert validate(posterior="mean").latent_factor == expected


@pytest.mark.parametrize("precision", ["bf16-mixed", "64-true"])
@pytest.mark.parametrize("own_loader", [False, True])
def test_the_encoder_runs_in_the_trainers_precision(precision, own_loader):
    dtypes = set()

    def encode(module, batch):
        dtypes.add((output := module.encode(batch[0]))[0].dtype)
        return output

    dataloader = toys.loader(2000, 500) if own_loader else None
    assert_true_mi(
        validate(encode=encode, dataloader=dataloader, trainer_options={"precision": precision})
    )
    assert dtypes == {torch.bfloat16 if "bf16" in precision else torch.float64}


def test_dict_batches_named_factors_and_string_labels():
    rows = [
        {"image": row, "factors": {"size": row[0], "side": "left" if row[1] < 0 else "right"}}
        for row in toys.factor_rows(600)
    ]
    matrix = validate(loader=DataLoader(rows, 64)).latent_factor
    assert (matrix.factor_names, matrix.categorical) == (("size", "side"), (False, True))
    assert matrix.mean.argmax(0).tolist() == [0, 1]


def test_a_tuple_of_factors_for_each_row():
    rows = [(row, (float(row[0]), "ab"[int(row[1] > 0)])) for row in toys.factor_rows(300)]
    matrix = validate(loader=DataLoader(rows, 64), factor_names=["size", "side"]).latent_factor
    assert (matrix.factor_names, matrix.categorical) == (("size", "side"), (False, True))


def test_an_iterable_data_set():
    class Stream(IterableDataset):
        def __iter__(self):
            return ((row, row) for row in toys.factor_rows(2000))

    assert validate(loader=DataLoader(Stream(), 77), max_samples=500) == validate(max_samples=500)


@pytest.mark.parametrize(
    "options", [{"loader": DataLoader(toys.factor_rows(), 100)}, {"factors": False}]
)
def test_without_factors_there_is_latent_latent_mi_alone(options):
    evaluation = validate(**options)
    assert evaluation.latent_factor is None
    assert evaluation.latent_latent.shape == (3, 3)
    assert list(evaluation.scores) == ["latent_latent_mean"]


def test_a_sorted_validation_set_is_sampled_throughout():
    rows = toys.factor_rows(4000)
    rows = rows[rows[:, 0].argsort()]
    evaluation = validate(loader=DataLoader(TensorDataset(rows, rows), 256), max_samples=1000)
    assert (evaluation.latent_factor.n_used == 1000).all()
    assert evaluation.latent_factor.mean[0, 0] == pytest.approx(toys.TRUE_MI[0, 0], abs=0.08)


def test_the_rows_are_the_same_each_time_even_from_a_shuffled_loader_of_its_own():
    callback = toys.callback(dataloader=toys.loader(900, shuffle=True), max_samples=200)
    toys.fit(callback)
    first, second = callback.history
    assert first.latent_factor == second.latent_factor


@given(n_rows=st.integers(1, 3000), size=st.integers(1, 400), batch=st.integers(1, 500))
def test_the_sample_does_not_depend_on_the_batches(n_rows, size, batch):
    whole, streamed = RowSample(size, 0, OnceWarner()), RowSample(size, 0, OnceWarner())
    whole.add([np.arange(n_rows), np.arange(n_rows) // 7])
    for first in range(0, n_rows, batch):
        positions = np.arange(first, min(n_rows, first + batch))
        streamed.add([positions, positions // 7])
    kept, groups = streamed.table()
    assert kept.tolist() == whole.table()[0].tolist()
    assert len(set(kept)) == min(size, n_rows)
    assert len(set(groups)) == min(size, (n_rows + 6) // 7)


def test_the_user_picks_one_of_several_loaders():
    loaders = [toys.loader(300), toys.loader(500)]
    assert validate(loader=loaders).latent_factor.n_used[0, 0] == 300
    assert validate(loader=loaders, dataloader_idx=1).latent_factor.n_used[0, 0] == 500
    with pytest.raises(ValueError, match="only 2 loader"):
        validate(loader=loaders, dataloader_idx=2)


def test_top_k_goes_by_the_posterior_means_and_keeps_the_numbers():
    def encode(module, batch):
        mean = torch.zeros(len(batch[0]), 600)
        mean[:, [400, 7]] = 0.1 * batch[0]
        log_variance = torch.zeros_like(mean)
        log_variance[:, [400, 7]] = -8
        return mean, log_variance

    matrix = validate(encode=encode, top_k=2).latent_factor
    assert matrix.latent_names == ("z7", "z400")
    assert matrix["z400", "f0"].mean > 1


class Classifier(toys.Linear):
    encode = None

    def __init__(self):
        super().__init__()
        self.net = nn.Sequential(nn.Linear(2, 2, bias=False), nn.ReLU(inplace=True))
        nn.init.eye_(self.net[0].weight)
        self.calls = 0

    def forward(self, inputs):
        self.calls += 1
        return self.net(inputs)

    def validation_step(self, batch, batch_idx):
        self(batch[0])


def test_a_submodules_output_is_captured_with_no_second_pass():
    module = Classifier()
    evaluation = validate(module, encode="net.0")
    assert module.calls == 4
    assert evaluation.latent_factor["z0", "f0"].flags == ("deterministic",)  # before the ReLU
    assert not module.net[0]._forward_hooks
    assert validate(module, encode="net.0", dataloader=toys.loader(2000)) == evaluation


@pytest.mark.parametrize(
    ("module", "options", "message"),
    [
        (Classifier, {"encode": "nett"}, "submodules: encoder, net"),
        (Classifier, {"encode": "encoder"}, "'encoder' was not called"),
        (toys.Linear, {"encode": lambda module, batch: module.nothing}, "AttributeError.*encode="),
        (toys.Linear, {"encode": lambda module, batch: {"z": 1}}, "returned dict"),
        (toys.Linear, {"encode": lambda module, batch: batch[0][:5]}, "5 rows of latents"),
        (toys.Linear, {"encode": lambda module, batch: torch.ones(100, 3, 40, 40)}, "max_columns"),
        (toys.Linear, {"factors": lambda batch: torch.ones(100, 28, 28)}, "factors=False"),
        (toys.Linear, {"factor_names": ["only"]}, "list of 2 names"),
        (toys.Linear, {"categorical": ["hue"]}, "no factor 'hue'"),
    ],
)
def test_a_mistake_is_raised_before_the_first_training_step(module, options, message):
    trainer = toys.trainer(toys.callback(**options))
    with pytest.raises(ValueError, match=message):
        trainer.fit(module(), toys.loader(), toys.loader())
    assert trainer.global_step == 0


def test_without_a_sanity_check_the_first_training_batch_gives_the_warning():
    callback = toys.callback(encode=lambda module, batch: None)
    with pytest.warns(GMMMIWarning, match="training batch.*encode="):
        toys.fit(callback, num_sanity_val_steps=0, max_steps=1)


@pytest.mark.parametrize(
    "options",
    [
        {"blocking": "yes"},
        {"posterior": "mode"},
        {"prefix": "a/b"},
        {"max_samples": 3},
        {"every_n_epochs": 0},
        {"n_workers": -1},
        {"dataloader": iter([])},
        {"encode": nn.Identity()},
    ],
)
def test_a_bad_option_is_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        LatentMICallback(**options)
