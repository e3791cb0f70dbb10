"""Two moments side by side."""

from playwright.sync_api import expect


def test_a_comparison_colours_what_was_added_changed_and_removed(console, server, commit):
    since = commit(
        """CREATE (a:T {name: 'same'})-[:OLD]->(:T {name: 'gone'}),
                  (a)-[:KEPT {n: 1}]->(:T {name: 'edited', n: 9007199254740992})"""
    )
    commit("MATCH (n {name: 'gone'}) DETACH DELETE n")
    commit("MATCH ()-[r:KEPT]->(n) SET n.n = n.n + 1, r.n = 2 CREATE (n)-[:NEW]->(:T {name: 'new'})")
    commit("MATCH (n {name: 'same'}) SET n.passing = true")
    at = commit("MATCH (n {name: 'same'}) REMOVE n.passing")
    commit("CREATE (:T {name: 'too late'})")
    console.open(server).compare(since, at)

    assert console.drawn(".vertex") == [
        "edited, 9007199254740993, changed",
        "gone, removed",
        "new, added",
        "same",
    ]
    assert console.drawn(".edge") == ["KEPT, 2, changed", "NEW, added", "OLD, removed"]
    expect(console["#tally li"]).to_have_text(["+ 2 added", "~ 2 changed", "\N{MINUS SIGN} 2 removed"])
    colours = console["#graph .edge .line"].evaluate_all(
        "all => all.map(line => getComputedStyle(line).stroke)"
    )
    assert len(set(colours)) == 3
    console.press("Changes", role="tab")
    expect(console["#panel-changes tbody tr"]).to_have_count(6)
    expect(console["#panel-changes"]).to_contain_text("9007199254740992 → 9007199254740993")

    console.press("Compare")
    assert console.drawn(".vertex") == ["edited, 9007199254740993", "new", "same"]


def test_leaving_the_result_is_a_change_and_not_a_removal(demo):
    demo.run("MATCH (p:Phone {city: 'Lisbon'}) RETURN p")
    demo.compare("2026-03-02", "2026-03-03 09:31")
    assert demo.drawn(".vertex") == ["Phone 7, Singapore, changed"]
    demo.run("MATCH (p:Phone) RETURN p.city")
    expect(demo["#panel-table tr.removed"]).to_have_count(2)
    expect(demo["#panel-table tr.added"]).to_have_count(2)


def test_a_later_slice_is_no_change_to_what_is_valid_now(console, server, commit):
    since = commit("CREATE (:Card {no: 7, limit: 5000})")
    at = commit("MATCH (c:Card) FOR VT FROM '2999-01-01' SET c.limit = 500")
    console.open(server).compare(since, at)
    assert console.drawn(".changed") == []
    console.run("MATCH (c:Card) FOR VT ALL RETURN c")
    assert len(console.drawn(".changed")) == 1


def test_a_statement_with_its_own_time_is_drawn_as_it_answers(demo):
    demo.run("MATCH (:Account {no: 1001})-[r:USES]->() FOR TT AS OF '2026-03-03T09:31:00Z' RETURN r")
    assert len(demo.drawn(".vertex")) == 2
    assert "Lisbon" not in str(demo.drawn(".vertex"))
    expect(demo["#summary"]).not_to_contain_text("As of")
    demo.run("MATCH (p:Phone {no: 7}) FOR TT AS OF '2026-03-03T09:31:00Z' RETURN p")
    demo.compare("2026-03-02", "2026-03-04")
    assert demo.drawn(".vertex") == ["Phone 7, Singapore"]
    expect(demo["#tab-changes"]).to_be_hidden()


def test_a_graph_that_is_cut_keeps_what_differs(console, server, commit):
    since = commit("UNWIND range(1, 450) AS n CREATE (:Big {n: n})")
    at = commit("MATCH (n:Big) WHERE n.n <= 20 DELETE n")
    console.open(server).run("RETURN 1")
    console.compare(since, at)
    console.run("MATCH (n:Big) RETURN n")
    expect(console["#tally .removed"]).to_contain_text("20 removed")
    expect(console["#notes"]).to_contain_text("Only what is drawn has been compared.")
