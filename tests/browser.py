"""A real browser that stays on this machine."""

from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.support import checker

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@contextmanager
def page():
    """Yields a page, the addresses it asks for, and its script errors."""
    executable = checker("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_QUIET)
        opened, requests, errors = browser.new_page(viewport={"width": 1200, "height": 900}), [], []
        opened.set_default_timeout(90_000)
        opened.on("request", lambda request: requests.append(request.url))
        opened.on("pageerror", errors.append)
        yield opened, requests, errors
        browser.close()
