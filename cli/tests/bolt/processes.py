"""The `yoredb` binary as a child process, which does not outlive the tests."""

import json
import os
import random
import signal
import subprocess
import threading
import time
import urllib.request
from pathlib import Path

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[3] / "target"))
BINARY = os.environ.get("YOREDB_BINARY", TARGET / "debug" / "yoredb")
PATIENCE_SECONDS = 60
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(what, condition):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(0.02)
    return outcome


class Process:
    def __init__(self, *arguments, **variables):
        self.lines = []
        self.child = subprocess.Popen(
            [BINARY, *map(str, arguments)],
            env={**os.environ, "YOREDB_END_WITH_STDIN": "1", **variables},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        threading.Thread(target=self._read, daemon=True).start()
        self.url = self.printed("YoreDB is ready at ")
        self.address = self.printed("Bolt is at ").split("://")[1]

    def _read(self):
        with self.child.stdout as output:
            for line in output:
                self.lines.append(line.strip())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def kill(self):
        self.child.kill()
        self.child.wait()
        self.child.stdin.close()

    def printed(self, start):
        """Waits for a line that starts so, and returns the rest of it."""

        def find():
            assert self.child.poll() is None, f"yoredb has ended before it printed `{start}`"
            return next((line for line in self.lines if line.startswith(start)), None)

        return wait_until(f"yoredb prints `{start}`", find).removeprefix(start)

    def post(self, path, body):
        request = urllib.request.Request(
            self.url + path, json.dumps(body).encode(), {"Content-Type": "application/json"}
        )
        with HTTP.open(request) as answer:
            return json.load(answer)

    def metric(self, name):
        with HTTP.open(self.url + "/metrics") as answer:
            samples = [line.split() for line in answer.read().decode().splitlines()]
        return next((float(sample[1]) for sample in samples if sample[:1] == [name]), None)


class Server(Process):
    def __init__(self, data, *flags, **variables):
        self.data = data
        ports = ["--http", "127.0.0.1:0", "--bolt", "127.0.0.1:0"]
        super().__init__("serve", "--data", data, *ports, *flags, **variables)


class Cluster(Process):
    """Three coordinators and one shard, on a loopback address of their own."""

    def __init__(self, data):
        host = ".".join(["127", *(str(random.randrange(1, 255)) for _ in range(3))])
        ports = ["--http", f"{host}:19000", "--bolt", f"{host}:19200"]
        super().__init__("dev-cluster", "--data", data, "--shards", 1, *ports)
        self.addresses = [f"{host}:{19200 + number}" for number in range(3)]

    def kill_node(self, role, number):
        rows = [[cell.strip() for cell in line.split("|")] for line in self.lines]
        pids = [int(row[4]) for row in rows if row[1:2] == [role]]
        os.kill(pids[number], signal.SIGKILL)
        wait_until("it has ended", lambda: any(f"(process {pids[number]})" in line for line in self.lines))

    def kill(self):
        self.child.terminate()
        self.child.wait()
        self.child.stdin.close()
