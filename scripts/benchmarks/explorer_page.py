"""The explorer's size and time to open, for a long run of a wide layer."""

import argparse
import shutil
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import layers
import numpy as np
from playwright.sync_api import Browser, sync_playwright
from printing import print_row

from lightning_gmmmi import LatentMITracker
from lightning_gmmmi.results.explorer import write_explorer

N_EVALUATIONS, N_RUNS = 20, 5


def explorer(args: argparse.Namespace) -> None:
    """One evaluation stands for all: the page is not compressed, so their values do not matter."""
    layer = layers.dense_relu(10_000, 512)
    with LatentMITracker(categorical=layer.categorical) as tracker:
        tracker.update(layer.latents, layer.factors)
        tracker.evaluate(0)
    run = [replace(tracker.history[0], step=100 * index) for index in range(N_EVALUATIONS)]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        write_explorer({"run": run}, page := Path(folder) / "report.html")
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        seconds = np.median([_seconds_to_open(browser, page) for _ in range(N_RUNS)])
        cost = f"{page.stat().st_size / 1e6:.1f} MB, opens in {seconds:.1f} s"
    print_row(f"the explorer of 512 latents and {N_EVALUATIONS} evaluations", cost, "", "")


def _seconds_to_open(browser: Browser, path: Path) -> float:
    with browser.new_page(viewport={"width": 1400, "height": 900}) as page:
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready] #entry-rows svg")
        return time.perf_counter() - start
