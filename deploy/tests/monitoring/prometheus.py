"""A real Prometheus that scrapes every second, and its `promtool`."""

import json
import subprocess
import time
import urllib.error
import urllib.parse
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from loopback import fetch, own_host, wait_for


class Sample(NamedTuple):
    labels: dict[str, str]
    value: float


class Prometheus(NamedTuple):
    address: str
    target_count: int

    def get(self, route: str, parameters: dict[str, str]) -> Any:
        url = f"http://{self.address}/api/v1/{route}?{urllib.parse.urlencode(parameters)}"
        try:
            return json.loads(fetch(url))["data"]
        except urllib.error.HTTPError as error:
            raise AssertionError(f"{parameters}: {error.read().decode()}") from None

    def query(self, expression: str) -> list[Sample]:
        result = self.get("query", {"query": expression})["result"]
        return [Sample(series["metric"], float(series["value"][1])) for series in result]

    def await_scrape(self) -> None:
        """Waits until every target has answered a scrape that began after this call."""
        fresh = f"up == 1 and timestamp(up) > {time.time()}"
        wait_for("targets scraped", lambda: len(self.query(fresh)), self.target_count)


@contextmanager
def scraping(folder: Path, namespaces: dict[str, list[str]]) -> Iterator[Prometheus]:
    """Scrapes the addresses of each namespace. Those of "" get no such label, and another job is added."""
    address, config, log = f"{own_host()}:19090", folder / "prometheus.yaml", folder / "prometheus.log"
    groups = [{"targets": targets, "labels": {"namespace": name}} for name, targets in namespaces.items()]
    jobs = [
        {"job_name": "graph-yoredb-nodes", "static_configs": groups},
        {"job_name": "prometheus", "static_configs": [{"targets": [address]}]},
    ]
    config.write_text(json.dumps({"global": {"scrape_interval": "1s"}, "scrape_configs": jobs}))
    flags = [f"--config.file={config}", f"--storage.tsdb.path={folder}", f"--web.listen-address={address}"]

    with log.open("w") as file, subprocess.Popen(["prometheus", *flags], stderr=file) as child:

        def is_ready() -> bool:
            assert child.poll() is None, f"Prometheus has ended:\n{log.read_text()}"
            try:
                return bool(fetch(f"http://{address}/-/ready"))
            except OSError:
                return False

        try:
            wait_for("Prometheus is ready", is_ready, True)
            yield Prometheus(address, 1 + sum(map(len, namespaces.values())))
        finally:
            child.kill()


def promtool(*arguments: str | Path, stdin: str = "") -> None:
    """Fails with its findings, if it has any."""
    done = subprocess.run(["promtool", *arguments], input=stdin, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
