"""The Dockerfile, and its image alone."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml

from chart import CHART, ROOT
from containers import Network, docker, inspect, logs, request, until

WORKSPACE = tomllib.loads((ROOT / "Cargo.toml").read_text())["workspace"]
PASSWORD = "eight-or-more"


def test_hadolint_finds_nothing():
    done = subprocess.run(
        [Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile"], capture_output=True
    )
    assert (done.returncode, done.stdout) == (0, b"")


def test_versions_are_those_of_the_workspace():
    package = WORKSPACE["package"]
    assert f"BUILD_IMAGE=rust:{package['rust-version']}-" in (ROOT / "Dockerfile").read_text()
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == package["version"]


def test_the_build_sees_the_workspace_and_nothing_else(images):
    seen = docker("run", "--rm", "--network=none", images["build"], "ls", "-A", "/src").split()
    assert set(seen) == {"Cargo.lock", "Cargo.toml", "target", *WORKSPACE["members"]}, "see .dockerignore"


def test_it_refuses_to_serve_without_credentials(image):
    with Network() as network:
        container, _ = network.run(image)
        until(
            "the refusal", lambda: not inspect(container)["State"]["Running"] or "is ready" in logs(container)
        )
        assert inspect(container)["State"]["ExitCode"] != 0
        assert "--insecure" in logs(container)


def test_it_serves_from_a_new_volume_without_root_and_stops_cleanly(image):
    with Network() as network:
        options = ["--read-only", "--volume=/var/lib/yoredb", f"--env=YOREDB_ADMIN_PASSWORD={PASSWORD}"]
        container, address = network.run(*options, image)

        def query(text):
            until("the server", lambda: request(address, "/health/ready")[0] == 200)
            return json.loads(request(address, "/v1/query", {"query": text}, password=PASSWORD)[1])["rows"]

        assert query("CREATE (n {kept: true}) RETURN n.kept") == [[True]]
        assert docker("exec", container, "stat", "--format=%u:%g", "/proc/1") == "10001:10001"
        docker("stop", "-t", 60, container)
        assert docker("wait", container) == "0"
        docker("start", container)
        assert query("MATCH (n) RETURN n.kept") == [[True]]
