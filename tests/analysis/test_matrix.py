import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import toys
import user_scripts

from lightning_gmmmi import GMMMIConfig, estimate_mi, mi_matrix
from lightning_gmmmi.parallel.pool import usable_cores
from lightning_gmmmi.parallel.runner import Runner


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    factors = {"size": rng.normal(size=600), "kind": rng.integers(3, size=600)}
    latents = rng.normal(size=(600, 4))
    latents[:, 0] += factors["size"] ** 2
    latents[:, 2] += 3 * factors["kind"]
    return latents.round(2), factors


@pytest.fixture(scope="module")
def matrix(data):
    return mi_matrix(*data, n_workers=0)


@pytest.mark.parametrize("n_workers", [1, 2])
def test_any_number_of_workers_gives_the_same_result(data, matrix, n_workers):
    assert mi_matrix(*data, n_workers=n_workers) == matrix


def test_another_seed_gives_another_result(data, matrix):
    assert mi_matrix(*data, n_workers=0, seed=1) != matrix


def test_a_thread_pool_gives_the_same_result(data, matrix):
    with ThreadPoolExecutor(2) as executor:
        assert mi_matrix(*data, executor=executor) == matrix


def test_a_dask_cluster_gives_the_same_result(data, matrix):
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=1, **toys.ON_LOOPBACK) as cluster, Client(cluster) as client:
        assert mi_matrix(*data, executor=client.get_executor()) == matrix
        with pytest.raises(ValueError, match="get_executor"):
            mi_matrix(*data, executor=client)


def test_a_entry_is_the_estimate_of_its_pair(data, matrix):
    alone = estimate_mi(data[0][:, 2], data[1]["kind"], categorical=True)
    assert (matrix["z2", "kind"].mean, matrix[2, 1].std) == (alone.mean, alone.std)
    assert matrix["z2", "kind"].interval() == pytest.approx(
        [end[2, 1] for end in matrix.interval()]
    )
    with pytest.raises(KeyError, match="size, kind"):
        matrix["z2", "colour"]


def test_without_factors_it_is_symmetric_with_a_nan_diagonal(data):
    matrix = mi_matrix(data[0])
    np.testing.assert_array_equal(matrix.mean, matrix.mean.T)
    np.testing.assert_array_equal(np.isnan(matrix.mean), np.eye(4, dtype=bool))
    assert len(matrix.to_frame()) == 6


def test_all_entries_share_their_resamples(data):
    latent = data[0][:, 3] + data[1]["size"]
    matrix = mi_matrix(np.stack([latent, latent + 0.05 * data[0][:, 1]], 1), data[1]["size"])
    assert np.corrcoef(matrix.samples[:, 0])[0, 1] > 0.9


def test_parts_of_resamples_do_not_change_the_result(data, matrix, monkeypatch):
    monkeypatch.setattr("lightning_gmmmi.sampling.design.WEIGHTS_AT_ONCE", 256 * 7)
    np.testing.assert_allclose(mi_matrix(*data, n_workers=0).samples, matrix.samples, atol=1e-4)


def test_top_k_keeps_the_widest_latents_under_their_own_numbers(data, matrix):
    top = mi_matrix(*data, top_k=2)
    assert top.latent_names == ("z0", "z2")
    np.testing.assert_array_equal(top.mean, matrix.mean[[0, 2]])


def test_the_progress_bar_stays_out_of_logs_unless_asked_for(data, capsys):
    mi_matrix(data[0])
    assert capsys.readouterr().err == ""
    mi_matrix(data[0], progress=True)
    assert "/6" in capsys.readouterr().err


def test_workers_keep_to_one_thread_and_load_nothing_heavy(data):
    def inspect():
        import sys

        import torch

        loaded = {"pytorch_lightning", "lightning", "h5py", "torchvision"} & set(sys.modules)
        return torch.get_num_threads(), os.environ["CUDA_VISIBLE_DEVICES"], loaded

    mi_matrix(*data, n_workers=1)
    assert Runner(1).run(inspect) == (1, "", set())
    assert Runner.choose(1000, None, GMMMIConfig(), 1).n_workers == usable_cores()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_pool_respects_cpu_affinity():
    allowed = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, {min(allowed)})
        assert Runner.choose(8, None, GMMMIConfig(), 8).n_workers == 1
    finally:
        os.sched_setaffinity(0, allowed)


def test_a_script_needs_no_guard_loads_little_and_stops_at_ctrl_c():
    process = user_scripts.start_fresh("""
import signal, sys, numpy as np
from lightning_gmmmi import GMMMIConfig, estimate_mi, load_history, mi_matrix
signal.signal(signal.SIGINT, signal.default_int_handler)
z = np.random.default_rng(0).normal(size=(20_000, 30))
mi_matrix(z[:100, :3], n_workers=1)
heavy = {"pytorch_lightning", "lightning", "torchvision", "h5py", "pandas", "matplotlib"}
print(sorted(heavy & set(sys.modules)), flush=True)
mi_matrix(z, config=GMMMIConfig.paper(n_bootstrap=10**5), n_workers=1)
""")
    try:
        assert process.stdout.readline() == "[]\n"
        time.sleep(1)
        workers = toys.workers(process.pid)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=30)[0]
        assert workers
        assert not toys.survivors(workers)
    finally:
        process.kill()
