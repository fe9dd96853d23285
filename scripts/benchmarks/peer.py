"""Times `gmm-mi`, the authors' package, as a black box in a virtual environment of its own.

Run as a script, this is the part inside that environment.
"""

import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np

HOME = Path(__file__).resolve().parents[2] / ".peer-venv"
ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def _python() -> Path:
    python = HOME / "bin" / "python"
    if not (HOME / "ready").exists():
        venv.create(HOME, with_pip=True)
        install = [str(python), "-m", "pip", "install", "--quiet"]
        # It fails on newer releases of scikit-learn.
        subprocess.run([*install, "scikit-learn==1.5.2", "numpy<2.3", "tqdm"], check=True)
        subprocess.run([*install, "--no-deps", "gmm-mi==0.8.2"], check=True)
        (HOME / "ready").touch()
    return python


def seconds(x: np.ndarray, y: np.ndarray) -> float:
    """For one pair, on one thread, at the paper's settings."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(pair := Path(folder, "pair.npz"), x=x, y=y)
        finished = subprocess.run(
            [_python(), __file__, pair], env=os.environ | ONE_THREAD, capture_output=True, text=True
        )
    if finished.returncode:
        raise SystemExit(f"gmm-mi failed:\n{finished.stderr[-2000:]}")
    return float(finished.stdout.split()[-1])


def _time_here(path: str) -> float:
    from gmm_mi import param_holders
    from gmm_mi.mi import EstimateMI

    pair = np.load(path)
    estimator = EstimateMI(
        param_holders.GMMFitParamHolder(threshold_fit=1e-5, reg_covar=1e-15),
        param_holders.SelectComponentsParamHolder(n_inits=5, n_folds=3),
    )
    settings = param_holders.MIDistParamHolder(n_bootstrap=100, MC_samples=1e5)
    start = time.perf_counter()
    estimator.fit_estimate(pair["x"], pair["y"], mi_dist_params=settings)
    return time.perf_counter() - start


if __name__ == "__main__":
    print(_time_here(sys.argv[1]))
