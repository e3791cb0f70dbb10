"""The editor, and results as a table and as a graph."""

from playwright.sync_api import expect

from processes import wait_until

MARKUP = "<img src=x onerror=alert(1)>"
SCRIPT = "</text></svg><script>alert(2)</script>&amp;\"'"


def test_the_demo_opens_on_its_graph(demo):
    assert demo.drawn(".vertex") == [
        *["Account 1001", "Account 1002", "Account 1003"],
        *["Fjord Outfitters, Bergen", "Harbour Watches, Singapore"],
        *["Phone 7, Lisbon", "Phone 8, Bergen", "Phone 9, Singapore", "Tram Stop Bakery, Lisbon"],
    ]
    assert len(demo.drawn(".edge")) == 7
    expect(demo["#labels li"]).to_have_text(["Account3", "Phone3", "Shop3"])
    expect(demo["#account"]).to_be_hidden()


def test_every_example_gives_rows_and_one_finds_the_fraud(demo):
    results = {}
    for title in demo["#examples button"].all_text_contents():
        demo.press(title)
        expect(demo["#notes li"]).to_have_count(0)
        results[title] = demo.rows()
    assert len(results) == 7
    assert all(results.values())
    assert results["Find the fraud"] == [["1001", "watch", "8400", "Singapore", "Lisbon"]]
    assert [row[0] for row in results["Phone 7's cities"]] == ["Lisbon", "Singapore", "Lisbon"]


def test_values_are_shown_exactly(demo):
    demo.run(
        "RETURN 9007199254740993, -9223372036854775807, 1.0, null, '007', [1, 'a', [2.5]],"
        " {__proto__: 1, `a b`: 9007199254740995}, {id: 1, labels: 2, properties: {}};"
    )
    expect(demo["#tab-table"]).to_have_attribute("aria-selected", "true")
    assert demo.rows() == [
        [
            *["9007199254740993", "-9223372036854775807", "1.0", "null", "007", '[1, "a", [2.5]]'],
            *["{__proto__: 1, `a b`: 9007199254740995}", "{id: 1, labels: 2, properties: {}}"],
        ]
    ]


def test_paths_and_bare_edges_are_drawn_with_their_vertices(demo):
    demo.run("MATCH ()-[b:BOUGHT {item: 'watch'}]->() RETURN {inside: [b]}")
    assert demo.drawn(".vertex") == ["Account 1001", "Harbour Watches, Singapore"]
    demo.run("MATCH p = (:Account {no: 1002})-[:USES]->() RETURN p")
    assert demo.drawn(".edge") == ["USES"]
    assert demo.rows() == [['(:Account {no: 1002})[:USES](:Phone {city: "Bergen", no: 8})']]


def test_an_error_marks_its_place_also_under_a_valid_time(demo):
    for mode in ["follow", "all"]:
        demo["#valid-mode"].select_option(mode)
        demo.run("MATCH (n)\nWHERE '🙂' > RETURN n")
        expect(demo["#placeholder h2"]).to_have_text("SyntaxError")
        expect(demo["#placeholder mark"]).to_have_text("RETURN")
        expect(demo["#placeholder figcaption"]).to_have_text("Line 2, column 13")
        expect(demo["#graph"]).to_be_hidden()


def test_markup_stays_text_everywhere(console, server, commit):
    since = commit(
        f"CREATE (a:`{MARKUP}` {{name: $script, `{MARKUP}`: 1}})-[:`{MARKUP}` {{note: $script}}]->(a)",
        script=SCRIPT,
    )
    change = {"query": f"MATCH (a) SET a.`{MARKUP}` = $markup", "params": {"markup": MARKUP}}
    server.post("/v1/query", {**change, "meta": {MARKUP: MARKUP}})
    injected = console.open(server)["main :is(img, script)"]

    console.compare(since, "now")
    assert console.drawn(".vertex") == [f"{SCRIPT}, {MARKUP}, changed"]
    assert console.drawn(".edge") == [f"{MARKUP}, {SCRIPT}"]
    expect(console["#labels bdi"]).to_have_text(MARKUP)
    console["#graph .vertex"].press("Enter")
    console.settle()
    expect(console["#subject-name"]).to_have_text(SCRIPT)
    assert console.timeline()[0][2:] == [MARKUP, f'1 → "{MARKUP}"', f'{{`{MARKUP}`: "{MARKUP}"}}']
    console.press("Changes", role="tab")
    expect(console["#panel-changes dt"]).to_have_text(MARKUP)
    expect(injected).to_have_count(0)

    console.run(f"MATCH (a) RETURN a.name AS `{MARKUP}`")
    assert console.rows() == [[SCRIPT]]
    expect(console["#panel-table thead th"]).to_have_text(MARKUP)
    expect(injected).to_have_count(0)

    console.run(f"RETURN `{MARKUP}`")
    expect(console["#placeholder p"]).to_contain_text(MARKUP)
    expect(injected).to_have_count(0)


def test_large_results_are_cut_and_say_so(console, server, commit):
    commit("UNWIND range(1, 450) AS no CREATE (:Dot {no: no})")
    console.open(server)
    expect(console["#summary"]).to_contain_text("300 rows (LIMIT reached)")
    console.run("MATCH (n) RETURN n")
    expect(console["#graph .vertex"]).to_have_count(400)
    expect(console["#notes"]).to_contain_text("The graph is cut")

    console.run("UNWIND range(1, 1000000000000) AS i RETURN i")
    expect(console["#panel-table tbody tr"]).to_have_count(1000)
    expect(console["#notes"]).to_contain_text("Only the first 1,000 rows")

    console.run("WITH reduce(s = 'x', i IN range(1, 21) | s + s) AS s UNWIND range(1, 20) AS i RETURN s")
    expect(console["#notes"]).to_contain_text("Only the first 7 rows")
    expect(console["#panel-table tbody tr"].first).to_contain_text("(2,097,152 characters in all)")


def test_stop_ends_the_statement_on_the_server(demo, demo_server):
    def running():
        return demo_server.post("/v1/query", {"query": "SHOW TRANSACTIONS YIELD currentQuery"})["rows"]

    endless = "UNWIND range(1, 1000000000000) AS i RETURN sum(i % 2)"
    demo.submit(endless)
    wait_until("it runs", lambda: [endless] in running())
    demo.press("Stop")
    expect(demo["#placeholder h2"]).to_have_text("Stopped")
    wait_until("it has ended", lambda: [endless] not in running())


def test_the_console_recovers_from_a_server_that_was_away(demo):
    demo.page.route("**/v1/query", lambda route: route.abort())
    demo.run("RETURN 1")
    expect(demo["#placeholder h2"]).to_have_text("Unreachable")
    demo.page.unroute_all()
    demo.run("RETURN 1")
    assert demo.rows() == [["1"]]
    expect(demo["#activity"]).to_contain_text("9 commits")
