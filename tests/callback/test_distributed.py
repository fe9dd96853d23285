import pytest
import torch
import toys
import user_scripts

from lightning_gmmmi import load_history

# 301 rows, so that the sampler pads one. The second instance has a loader that is not distributed.
SCRIPT = """
import toys
from pytorch_lightning.callbacks import ModelCheckpoint

class FailsLater(toys.Linear):
    def training_step(self, batch, batch_idx):
        if self.global_rank == 1 and self.current_epoch == 1:
            raise RuntimeError("rank 1 fails")
        return super().training_step(batch, batch_idx)

if __name__ == "__main__":
    shared = toys.callback(n_workers={n_workers})
    own = toys.callback(prefix="own", dataloader=toys.loader(301))
    layered = toys.callback(prefix="layered", layers="encoder", evaluate_at_start=True)
    checkpoint = ModelCheckpoint(monitor="mi/mig", mode="max")
    trainer = toys.fit(shared, own, layered, checkpoint, module={module}(),
                       validation=toys.loader(301), max_epochs=3, devices=2, strategy="{strategy}")
    if trainer.is_global_zero:
        print("best", checkpoint.best_model_path, "history", toys.steps(shared.history))
"""


def launch(strategy, module, succeeds=True):
    """The manual's recipe tries the ranks that Lightning starts by itself."""
    n_workers = int(strategy != "ddp_spawn")  # ddp_fork shows that a launched rank may have one
    script = SCRIPT.format(module=module, strategy=strategy, n_workers=n_workers)
    if strategy == "ddp":
        return user_scripts.run_on_two_ranks(script, succeeds)
    return user_scripts.run(script, succeeds, **user_scripts.GLOO_ON_LOOPBACK)


@pytest.mark.parametrize("strategy", ["ddp", "ddp_spawn", "ddp_fork"])
def test_two_ranks_agree_with_one_process(strategy):
    output = launch(strategy, "toys.Scheduled")
    assert "epoch=1-step=2.ckpt history [1, 2, 3]" in output
    alone = [toys.callback(prefix=prefix) for prefix in ("mi", "own")]
    alone.append(toys.callback(prefix="layered", layers="encoder", evaluate_at_start=True))
    toys.fit(
        *alone,
        module=toys.Scheduled(),
        validation=toys.loader(301),
        max_epochs=3,
        default_root_dir="alone",
    )
    for callback in alone:
        stored = load_history(".", prefix=callback.prefix)
        assert [*map(matrix_of, stored)] == [*map(matrix_of, callback.history)]
        assert [each.usage for each in stored] == [each.usage for each in callback.history]


def matrix_of(evaluation):
    return evaluation.latent_factor or evaluation.layers["encoder"].latent_factor


@pytest.mark.parametrize("strategy", ["ddp", "ddp_fork"])
def test_nothing_hangs_when_one_rank_fails(strategy):
    assert "rank 1 fails" in launch(strategy, "FailsLater", succeeds=False)
    assert toys.steps(load_history(".")) == [1]


UNEQUAL_RANKS = """
import os, torch, toys
from torch import nn
from torch.distributed.fsdp import fully_shard
from lightning_gmmmi import collect_activations

torch.manual_seed(0)
rank = int(os.environ["RANK"])
net = nn.Sequential(nn.Unflatten(1, (1, -1)), nn.Conv1d(1, 4, 5, 3), nn.Conv1d(4, 4, 3, 2))
lengths = torch.randint(20, 91, (3, 20, 1)) if rank else torch.full((3, 20, 1), 90)
masks = torch.arange(90) < lengths
batches = [{"x": torch.randn(20, 90) * m + rank, "attention_mask": m, "y": m[:, 50]} for m in masks]


def step(module, batch):
    module.all_gather(module.net(batch["x"]).sum())


callback = toys.callback(layers="net.2")
trainer = toys.trainer(callback, devices=2, strategy="ddp")
trainer.validate(toys.holding(step, net=net), iter(batches), verbose=False)
print("rows", [each.layers["net.2"].latent_factor.n_used.max() for each in callback.history])
"""
THEN_SHARDED = """
before = collect_activations(net, batches, layers="2").layers["2"]
fully_shard(net[2]), fully_shard(net)
after = collect_activations(net, batches, layers="2").layers["2"]
print("sharded", abs(after - before).max() < 1e-6)
"""
SHARDS_ON_A_CPU = hasattr(torch.cpu.Stream, "record_event")  # torch 2.6 does not


def test_ranks_that_need_other_experiments_do_not_wait_for_each_other():
    output = user_scripts.run_on_two_ranks(
        UNEQUAL_RANKS + THEN_SHARDED if SHARDS_ON_A_CPU else UNEQUAL_RANKS
    )
    assert "rows [np.int64(120)]" in output
    if not SHARDS_ON_A_CPU:
        pytest.skip("this torch cannot shard a model on a CPU")
    assert output.count("sharded True") == 2
