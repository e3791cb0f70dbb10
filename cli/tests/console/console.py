"""The console as a user works it. Each action returns once the page has nothing more under way."""

from processes import PATIENCE_SECONDS

# Playwright's own waits look ever less often, which adds up over hundreds of them.
UNTIL_SETTLED = """(patienceMs) => new Promise((resolve, reject) => {
    const look = () => {
        if (document.querySelector("[aria-busy=true]") || !document.querySelector("#examples button")) return;
        observer.disconnect();
        resolve();
    };
    const observer = new MutationObserver(look);
    observer.observe(document, {subtree: true, childList: true, attributeFilter: ["aria-busy"]});
    setTimeout(() => reject(new Error("the page is still busy")), patienceMs);
    look();
})"""


class Console:
    def __init__(self, page):
        self.page = page
        self.faults = []
        page.on("pageerror", lambda error: self.faults.append(str(error)))
        page.on("dialog", lambda dialog: (self.faults.append(dialog.message), dialog.dismiss()))
        page.on("console", self._logged)

    def _logged(self, message):
        # The browser logs every answer that is not a success, and many tests want one.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.faults.append(message.text)

    def __getitem__(self, selector):
        return self.page.locator(selector)

    def open(self, server):
        self.page.goto(server.url)
        self.settle()
        return self

    def entered(self):
        self["#explore"].wait_for()
        self.settle()
        return self

    def settle(self):
        """The page marks a region as busy within the event that starts its work."""
        self.page.evaluate(UNTIL_SETTLED, PATIENCE_SECONDS * 1000)

    def press(self, name, role="button"):
        self.page.get_by_role(role, name=name, exact=True).click()
        self.settle()

    def key(self, key):
        self.page.keyboard.press(key)
        self.settle()

    def submit(self, statement):
        self["#statement"].fill(statement)
        self.page.keyboard.press("Control+Enter")

    def run(self, statement):
        self.submit(statement)
        self.settle()

    def go_to(self, time, field="#time-at"):
        self[field].fill(time)
        self.key("Enter")

    def compare(self, since, at):
        self.press("Compare")
        self.go_to(since, "#time-since")
        self.go_to(at)

    def drag(self, *places):
        """Presses on the slider, moves through places from 0 to 1, and lets go."""
        track, mouse = self["#track"].bounding_box(), self.page.mouse
        for number, place in enumerate(places):
            mouse.move(track["x"] + place * track["width"], track["y"] + 45, steps=4 if number else 1)
            if number == 0:
                mouse.down()
        mouse.up()
        self.settle()

    def place_of_commit(self, number):
        track, bar = self["#track"].bounding_box(), self["#chart .bar"].nth(number).bounding_box()
        return (bar["x"] + bar["width"] / 2 - track["x"]) / track["width"]

    def rows(self):
        self.press("Table", role="tab")
        cells = "row => [...row.querySelectorAll('td:not(.rest)')].map(cell => cell.textContent)"
        return self["#panel-table tbody tr"].evaluate_all(f"rows => rows.map({cells})")

    def drawn(self, selector):
        """What a screen reader calls these parts of the graph."""
        return sorted(self[f"#graph {selector}"].evaluate_all("all => all.map(one => one.ariaLabel)"))

    def places(self):
        """Where each vertex is on the screen, once the frames that are due have been drawn."""
        return self["#graph .vertex"].evaluate_all("""async (all) => {
            for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
            const place = ({e, f}) => [Math.round(e), Math.round(f)];
            const name = (one) => one.querySelector('.name').textContent;
            return Object.fromEntries(all.map((one) => [name(one), place(one.getScreenCTM())]));
        }""")

    def inspect(self, name):
        self.page.mouse.click(*self.places()[name])
        self.settle()

    def timeline(self):
        """For each entry, newest first: what happened, when, and each difference."""
        parts = "[...entry.querySelectorAll('.what span, .when, .validity, dt, dd, .meta')]"
        return self["#timeline li"].evaluate_all(
            f"all => all.map(entry => {parts}.map(it => it.textContent))"
        )
