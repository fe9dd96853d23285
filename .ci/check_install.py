"""Install the wheel, or the git repository, outside the checkout, and use it as a user would."""

import argparse
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("GMMMI_DATA", ROOT.parent / "shared" / "data")).resolve()
FILES_OF_TUTORIALS = {
    "en_pud-ud-test.conllu": DATA / "treebank" / "en_pud-ud-test.conllu",
    "dsprites.npz": DATA / "dsprites" / "dsprites_subset.npz",
    "spoken_digits.npz": DATA / "digits" / "spoken_digits.npz",
}
BRIEF = [
    "--trainer.max_epochs=1",
    "--trainer.limit_train_batches=5",
    "--data.max_held_out_rows=500",
]


def run(*command: str | Path, cwd: Path) -> str:
    finished = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    if finished.returncode:
        raise SystemExit(
            f"{' '.join(map(str, command))} failed:\n{finished.stdout}{finished.stderr}"
        )
    return finished.stdout


def expect(condition: bool, problem: str) -> None:
    if not condition:
        raise SystemExit(problem)


def build_wheel(folder: Path) -> Path:
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    (wheel,) = folder.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    expect(
        all(name.startswith("lightning_gmmmi") for name in names), "The wheel has other packages."
    )
    expect("lightning_gmmmi/py.typed" in names, "The wheel lacks py.typed.")
    return wheel


def examples_of(page: str) -> list[str]:
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def check_tutorials(python: Path, folder: Path) -> None:
    for name, path in FILES_OF_TUTORIALS.items():
        expect(path.exists(), f"A tutorial needs {path}. Set GMMMI_DATA: see docs/accuracy.md.")
        (folder / name).symlink_to(path)
    for name, picture in (("tutorial_vae", "sweep.png"), ("tutorial", "whisper.png")):
        (folder / f"{name}.py").write_text("\n".join(examples_of(f"docs/{name}.md")), "utf-8")
        print(run(python, f"{name}.py", cwd=folder), flush=True)
        expect((folder / picture).exists(), f"docs/{name}.md did not draw {picture}.")
    expect((folder / "resnet.html").exists(), "The tutorial wrote no explorer.")


def check(url: str, folder: Path, fresh: bool, tutorial: bool) -> None:
    source = f"lightning-gmmmi{'[examples]' * tutorial} @ {url}"
    venv.create(folder / "venv", with_pip=True)
    python, command = folder / "venv/bin/python", folder / "venv/bin/lightning-gmmmi"
    run(python, "-m", "pip", "install", *([] if fresh else ["--no-deps"]), source, cwd=folder)
    if not fresh:
        # A plain path lends the dependencies, but not the editable install of the checkout.
        (packages,) = folder.glob("venv/lib/*/site-packages")
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    location = run(python, "-c", "import lightning_gmmmi as m; print(m.__file__)", cwd=folder)
    expect(str(folder) in location, f"The package came from {location}")
    (folder / "example.py").write_text(examples_of("README.md")[-1], "utf-8")
    expect(
        "Latent-factor MI" in run(python, "example.py", cwd=folder),
        "The README's example printed no matrix.",
    )
    output = run(command, "train", "--config", "shapes3d.yaml", *BRIEF, cwd=folder)
    expect("floor_hue" in output, "The train command printed no matrix.")
    expect(any(folder.glob("logs/**/report.html")), "The train command wrote no explorer.")
    if tutorial:
        check_tutorials(python, folder)
    print(f"{source}: all ran.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--fresh",
        action="store_true",
        help="install the dependencies too, in place of borrowing them",
    )
    parser.add_argument(
        "--git", action="store_true", help="also install the last commit from a git URL"
    )
    parser.add_argument(
        "--tutorial", action="store_true", help="also run both, with real data and four models"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as built:
        # An older pip takes no git URL without a host.
        git_url = "git+" + ROOT.as_uri().replace("file://", "file://localhost")
        for url in [build_wheel(Path(built)).as_uri(), *[git_url] * args.git]:
            with tempfile.TemporaryDirectory() as folder:
                check(url, Path(folder).resolve(), args.fresh, args.tutorial)


if __name__ == "__main__":
    main()
