"""The slider, comparisons, and valid time."""

from datetime import UTC, datetime, timedelta

from playwright.sync_api import expect

from processes import Server

CITY = "MATCH (p:Phone {no: 7}) RETURN p.city"


def test_dragging_shows_each_moment_and_vertices_keep_their_places(demo):
    expect(demo["#chart .bar"]).to_have_count(9)
    places = demo.places()
    demo.drag(1, demo.place_of_commit(4))
    expect(demo["#time-at"]).to_have_value("2026-03-03 09:30:00.000417")
    assert "Phone 7, Singapore" in demo.drawn(".vertex")
    assert len(demo.drawn(".edge")) == 4
    assert demo.places() == places

    demo.drag(0.5, demo.place_of_commit(0))
    assert demo.places() == {name: at for name, at in places.items() if name.startswith(("Account", "Phone"))}
    demo.drag(0.1, 0)
    expect(demo["#placeholder"]).to_have_text("No rows at this time.")
    demo.drag(0, 1.05)
    expect(demo["#time-at"]).to_have_value("now")
    assert demo.places() == places


def test_vertices_that_appear_later_get_room_of_their_own(demo):
    demo.go_to("2026-03-01 08:01")
    demo.run("MATCH (n) RETURN n")
    placed = "all => all.map(one => one.getAttribute('transform'))"
    before = demo["#graph .vertex"].evaluate_all(placed)
    demo.press("Now")
    after = demo["#graph .vertex"].evaluate_all(placed)
    assert (len(before), len(set(after)), after[:6]) == (6, 9, before)


def test_times_keep_their_microseconds(demo):
    demo.run(CITY)
    for time, city in [
        ("2026-03-03 09:30:00.000416", "Lisbon"),
        ("2026-03-03T09:30:00.000417Z", "Singapore"),
        ("2026-03-03T10:34:00.000416+01:00", "Singapore"),
    ]:
        demo.go_to(time)
        assert demo.rows() == [[city]]
    for nonsense in ["2026-02-30", "yesterday", "2026-03-01 25:00"]:
        demo.go_to(nonsense)
        expect(demo["#time-at:invalid"]).to_be_visible()
        expect(demo["#summary"]).to_contain_text("As of 2026-03-03 09:34:00.000416")


def test_keys_move_from_commit_to_commit(demo):
    demo["#handle-at"].focus()
    for key, time in [
        ("ArrowLeft", "2026-03-03 12:45:00.000417 UTC"),
        ("ArrowLeft", "2026-03-03 11:10:00.000417 UTC"),
        ("Home", "2026-03-01 08:00:00.000416 UTC"),
        ("ArrowLeft", "2026-03-01 08:00:00.000416 UTC"),
        ("ArrowRight", "2026-03-01 08:00:00.000417 UTC"),
        ("End", "now"),
    ]:
        demo.key(key)
        expect(demo["#handle-at"]).to_have_attribute("aria-valuetext", time)


def test_a_late_answer_does_not_replace_a_newer_one(demo):
    demo.run(CITY)
    # Cancelling is not enough for an answer that has already arrived, so this one ignores it.
    demo.page.evaluate("""() => {
        const real = fetch;
        window.fetch = async (path, request) => {
            window.fetch = real;
            const text = await (await real(path, {...request, signal: null})).text();
            const done = Promise.withResolvers();
            await new Promise((resolve) => {
                window.release = () => (resolve(), done.promise);
                document.body.dataset.held = text;
            });
            const response = new Response(text);
            const {body} = response, through = body.pipeThrough.bind(body);
            body.pipeThrough = (decoder) => {
                const reader = through(decoder).getReader();
                reader.closed.then(() => setTimeout(done.resolve));
                return {getReader: () => reader};
            };
            return response;
        };
    }""")
    demo["#time-at"].fill("2026-03-03 09:31")
    demo["#time-at"].press("Enter")
    expect(demo["body[data-held*=Singapore]"]).to_be_visible()
    demo.go_to("2026-03-03 09:35")
    demo.page.evaluate("() => release()")
    assert demo.rows() == [["Lisbon"]]
    expect(demo["#summary"]).to_contain_text("As of 2026-03-03 09:35:00")


def test_both_handles_can_be_dragged_and_do_not_cross(demo):
    demo.press("Compare")
    demo.drag(0.3, demo.place_of_commit(3))
    demo.drag(1, demo.place_of_commit(5))
    assert demo.drawn(":is(.added, .changed, .removed)") == [
        "BOUGHT, 8400, added",
        "Phone 7, Singapore, changed",
    ]
    demo.drag(demo.place_of_commit(5), 0)
    expect(demo["#time-at"]).to_have_value("2026-03-02 16:20:00.000417")
    expect(demo["#time-since"]).to_have_value("2026-03-02 16:20:00.000417")


def test_valid_time_is_chosen_apart_from_transaction_time(console, server, commit):
    believed = commit("CREATE (:Card {limit: 5000}) FOR VT FROM '2025-01-01'")
    commit("MATCH (c:Card) FOR VT FROM '2025-02-01' TO '2025-03-01' SET c.limit = 500")
    console.open(server).run("MATCH (c:Card) RETURN c.limit ORDER BY vt(c).from")
    assert console.rows() == [["5000"]]
    console["#valid-mode"].select_option("all")
    console.settle()
    assert console.rows() == [["5000"], ["500"], ["5000"]]
    console["#valid-mode"].select_option("at")
    for time, rows in [("2024-12-31T23:59", []), ("2025-02-01T00:00", [["500"]])]:
        console["#valid-at"].fill(time)
        console.settle()
        assert console.rows() == rows
    console.go_to(believed)
    assert console.rows() == [["5000"]]

    console.run("FOR VT AS OF '2020-01-01' MATCH (c:Card) RETURN count(c)")
    assert console.rows() == [["0"]]
    expect(console["#notes"]).to_contain_text("own time clauses overrule")


def test_a_long_history_is_charted_in_bars_and_can_be_stepped_and_zoomed(console, tmp_path):
    times = [datetime(2020, 1, 1, tzinfo=UTC) + timedelta(minutes=minute) for minute in range(3000)]
    events = [{"time": time.isoformat(), "from": 1, "to": 2} for time in times]
    with Server(tmp_path / "data") as server:
        console.open(server)
        expect(console["#activity"]).to_have_text("No commits to show")
        expect(console["#notes"]).to_contain_text("The graph is empty.")
        server.post("/v1/backfill", {"label": "User", "type": "CALLED", "events": events})
        console.run("MATCH ()-[call]->() RETURN count(call)")
        expect(console["#activity"]).to_have_text("3,000 commits in 2 days")
        expect(console["#chart .bar"]).to_have_count(160)
        for step, calls in [("Previous", "3000"), ("Previous", "2999"), ("Next", "3000")]:
            console.press(f"{step} commit")
            assert console.rows() == [[calls]]
        console.press("Zoom in")
        expect(console["#activity"]).to_have_text("750 commits in 12 h")
        console.press("Zoom out")
        expect(console["#activity"]).to_have_text("3,000 commits in 2 days")

        # A lower limit stands in for a history that would take too long to write here.
        def lower_limit(route):
            response = route.fetch()
            route.fulfill(response=response, body=response.text().replace("250_000", "1500"))

        console.page.route("**/commits.js", lower_limit)
        console.open(server)
        expect(console["#activity"]).to_have_text("First 1,500 commits; zoom in for the rest")
        expect(console["#chart .uncounted"]).to_have_text("not counted")
