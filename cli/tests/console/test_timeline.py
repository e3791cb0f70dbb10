"""One vertex or edge through time."""

from playwright.sync_api import expect

from processes import Server, wait_until


def test_a_vertex_shows_each_version_and_leads_to_its_time(demo):
    demo.inspect("Phone 7")
    assert demo.timeline() == [
        ["Changed", "2026-03-03 09:34:00.000417", "city", '"Singapore" → "Lisbon"'],
        ["Changed", "2026-03-03 09:30:00.000417", "city", '"Lisbon" → "Singapore"'],
        ["Created", "2026-03-01 08:00:00.000417", "labels", ":Phone", "city", '"Lisbon"', "no", "7"],
    ]
    demo.press("2026-03-03 09:30:00.000417")
    assert "Phone 7, Singapore" in demo.drawn(".vertex")
    expect(demo["#state"]).to_contain_text("Singapore")
    expect(demo["#timeline [aria-current]"]).to_contain_text("stood for 4 min")


def test_a_deleted_edge_has_its_whole_life(console, server, commit):
    created = commit("CREATE (:A)-[:OWES {euros: 5}]->(:B)")
    changed = commit("MATCH ()-[r]->() SET r.euros = 5.0")
    commit("MATCH (a:A) SET a.unrelated = true")
    deleted = commit("MATCH (a:A) DETACH DELETE a")
    console.open(server).go_to(created)
    console["#graph .edge text"].click()
    console.settle()
    assert console.timeline() == [
        ["Deleted", deleted, "euros", "5.0"],
        ["Changed", changed, "euros", "5 → 5.0"],
        ["Created", created, "euros", "5"],
    ]
    console.press("Now")
    expect(console["#state"]).to_contain_text("It does not exist at this time.")


def test_a_correction_names_the_valid_period_that_it_changed(console, server, commit):
    commit("CREATE (:Card {no: 7, limit: 5000})")
    corrected = commit("MATCH (c:Card) FOR VT FROM '2025-02-01' TO '2025-03-01' SET c.limit = 500")
    console.open(server).inspect("Card 7")
    assert console.timeline()[0] == [
        *["Changed", corrected, "valid from 2025-02-01 until 2025-03-01"],
        *["limit", "5000 → 500"],
    ]
    console.run("MATCH (c:Card) FOR VT FROM '2030-01-01' DELETE c")
    what, _, period, *_ = console.timeline()[0]
    assert (what, period) == ("Changed", "no longer valid from 2030-01-01")


def test_a_long_timeline_keeps_the_latest_changes_and_says_so(console, server, commit):
    commit("CREATE (:Meter {no: 1, reading: 0})")
    for _ in range(203):
        commit("MATCH (m:Meter) SET m.reading = m.reading + 1")
    console.open(server).inspect("Meter 1")
    assert [entry[3] for entry in console.timeline()] == [f"{n - 1} → {n}" for n in range(203, 4, -1)]
    expect(console["#timeline-note"]).to_have_text("Only the latest 199 changes are shown.")


def test_a_version_whose_past_has_expired_does_not_pass_for_the_first(console, tmp_path):
    with Server(tmp_path / "data", "--gc-interval", "100ms") as server:
        server.post("/v1/query", {"query": "CREATE (:Meter {no: 1, reading: 0})"})
        changed = server.post("/v1/query", {"query": "MATCH (m) SET m.reading = 1"})["commitTime"]

        def horizon():
            return console.page.request.get(server.url + "/v1/cluster").json()["history"]["horizon"] or ""

        server.post("/v1/admin/set", {"name": "retention", "value": "1s"})
        wait_until("both commits have expired", lambda: horizon() > changed)
        # A horizon that went on moving could overtake a slow read.
        server.post("/v1/admin/set", {"name": "retention", "value": "forever"})
        console.open(server).inspect("Meter 1")
        assert [(entry[0], entry[-1]) for entry in console.timeline()] == [("Oldest version kept", "1")]


def test_the_keyboard_reaches_a_timeline_and_leaves_it(demo):
    demo["#tab-graph"].focus()
    demo.key("Tab")
    expect(demo["#graph .vertex:focus"]).to_have_count(1)
    first = demo["#graph :focus"].get_attribute("aria-label")
    demo.key("ArrowRight")
    second = demo["#graph :focus"].get_attribute("aria-label")
    assert second != first
    demo.key("Enter")
    expect(demo["#subject-name"]).to_have_text(second.split(",")[0])
    demo["#close"].focus()
    demo.key("Escape")
    expect(demo["#inspector"]).to_be_hidden()
    expect(demo["#graph :focus"]).to_have_attribute("aria-label", second)


def test_dragging_a_vertex_moves_it_alone_and_opens_nothing(demo):
    places, mouse = demo.places(), demo.page.mouse
    middle = [sum(at[axis] for at in places.values()) // len(places) for axis in (0, 1)]
    assert places["Phone 8"] != middle
    mouse.move(*places["Phone 8"])
    mouse.down()
    mouse.move(*middle, steps=2)
    mouse.up()
    demo.press("Previous commit")
    assert demo.places() == {**places, "Phone 8": middle}
    expect(demo["#inspector"]).to_be_hidden()


def test_commits_made_since_the_page_was_read_are_stepped_to_and_listed(console, server, commit):
    commit("CREATE (:Card {no: 7, limit: 1})")
    console.open(server).inspect("Card 7")
    console.press("Previous commit")
    raised = commit("MATCH (c:Card) SET c.limit = 2")
    console.press("Next commit")
    assert console.timeline()[0] == ["Changed", raised, "limit", "1 → 2"]
    console.press("Now")
    latest = commit("MATCH (c:Card) SET c.limit = 3")
    console.press("Previous commit")
    expect(console["#time-at"]).to_have_value(latest)
