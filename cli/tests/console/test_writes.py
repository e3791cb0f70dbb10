"""A statement that writes runs when the user runs it, and at no other time."""

import pytest
from playwright.sync_api import expect

from processes import wait_until


def count(server):
    return server.post("/v1/query", {"query": "MATCH (n) RETURN count(n)"})["rows"][0][0]


def move_about(console):
    console.drag(1, 0.3, 1.05)
    console.press("Previous commit")
    console.press("Now")
    console.press("Compare")
    console["#valid-mode"].select_option("all")
    console.settle()


@pytest.mark.parametrize(
    ("statement", "created"),
    [
        ("/* ' */ cReAtE (n:Note) RETURN n // '", 1),
        ("UNWIND range(1, 1200) AS i CREATE (:Note) RETURN i", 1200),
    ],
)
def test_moving_in_time_does_not_repeat_a_write(console, server, statement, created):
    console.open(server).run(statement)
    expect(console["#notes .outcome"]).to_contain_text(f"nodes created: {created:,}")
    move_about(console)
    expect(console["#notes .declined"]).to_be_visible()
    assert count(server) == created


def test_a_write_is_not_repeated_even_if_its_words_were_misjudged(console, server):
    def misjudge(route):
        response = route.fetch()
        route.fulfill(response=response, body=response.text().replace('"CREATE", ', ""))

    console.page.route("**/cypher.js", misjudge)
    console.open(server).run("CREATE (:Note)")
    expect(console["#coloured .keyword"]).to_have_count(0)
    move_about(console)
    assert count(server) == 1


def test_a_write_under_way_is_neither_cut_off_nor_sent_twice(console, server):
    held = []
    console.open(server)
    console.page.route(
        "**/v1/query",
        lambda route: held.append(route) if "CREATE" in route.request.post_data else route.fallback(),
    )
    console.submit("CREATE (:Note)")
    expect(console["#run"]).to_be_disabled()
    console.page.keyboard.press("Control+Enter")
    console["#handle-at"].press("Home")
    console["#handle-at"].press("End")
    console.page.get_by_role("button", name="The graph", exact=True).click()
    wait_until("it is sent", lambda: console.page.title() and held)
    held[0].continue_()
    expect(console["#notes .outcome"]).to_contain_text("nodes created: 1")
    assert (len(held), count(server)) == (1, 1)


def test_a_write_waits_for_the_present(console, server):
    console.open(server).press("Previous commit")
    for statement in ["CALL `temporal` . revert(0)", "MATCH (n) FOR VT ALL DELETE n", "CREATE (:Note)"]:
        console.run(statement)
        expect(console["#placeholder h2"]).to_have_text("Not run")
    assert count(server) == 0
    console.press("Go to the present and run it")
    expect(console["#time-at"]).to_have_value("now")
    assert count(server) == 1

    console.press("Previous commit")
    console.press("Show the graph at this time")
    assert console.drawn(".vertex") == ["Note"]


def test_words_that_only_look_like_writes_do_not_hold_a_statement_back(demo):
    demo.run("MATCH (p:Phone {no: 7}) // DELETE p\nRETURN p.city, p.set, {create: 'MERGE'}")
    demo.go_to("2026-03-03 09:31")
    assert demo.rows() == [["Singapore", "null", '{create: "MERGE"}']]


def test_a_write_that_the_browser_sends_again_runs_once(console, server):
    def repeat(route):
        if "CREATE" in route.request.post_data:
            route.fetch()
        route.fallback()

    console.open(server)
    console.page.route("**/v1/query", repeat)
    console.run("CREATE (:Note)")
    expect(console["#placeholder h2"]).to_have_text("OutcomeUnknown")
    assert count(server) == 1


def test_a_double_click_runs_a_write_once(console, server):
    console.open(server)
    console["#statement"].fill("CREATE (:Note)")
    for clicks in [1, 2]:
        console["#run"].dispatch_event("click", {"detail": clicks})
        console.settle()
    assert count(server) == 1
