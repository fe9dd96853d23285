import gc
import os

# Before anything imports them: no test may reach the network or write to the user's home.
os.environ.update(
    WANDB_MODE="offline",
    WANDB_SILENT="true",
    WANDB_ERROR_REPORTING="false",
    WANDB_CONSOLE="off",
    MLFLOW_DISABLE_TELEMETRY="true",
    MLFLOW_ALLOW_FILE_STORE="true",
    DO_NOT_TRACK="1",
    OMP_NUM_THREADS="1",
)
os.environ.setdefault("HF_HUB_OFFLINE", "1")  # `make test-pretrained` allows downloads

import numpy as np
import paper_data
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--studies", action="store_true", help="run each study with all its seeds")


def pytest_configure():
    gc.set_threshold(50_000)  # the libraries load millions of objects, which make collecting slow


def pytest_collection_modifyitems(config, items):
    """A study that names no seeds is too long for the suite."""
    if not config.getoption("--studies"):
        marks = {item: item.get_closest_marker("study") for item in items}
        items[:] = [item for item, mark in marks.items() if mark is None or mark.kwargs]
        config.hook.pytest_deselected(items=list(marks.keys() - items))


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def seeds(request):
    """Of a test that is marked `study(n_seeds=...)`. The suite runs only the first."""
    n_seeds = request.node.get_closest_marker("study").kwargs["n_seeds"]
    return range(n_seeds if request.config.getoption("--studies") else 1)


@pytest.fixture(scope="session")
def font_cache(tmp_path_factory):
    """With an empty one, each new process would list the fonts again."""
    return tmp_path_factory.mktemp("matplotlib")


@pytest.fixture(autouse=True)
def scratch_folders(tmp_path, font_cache, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLCONFIGDIR", str(font_cache))
    for name in ("XDG_CACHE_HOME", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR", "WANDB_DATA_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "cache"))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def compiled_sweeps(monkeypatch):
    """For many small first passes, each of which alone would not be worth loading Numba for."""
    monkeypatch.setattr("lightning_gmmmi.analysis.matrices.tiles.MOST_ROWS_INTERPRETED", 0)


@pytest.fixture
def real_data():
    if not paper_data.available():
        pytest.skip("the real data is absent; set GMMMI_DATA to its folder")
    return paper_data.FOLDER
