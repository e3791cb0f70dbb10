"""The cluster page, the themes, and small screens."""

from playwright.sync_api import expect


def shards(console):
    cells = "row => [...row.children].map(cell => cell.textContent)"
    return console["#shards tr"].evaluate_all(f"rows => rows.map({cells})")


def test_the_cluster_page_shows_the_servers_shards(demo):
    demo.page.get_by_role("link", name="Cluster").click()
    expect(demo["#health"]).to_contain_text("Healthy")
    rows = shards(demo)
    assert [(row[0], row[1], row[5]) for row in rows] == [
        (f"Shard {n}", "256", "local leader") for n in range(4)
    ]
    assert [sum(int(row[column]) for row in rows) for column in (2, 3)] == [9, 7]
    expect(demo["#settings"]).to_contain_text("retentionforever")


def test_the_cluster_page_follows_shards_that_come_go_and_fail(console, demo_server):
    def replica(rpc, leader=False, up=True):
        return {"rpc": rpc, "leader": leader, "up": up, "ready": up}

    def shard(number, slots, *replicas):
        counts = {"vertices": 1200, "edges": 5, "unmigratedVersions": 31}
        return {"id": number, "slots": slots, **counts, "replicas": replicas}

    report = {
        "coordinators": [replica("c:1", leader=True)],
        "shards": [
            shard(7, 24, replica("<b>:1", leader=True), replica("b:2", up=False)),
            shard(2, 1000, replica("a:1", leader=True)),
        ],
        "history": {"backend": "tikv", "bytes": 3 << 20},
    }
    console.page.route("**/v1/cluster", lambda route: route.fulfill(json=report) if report else route.abort())
    console.page.goto(demo_server.url + "/#/cluster")
    expect(console["#health"]).to_have_text("Degraded1 replica is down or catching up.")
    assert shards(console) == [
        ["Shard 2", "1,000", "1,200", "5", "31", "a:1 leader"],
        ["Shard 7", "24", "1,200", "5", "31", "<b>:1 leaderb:2 down"],
    ]
    expect(console["#totals dd:not(.quiet)"]).to_have_text(["2", "2,400", "10", "62", "3.0 MiB"])

    report["shards"] = [shard(9, 1024, replica("d:1", up=False))]
    expect(console["#health"]).to_have_text("UnavailableNo leader for shard 9.")
    assert shards(console) == [["Shard 9", "1,024", "unknown", "unknown", "unknown", "d:1 down"]]
    report.clear()
    expect(console["#health"]).to_contain_text("Out of date")


def test_the_theme_follows_the_system_until_one_is_chosen(demo, demo_server):
    light, dark = "rgb(243, 244, 248)", "rgb(14, 16, 22)"
    expect(demo["body"]).to_have_css("background-color", light)
    demo.page.emulate_media(color_scheme="dark")
    expect(demo["body"]).to_have_css("background-color", dark)
    try:
        demo.press("Switch between light and dark")
        expect(demo.open(demo_server)["body"]).to_have_css("background-color", light)
    finally:
        demo.page.evaluate("() => localStorage.clear()")


def test_nothing_sticks_out_of_a_small_screen(demo):
    demo.press("The minute of the fraud")
    demo.inspect("Phone 7")
    demo.page.set_viewport_size({"width": 400, "height": 800})
    assert demo.page.evaluate("() => document.documentElement.scrollWidth") == 400
