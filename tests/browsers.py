"""Headless Chromium, for the tests of the page and the inbox."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
expect.set_options(timeout=60_000)

PHONE = {"viewport": {"width": 390, "height": 720}, "is_mobile": True, "has_touch": True}
QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium(*flags):
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"), args=[*QUIET_FLAGS, *flags])


@contextmanager
def watched_page(browser, url, **context_options):
    """A page for the server at `url`. It must raise nothing, and ask no other host for anything."""

    def check_host(request):
        if urlsplit(request.url.removeprefix("blob:")).netloc != urlsplit(url).netloc:
            problems.append(request.url)

    problems = []
    with browser.new_context(**context_options) as context:
        page = context.new_page()
        page.set_default_timeout(60_000)
        page.on("pageerror", problems.append)
        page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
        page.on("request", lambda request: request.url.startswith("data:") or check_host(request))
        yield page
    assert not problems
