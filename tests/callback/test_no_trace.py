"""A look leaves no trace: training gives the same bits with the callback as without it."""

from functools import partial
from itertools import product

import loralib
import numpy as np
import pytest
import pytorch_lightning as pl
import torch
import toys
import user_scripts
from torch import nn
from torch.ao.quantization import FakeQuantize

from lightning_gmmmi import evaluate_model, load_history


class ActNorm(nn.Module):
    """It sets its own weights from the first batch that it sees, in any mode."""

    def __init__(self):
        super().__init__()
        self.scale, self.is_set = nn.Parameter(torch.ones(2)), False

    def forward(self, inputs):
        if not self.is_set:
            self.scale.data, self.is_set = 1 / inputs.detach().std(0), True
        return inputs * self.scale


class Codebook(nn.Module):
    """It moves a buffer in place, swaps another, and counts its calls."""

    def __init__(self):
        super().__init__()
        self.register_buffer("centre", torch.zeros(2))
        self.register_buffer("last", torch.zeros(2))
        self.n_calls = 0

    def forward(self, inputs):
        self.n_calls += 1
        self.centre.data.lerp_(inputs.detach().mean(0), 0.5)
        outputs, self.last = inputs - self.centre - self.last / self.n_calls, inputs.detach()[0]
        return outputs


class OwnNoise(nn.Module):
    def __init__(self):
        super().__init__()
        self.torchs, self.numpys = torch.Generator().manual_seed(0), np.random.default_rng(0)

    def forward(self, inputs):
        return inputs + torch.randn(2, generator=self.torchs) * self.numpys.normal()


class AlwaysTraining(nn.BatchNorm1d):
    def train(self, mode=True):
        return super().train()


class Renormed(nn.Module):
    """With `max_norm`, a lookup rewrites the weights."""

    def __init__(self):
        super().__init__()
        self.table = nn.Embedding(400, 2, max_norm=0.1)

    def forward(self, inputs):
        return inputs + self.table((50 * inputs[:, 0].detach().abs()).long())


PARTS = {
    "an adapter that train() folds in": lambda: loralib.Linear(2, 2, r=1),
    "a quantisation observer": FakeQuantize,
    "weights set by the first batch": ActNorm,
    "a codebook": Codebook,
    "generators of its own": OwnNoise,
    "a norm that always trains": lambda: AlwaysTraining(2),
    "an embedding with max_norm": Renormed,
    "a lazy layer": lambda: nn.LazyLinear(2),
    "a spectral norm": lambda: nn.utils.parametrizations.spectral_norm(nn.Linear(2, 2)),
    "TorchScript": lambda: torch.jit.script(nn.Sequential(nn.BatchNorm1d(2), nn.Dropout())),
}


class Autoencoder(pl.LightningModule):
    def __init__(self, part=nn.Identity):
        super().__init__()
        self.encoder, self.decoder = nn.Sequential(nn.Linear(2, 2), part()), nn.Linear(2, 2)

    def forward(self, inputs):
        return self.decoder(self.encoder(inputs))

    def training_step(self, batch):
        return (self(batch[0]) - batch[0]).square().mean()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


class Validating(Autoencoder):
    def validation_step(self, batch):
        self(batch[0])


class Encoding(Validating):
    def encode(self, inputs):
        return self.encoder(inputs)


def state_of(module):
    return {name: value.tolist() for name, value in module.state_dict().items()}


def trained(make, *callbacks, **options):
    pl.seed_everything(0)
    module = make()
    toys.fit(*callbacks, module=module, validation=toys.loader(seed=1), **options)
    return state_of(module), [part.training for part in module.modules()], torch.rand(()).item()


WAYS = {
    "a loader of its own": (Autoencoder, {"dataloader": toys.loader(seed=1)}),
    "no validation step": (Autoencoder, {}),
    "an encode method": (Encoding, {}),
    "listening to the step": (Validating, {"layers": "encoder"}),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("part", PARTS)
def test_training_is_the_same(part, way):
    kind, options = WAYS[way]
    callback = toys.callback(latent_latent=False, config=toys.COUNTED, **options)
    watched, alone = (
        trained(lambda: kind(PARTS[part]), *callbacks, num_sanity_val_steps=0)
        for callbacks in ([callback], [])
    )
    assert watched == alone
    assert callback.history[-1].step == 4


@pytest.mark.parametrize("part", [name for name in PARTS if "lazy" not in name])
def test_evaluate_model_gives_the_model_back(part):
    def after(look):
        torch.manual_seed(0)
        model = nn.Sequential(nn.Linear(2, 2), PARTS[part]())
        look(model)
        model(toys.factor_rows()).square().sum().backward()
        return state_of(model), [each.grad is not None for each in model.parameters()]

    options = {"encode": lambda model, batch: model(batch[0]), "joint": False, "n_workers": 0}
    looked = after(lambda model: evaluate_model(model, toys.loader(seed=1), **options))
    assert looked == after(lambda model: None)


class CountingBackend:
    def __init__(self):
        self.n_graphs = 0

    def __call__(self, graph, inputs):
        self.n_graphs += 1
        return graph


def compiled_method(**how):
    class Module(Autoencoder):
        @partial(torch.compile, **how)
        def shared(self, inputs):
            return self(inputs)

        def validation_step(self, batch):
            self.shared(batch[0])

    return Module()


def compiled_function(**how):
    function = torch.compile(lambda module, inputs: module(inputs), **how)

    class Module(Autoencoder):
        def validation_step(self, batch):
            function(self, batch[0])

    return Module()


def compiled_part(**how):
    module = Validating()
    module.encoder = torch.compile(module.encoder, **how)
    return module


def compiled_in_place(**how):
    module = Validating()
    module.compile(**how)
    return module


def compiled_whole(**how):
    return torch.compile(Validating(), **how)


COMPILED = [compiled_method, compiled_function, compiled_part, compiled_in_place, compiled_whole]


@pytest.mark.parametrize("options", [{"layers": "encoder.0"}, {}], ids=["layers", "latents"])
@pytest.mark.parametrize("fullgraph", [False, True])
@pytest.mark.parametrize("make", COMPILED)
def test_compiled_code_is_read_and_not_compiled_again(make, fullgraph, options):
    def train(*callbacks):
        torch.compiler.reset()
        backend = CountingBackend()
        state = trained(lambda: make(backend=backend, fullgraph=fullgraph), *callbacks)
        return state, backend.n_graphs

    callback, plain = (toys.callback(config=toys.COUNTED, **options) for _ in range(2))
    with toys.no_warnings():
        state, n_graphs = train(callback)
    # That a plain function is compiled shows only when it meets our hook, on the first batch.
    assert (state, n_graphs - (make is compiled_function)) == train()
    trained(Validating, plain)
    assert callback.history == plain.history != []


SHARDED = """
import torch, toys
from torch import nn
from torch.distributed.fsdp import fully_shard
from pytorch_lightning.strategies import ModelParallelStrategy

class Module(toys.Linear):
    def __init__(self, is_sharded):
        super().__init__()
        del self.weight
        torch.manual_seed(0)
        self.encoder = nn.Sequential(nn.Linear(2, 4), nn.Tanh())
        self.head, self.decoder, self.is_sharded = nn.Linear(4, 2), nn.Linear(2, 2), is_sharded

    def configure_model(self):
        for part in (self.encoder[0], self.head, self) if self.is_sharded else ():
            fully_shard(part, mesh=self.device_mesh["data_parallel"])

    def encode(self, inputs):
        return self.encoder(inputs) @ self.head.weight.T

    def forward(self, inputs):
        return self.decoder(self.head(self.encoder(inputs)))

    def training_step(self, batch, batch_idx):
        return (self(batch[0]) - batch[0]).square().mean()

    def validation_step(self, batch, batch_idx):
        self(batch[0])

class Sampling(Module):
    encode = None

    def forward(self, inputs):
        mean = self.head(self.encoder(inputs))
        return self.decoder(mean + (mean - 3).exp() * torch.randn_like(mean))

for make in Module, Sampling:
    strategy = ModelParallelStrategy(data_parallel_size=1, tensor_parallel_size=1)
    for kind, options in {"sharded": {"strategy": strategy}, "plain": {}}.items():
        callbacks = toys.callback(), toys.callback(prefix="own", dataloader=toys.loader())
        module, folder = make(kind == "sharded"), f"{make.__name__}/{kind}"
        with toys.no_warnings():
            toys.fit(*callbacks, module=module, default_root_dir=folder, **options)
"""


@pytest.mark.skipif(toys.LIGHTNING < (2, 6), reason="it needs FSDP2 on a CPU")
def test_a_sharded_model_gives_what_a_whole_one_does():
    user_scripts.run(SHARDED, **user_scripts.GLOO_ON_LOOPBACK)

    def means(folder, prefix):
        return [each.latent_factor.mean for each in load_history(folder, prefix=prefix)]

    for model, prefix in product(["Module", "Sampling"], ["mi", "own"]):
        found = means(f"{model}/sharded", prefix)
        # Each prefix has posterior noise of its own. Without noise, both must give the same.
        expected = means(f"{model}/plain", prefix if model == "Sampling" else "mi")
        np.testing.assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("options", [{"layers": "net.1"}, {"encode": "net.1"}])
@pytest.mark.parametrize("order", [1, -1])
def test_one_callback_does_not_hear_anothers_pass(options, order):
    class Shifting(toys.Layered):
        def validation_step(self, batch, batch_idx):
            self.net(batch[0] + 0.1)

    def evaluated(*others):
        callback = toys.callback(config=toys.COUNTED, **options)
        trainer = toys.trainer(*[callback, *others][::order])
        trainer.validate(Shifting(), toys.labelled_loader(), verbose=False)
        return callback.history

    unrelated = list(toys.labelled_loader(400))[::-1]
    other = toys.callback(prefix="own", dataloader=unrelated, layers="net.1", config=toys.COUNTED)
    with toys.no_warnings():
        assert evaluated(other) == evaluated()
