"""The chart's default cluster, but for embedded history, through faults. Each test leaves it whole."""

import json
import re
import shutil
import subprocess

import pytest

from containers import docker, request, until
from installation import installed

GROUPS = ["coordinator", "shard-0"]


@pytest.fixture(scope="module")
def shared_cluster(image, tmp_path_factory):
    with installed(image, tmp_path_factory.mktemp("volumes"), {}) as installation:
        installation.query("CREATE CONSTRAINT IF NOT EXISTS FOR (n:Mark) REQUIRE n.id IS UNIQUE")
        yield installation


@pytest.fixture
def cluster(shared_cluster):
    shared_cluster.await_ready()
    return shared_cluster


def mark(cluster, text, through=None):
    """Writes to every shard, and gives a time at which that is so."""
    cluster.query(f"UNWIND range(1, 32) AS id MERGE (n:Mark {{id: id}}) SET n.text = '{text}'", through)
    answer = cluster.query("MATCH (n:Mark) RETURN n.text, count(*)", through)
    assert answer["rows"] == [[text, 32]]
    return answer["readTime"]


def prove_that_it_votes(cluster, running, group):
    """With another replica of its group cut off, nothing commits without this one."""
    other = next(it for it in cluster.pods(group) if it is not running)
    cluster.kubelet.cut_off(other)
    try:
        mark(
            cluster, f"without {other.id}", next(it for it in cluster.pods("coordinator") if it is not other)
        )
    finally:
        cluster.kubelet.reconnect(other)


def test_the_pods_form_one_cluster_under_their_dns_names(cluster):
    status = cluster.status()
    groups = {"coordinator": status["coordinators"]}
    groups |= {f"shard-{shard['id']}": shard["replicas"] for shard in status["shards"]}
    assert list(groups) == ["coordinator", "shard-0", "shard-1"]
    for group, members in groups.items():
        service = "db-yoredb-" + group.split("-")[0]
        assert sorted(member["rpc"] for member in members) == [
            f"db-yoredb-{group}-{ordinal}.{service}.data.svc.cluster.local:7400" for ordinal in range(3)
        ]


def test_helm_test_passes(cluster):
    assert "found" in cluster.complete("test")


def test_the_api_needs_a_login_and_metrics_do_not(cluster):
    coordinator = cluster.pods("coordinator")[0]
    for password in None, "not-the-password":
        status, text = request(coordinator.address, "/v1/cluster", password=password)
        assert status == 401
        assert json.loads(text)["error"]["code"] == "Unauthenticated"
    for running in cluster.pods():
        assert "yoredb_resident_memory_bytes" in request(running.address, "/metrics")[1]


def test_logs_are_json(cluster):
    for running in cluster.pods():
        lines = subprocess.run(["docker", "logs", running.id], capture_output=True).stderr.splitlines()
        assert lines
        assert all(isinstance(json.loads(line), dict) for line in lines)


def test_the_binary_knows_every_variable_that_the_chart_can_set(image, releases):
    for component in "coordinator", "shard", "test", "loadgen":
        pods = [pod for release in releases.values() for pod in release.pods if pod.component == component]
        program = pods[0].container.get("command", ["yoredb"])[0]
        usage = docker(
            "run", "--rm", "--network=none", f"--entrypoint={program}", image, pods[0].args[0], "--help"
        )
        names = {name for pod in pods for name in pod.variables if name.startswith("YOREDB_")}
        assert names - set(re.findall(r"\[env:\s+(\w+)", usage)) == set(), component


@pytest.mark.parametrize("group", GROUPS)
def test_a_leader_that_is_cut_off_is_unready_but_live_and_comes_back(cluster, group):
    leader = cluster.leader(group)
    try:
        with cluster.under_load():
            cluster.kubelet.cut_off(leader)
            through = next(it for it in cluster.pods("coordinator") if it is not leader)
            mark(cluster, f"{group} is cut off", through)
        until("the pod to be unready", lambda: not leader.passes_inside("readinessProbe"))
        assert leader.passes_inside("livenessProbe")
    finally:
        cluster.kubelet.reconnect(leader)
    leader.await_probe("readinessProbe")
    mark(cluster, f"{group} is back")


@pytest.mark.parametrize(
    ("group", "keeps_volume"), [("coordinator", True), ("shard-0", True), ("shard-1", False)]
)
def test_a_leader_drains_and_is_replaced_at_a_new_address(cluster, group, keeps_volume):
    old, past = cluster.leader(group), mark(cluster, f"before {group} moved")
    with cluster.under_load():
        status = cluster.kubelet.delete(old)
        if not keeps_volume:
            shutil.rmtree(cluster.kubelet.volume_path(old.pod, "data"))
        new = cluster.kubelet.create(old.pod)
    assert status == 0
    assert new.address != old.address
    cluster.await_ready()
    prove_that_it_votes(cluster, new, group)
    cluster.await_ready()
    rows = cluster.query("MATCH (n:Mark) RETURN n.text, count(*)", asOf=past)["rows"]
    assert rows == [[f"before {group} moved", 32]]
