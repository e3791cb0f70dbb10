"""The web console in headless Chromium, on the binary that `cargo test` has built."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from console import Console
from processes import PATIENCE_SECONDS, Server

expect.set_options(timeout=PATIENCE_SECONDS * 1000)


@pytest.fixture(scope="session")
def browser():
    chromium = os.environ.get("YOREDB_CHROMIUM") or shutil.which("chromium")
    assert chromium, "install Debian's `chromium`, or name another in YOREDB_CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu"])


@pytest.fixture(scope="session")
def context(browser):
    # Far from UTC, so that a time taken for local shows.
    context = browser.new_context(
        viewport={"width": 1280, "height": 800}, timezone_id="Asia/Kathmandu", reduced_motion="reduce"
    )
    context.set_default_timeout(PATIENCE_SECONDS * 1000)
    return context


@pytest.fixture
def console(context):
    """Any test fails on an exception in the page, a dialog, or a breach of its security policy."""
    with context.new_page() as page:
        console = Console(page)
        yield console
        page.unroute_all(behavior="ignoreErrors")
    assert console.faults == []


@pytest.fixture(scope="session")
def demo_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("demo") / "data", "--demo") as server:
        yield server


@pytest.fixture
def demo(console, demo_server):
    """The console on the demo, which no test changes."""
    return console.open(demo_server)


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server") / "data") as server:
        yield server


@pytest.fixture
def server(shared_server):
    """A server with an empty present, and some past."""
    shared_server.post("/v1/query", {"query": "CREATE (:Gone)"})
    shared_server.post("/v1/query", {"query": "MATCH (n) FOR VT ALL DETACH DELETE n"})
    return shared_server


@pytest.fixture
def commit(server):
    """Writes, and gives the commit's time as the console spells it."""

    def commit(query, **params):
        time = server.post("/v1/query", {"query": query, "params": params})["commitTime"]
        return time.replace("T", " ").removesuffix("Z").removesuffix(".000000")

    return commit
