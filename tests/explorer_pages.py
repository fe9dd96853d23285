"""Runs to explore, and their page in headless Chromium."""

import csv
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from playwright.sync_api import expect
from pytorch_lightning.loggers import CSVLogger

from lightning_gmmmi import GMMMIConfig, LatentMITracker, load_history
from lightning_gmmmi.commands.main import main

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
DESKTOP, PHONE = 1400, 380
SIZE = "</script><img src=x onerror=alert(1)>"
KIND = "<b>$ρ$</b> %{x} &amp;"
CLASSES = np.array(["<i>a</i>", "b", "c"])
FIRST_PASS_ONLY = {"joint": False, "latent_latent": False, "config": GMMMIConfig(max_fits=0)}


@contextmanager
def report(browser, *folders, width=DESKTOP, at=""):
    """The page of these runs, which must log no error, ask for nothing, and fit its window."""
    main(["report", *map(str, folders)])
    address, trouble = Path("report.html").resolve().as_uri(), []

    def check_request(sent):
        if not sent.url.startswith((address, "blob:")):
            trouble.append(sent.url)

    with browser.new_page() as page:
        page.set_viewport_size({"width": width, "height": 900})
        page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
        page.on("request", check_request)
        for event in ("pageerror", "dialog"):
            page.on(event, trouble.append)
        page.goto(address + at)
        assert trouble == []
        expect(page.locator("body[data-ready]")).to_be_attached()
        yield page
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert trouble == []


def tracker_in(folder, **options):
    takes_no_pictures = CSVLogger(folder, "", "csv")
    return LatentMITracker(folder, logger=takes_no_pictures, n_workers=0, **options)


def run_once(folder, latents, factors, examples=None, **options):
    with tracker_in(folder, **options) as tracker:
        tracker.update(latents, factors, examples=examples)
        tracker.evaluate(0)
    return tracker.history[0]


def run(folder, strengths=(0.0, 1.0, 3.0), n_latents=3, **options):
    """The last two latents come to hold the two factors."""
    rng = np.random.default_rng(0)
    size, kind = rng.normal(size=300), rng.integers(3, size=300)
    with tracker_in(folder, **options) as tracker:
        for index, strength in enumerate(strengths):
            latents = rng.normal(size=(300, n_latents))
            latents[:, -2:] += strength * np.c_[size, kind]
            tracker.update(latents, {SIZE: size, KIND: CLASSES[kind]})
            tracker.evaluate(10 * index)
    return load_history(folder)


def entry(page, latent, column, kind="latent_factor"):
    return page.locator(f'button[data-kind="{kind}"][data-row="{latent}"]').nth(column)


def cells_of(page, table, name):
    row = page.locator(f"{table} tbody tr", has=page.get_by_text(name, exact=True))
    return row.locator("td")


def traces(page, chart):
    return page.evaluate(f"document.getElementById('{chart}').data")


def saved(page, name):
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Save {name}").click()
    assert download.value.suggested_filename == name
    return download.value.path()


def saved_rows(page, name):
    with saved(page, name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
