import os
import shutil

import pytest

from tests.report.samples import make_samples

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
_HUNG_MS = 600_000  # a slow machine can pass Playwright's own 30 s on a large page


@pytest.fixture(scope="session")
def samples():
    return make_samples()


@pytest.fixture(scope="session")
def chromium():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    return program


@pytest.fixture(scope="module")
def browser(chromium):
    """By module, because Playwright's event loop would get in the way of other tests that start one."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=_QUIET.split(), timeout=_HUNG_MS)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a file. The test fails on any script error, dialog or request for anything else."""
    page, faults, opened = browser.new_page(viewport={"width": 1200, "height": 1500}), [], []
    page.set_default_timeout(_HUNG_MS)
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("console", lambda message: faults.append(message.text))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda sent: sent.url.startswith(("data:", *opened)) or faults.append(sent.url))

    def visit(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield visit
    page.close()
    assert not faults
