import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.api.conftest import no_secrets_from_outside, station  # noqa: F401
from tests.support import require

CHROMIUM_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
TIMEOUT_MS = 60_000


# Playwright keeps an event loop running in this thread, so it must not outlive the module.
@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    require(path, "chromium is not on PATH")
    expect.set_options(timeout=TIMEOUT_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a page, and fails on any console error or any request that leaves the service.

    Chromium logs each failed request as an error. `failures` names those that a test causes.
    """

    @contextmanager
    def open_page(url, path="/", failures=(), width=1440, zone=None):
        errors, outside = [], []
        with browser.new_context(
            viewport={"width": width, "height": 900}, timezone_id=zone
        ) as context:
            context.set_default_timeout(TIMEOUT_MS)
            page = context.new_page()
            page.on("console", lambda entry: entry.type == "error" and errors.append(entry.text))
            page.on("pageerror", lambda error: errors.append(str(error)))
            page.on("request", lambda request: outside.append(request.url))
            page.goto(url + path)
            yield page
        assert not [text for text in errors if not any(known in text for known in failures)]
        assert not [to for to in outside if not to.startswith((f"{url}/", "data:", f"blob:{url}"))]

    return open_page
