"""The login, and what the server lets the page do."""

import base64
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

from processes import Server, wait_until

FILES = Path(__file__).parents[3] / "coordinator" / "console"
ADMIN = {"Authorization": "Basic " + base64.b64encode(b"admin:admin's password").decode()}
PASSWORD = "pässword: 密码"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(
        tmp_path_factory.mktemp("guarded") / "data", YOREDB_ADMIN_PASSWORD="admin's password"
    ) as server:
        yield server


@pytest.fixture
def as_admin(context, guarded):
    def post(path, **body):
        assert context.request.post(guarded.url + path, data=body, headers=ADMIN).ok

    return post


def sign_in(console, user, password):
    console.page.get_by_label("User name").fill(user)
    console.page.get_by_label("Password").fill(password)
    console.page.keyboard.press("Enter")


def test_every_file_is_served_without_a_login_under_a_strict_policy(context, guarded):
    types = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
    files = [file for file in FILES.iterdir() if file.suffix in types]
    assert FILES / "index.html" in files
    for file in files:
        answer = context.request.get(
            guarded.url + ("/" if file.suffix == ".html" else f"/console/{file.name}")
        )
        assert answer.text() == file.read_text(), file.name
        assert answer.headers["content-type"].startswith(types[file.suffix])
        assert answer.headers["x-content-type-options"] == "nosniff"
        policy = answer.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "frame-ancestors 'none'" in policy
        assert not re.search(r"unsafe|\*|:", policy)
    for path in ["/console/deno.json", "/console/", "/v1/cluster"]:
        assert context.request.get(guarded.url + path).status == 401


def test_the_page_asks_its_own_server_alone_and_cannot_make_markup(console, demo_server):
    asked = []
    console.page.on("request", lambda request: asked.append(request.url))
    console.open(demo_server)
    assert asked
    assert [url for url in asked if not url.startswith(demo_server.url)] == []
    attempt = "() => { try { document.body.innerHTML = '<b>x</b>' } catch (error) { return error.name } }"
    assert console.page.evaluate(attempt) == "TypeError"
    wait_until("the browser reports it", lambda: console.page.title() and console.faults)
    assert "TrustedHTML" in console.faults.pop()


def test_a_login_names_the_author_and_is_stored_nowhere(console, guarded, as_admin):
    as_admin("/v1/admin/users", name="writer", password=PASSWORD, role="writer")
    as_admin("/v1/query", query="CREATE (:Card {no: 7})", meta={"ticket": 12})
    console.page.goto(guarded.url)
    sign_in(console, "writer", "not this one")
    expect(console["#login-failure"]).to_have_text("The user name or the password is wrong.")
    expect(console["#explore"]).to_be_hidden()
    sign_in(console, "writer", PASSWORD)
    expect(console.entered()["#caller"]).to_have_text("writer · writer")

    console.run("MATCH (c:Card) SET c.limit = 500 RETURN c")
    console.inspect("Card 7")
    changed, created = console.timeline()
    assert (changed[0], created[0], created[-1]) == ("Changed by writer", "Created by admin", "{ticket: 12}")
    stored = "() => [localStorage.length, sessionStorage.length, document.cookie, password.value]"
    assert console.page.evaluate(stored) == [0, 0, "", ""]

    console.page.get_by_role("button", name="Sign out").click()
    expect(console["#login"]).to_be_visible()
    expect(console["#graph .vertex"]).to_have_count(0)


def test_a_reader_is_refused_a_write_and_asked_again_after_a_new_password(console, guarded, as_admin):
    as_admin("/v1/admin/users", name="reader", password=PASSWORD, role="reader")
    console.page.goto(guarded.url)
    sign_in(console, "reader", PASSWORD)
    console.entered().run("CREATE ()")
    expect(console["#placeholder h2"]).to_have_text("Forbidden")

    as_admin("/v1/admin/users/reader", password="another password")
    console.run("RETURN 'again'")
    expect(console["#login-failure"]).to_contain_text("Sign in again")
    expect(console["#explore"]).to_be_hidden()
    sign_in(console, "reader", "another password")
    assert console.entered().rows() == [["again"]]
