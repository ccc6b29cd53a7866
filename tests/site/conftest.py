"""The built book, served on loopback and opened in Chromium with no network."""

import contextlib
import functools
import http.server
import threading

import pytest
from support import SITE


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def serve():
    """Gives the address of a folder."""
    with contextlib.ExitStack() as servers:

        def start(folder):
            handler = functools.partial(Quiet, directory=folder)
            server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
            servers.enter_context(server)
            threading.Thread(target=server.serve_forever, daemon=True).start()
            servers.callback(server.shutdown)
            return f"http://127.0.0.1:{server.server_port}/"

        yield start


@pytest.fixture(scope="module")
def site(serve):
    assert SITE.is_dir(), "Build the book first: make book."
    return serve(SITE)


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    from tools.pdf import chromium

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium(), args=["--disable-quic"])


@pytest.fixture
def tab(browser, site):
    """A tab that fails the test on a script error, a missing file or a request to another host."""
    tab, faults = browser.new_page(viewport={"width": 1366, "height": 900}), []

    def refuse(route):
        faults.append(route.request.url)
        route.abort()

    tab.route(lambda url: not url.startswith(site), refuse)
    tab.on("pageerror", lambda error: faults.append(str(error)))
    tab.on("response", lambda response: response.status >= 400 and faults.append(response.url))
    yield tab
    tab.close()
    assert not faults
