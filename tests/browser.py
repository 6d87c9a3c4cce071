"""A page in the machine's Chromium. Use it with `from tests.browser import chromium, tab  # noqa: F401`."""

import os
import shutil
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

import pytest

from tests.needs import need

# Generous, for a loaded machine. A test that passes never waits this long.
PATIENCE_MS = 120_000


@dataclass
class Tab:
    page: Any
    # Console errors and uncaught exceptions.
    errors: list[str] = field(default_factory=list)
    # The address of every request.
    requests: list[str] = field(default_factory=list)

    def hosts(self):
        """Every HOST:PORT that the page asked for something."""
        addresses = map(urlsplit, self.requests)
        return {url.netloc for url in addresses if url.scheme in ("http", "https", "ws", "wss")}


@pytest.fixture(scope="module")
def chromium():
    """Not for the whole session: while Playwright runs, `asyncio.run` cannot."""
    names = (os.environ.get("CHARGEBED_TEST_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), None)
    need(path, "Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu"], timeout=PATIENCE_MS
        )
        yield browser
        browser.close()


@pytest.fixture
def tab(chromium):
    context = chromium.new_context(viewport={"width": 1366, "height": 768}, reduced_motion="reduce")
    context.set_default_timeout(PATIENCE_MS)
    opened = Tab(context.new_page())
    context.on("console", lambda message: message.type == "error" and opened.errors.append(message.text))
    context.on("weberror", lambda error: opened.errors.append(str(error.error)))
    context.on("request", lambda request: opened.requests.append(request.url))
    yield opened
    context.close()
