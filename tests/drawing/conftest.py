import pytest
from explorer_pages import CHROMIUM
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Its tabs share one process, which then compiles Plotly only once.

    It lasts for a module only, since Playwright keeps an event loop running in this thread.
    """
    if CHROMIUM is None:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        one_process = ["--renderer-process-limit=1", "--disable-site-isolation-trials"]
        chromium = playwright.chromium.launch(executable_path=CHROMIUM, args=one_process)
        window = chromium.new_context(offline=True)
        (blank := tmp_path_factory.mktemp("tab") / "blank.html").touch()
        window.new_page().goto(blank.as_uri())  # which keeps that process alive
        yield window
