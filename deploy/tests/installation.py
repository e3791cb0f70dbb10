"""A release that runs in Docker with embedded history, as its operator and its clients see it."""

import json
import re
from contextlib import contextmanager

from chart import Release
from containers import Network, logs, request, until
from kubelet import Kubelet


class Installation:
    def __init__(self, kubelet, image, values):
        repository, tag = image.split(":")
        self.kubelet = kubelet
        self.values = {
            "image": {"repository": repository, "tag": tag},
            "history": {"mode": "embedded", "gcInterval": "1s"},
            "shutdown": {"delaySeconds": 1},
            "loadgen": {
                "enabled": True,
                "args": ["bank", "--duration=3s", "--clients=4", "--request-timeout=4s"],
            },
        } | values

    def upgrade(self, **values):
        self.values |= values
        self.kubelet.apply(Release(self.values))
        self.await_ready()

    def await_ready(self):
        for kind in "startupProbe", "readinessProbe", "livenessProbe":
            for running in self.pods():
                running.await_probe(kind)

    def pods(self, group=""):
        return [it for name, it in self.kubelet.running.items() if name.startswith(f"db-yoredb-{group}")]

    def ask(self, coordinator, path, body=None):
        """The JSON of the answer as the admin, or None if that is an error that may pass."""
        scheme = coordinator.pod.container["readinessProbe"]["httpGet"]["scheme"].lower()
        password = self.kubelet.data["db-yoredb-auth"]["admin-password"]
        status, text = request(coordinator.address, path, body, scheme=scheme, password=password)
        assert status in (200, 409, 429, 503, 504), text
        return json.loads(text) if status == 200 else None

    def status(self):
        return until("the status", lambda: self.ask(self.pods("coordinator")[0], "/v1/cluster"))

    def query(self, text, through=None, **fields):
        """It is repeated until it succeeds, so it must be safe to run twice."""
        through = through or self.pods("coordinator")[0]
        return until(text, lambda: self.ask(through, "/v1/query", {"query": text, **fields}))

    def leader(self, group):
        def find():
            status = self.status()
            members = status["coordinators"] + [it for shard in status["shards"] for it in shard["replicas"]]
            leaders = {member["rpc"].split(".")[0] for member in members if member["leader"]}
            return next((running for running in self.pods(group) if running.pod.name in leaders), None)

        return until(f"a leader of {group}", find)

    def commits(self):
        pages = [request(running.address, "/metrics")[1] for running in self.pods("coordinator")]
        return sum(
            float(it) for page in pages for it in re.findall(r"^yoredb_commits_total\S* (\S+)", page, re.M)
        )

    def start(self, component):
        """Starts the pod of `helm test`, or that of the load generator's Job."""
        return self.kubelet.run(self.kubelet.release.pod(component))

    def complete(self, component):
        status, output = self.start(component).finish()
        assert status == 0, output
        return output

    @contextmanager
    def under_load(self):
        """The bank workload is committing when the block begins, and must find no anomaly."""
        before, bank = self.commits(), self.start("loadgen")
        until("transfers", lambda: self.commits() > before + 10 or not bank.is_running)
        yield
        status, output = bank.finish()
        assert status == 0, output


@contextmanager
def installed(image, folder, values, secrets=None):
    with Network() as network:
        kubelet = Kubelet(network, folder)
        kubelet.data |= secrets or {}
        try:
            installation = Installation(kubelet, image, values)
            installation.upgrade()
            yield installation
        finally:
            # pytest shows this only after a failure.
            for name, running in kubelet.running.items():
                print(f"--- {name}\n{logs(running.id, 15)}")
