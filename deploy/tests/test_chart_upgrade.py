"""Helm's own install, upgrade and uninstall, against a stand-in for the API server."""

from base64 import b64decode

import helm_python
import pytest

from api_server import ApiServer
from chart import CHART, VALUES, Release

EMBEDDED = {"history": {"mode": "embedded"}}


@pytest.fixture
def api():
    with ApiServer() as server:
        yield server


@pytest.fixture
def helm(api):
    with api.helm() as config:
        yield config


def secrets(api):
    return {
        key: b64decode(value).decode() for key, value in api.all("Secret")["db-yoredb-auth"]["data"].items()
    }


def test_drawn_secrets_survive_an_upgrade_and_a_reinstall(api, helm):
    helm.install(CHART, "db")
    drawn = secrets(api)
    assert len(set(drawn.values())) == 2
    assert all(len(secret) == 32 for secret in drawn.values())

    helm.upgrade(CHART, "db", {"log": {"level": "debug"}})
    assert secrets(api) == drawn

    helm.uninstall("db")
    assert [it["kind"] for it in api.objects.values()] == ["Secret"]
    helm.install(CHART, "db")
    assert secrets(api) == drawn


def test_a_given_secret_replaces_only_itself(api, helm):
    helm.install(CHART, "db", EMBEDDED)
    drawn = secrets(api)
    helm.upgrade(CHART, "db", EMBEDDED | {"auth": {"adminPassword": "it's: #secret"}})
    assert secrets(api) == drawn | {"admin-password": "it's: #secret"}


@pytest.mark.parametrize("name", sorted(VALUES))
def test_adding_a_shard_changes_no_other_workload(releases, name):
    before, count = releases[name], releases[name].values["shard"]["count"]
    values = VALUES[name] | {"shard": VALUES[name].get("shard", {}) | {"count": count + 1}}
    after = Release(values, revision=2, is_upgrade=True)
    groups = after.all("StatefulSet")
    [added] = groups.keys() - before.all("StatefulSet").keys()
    assert f"--shard={count}" in groups.pop(added)["spec"]["template"]["spec"]["containers"][0]["args"]
    assert groups == before.all("StatefulSet")
    assert after.all("Service") == before.all("Service")
    assert after.all("NetworkPolicy") == before.all("NetworkPolicy")


def test_a_store_restarts_for_its_own_configuration_only(releases):
    before, after = (
        releases["default"].all("StatefulSet"),
        Release({"tikv": {"config": ""}}).all("StatefulSet"),
    )
    assert [name for name in before if before[name] != after[name]] == ["db-yoredb-tikv"]


def test_each_revision_has_a_load_generator_of_its_own():
    values = {"loadgen": {"enabled": True}}
    assert Release(values, revision=1).all("Job").keys() != Release(values, revision=2).all("Job").keys()


def test_a_cluster_may_grow_and_move_its_history_to_tikv(api, helm):
    helm.install(CHART, "db", EMBEDDED)
    helm.upgrade(CHART, "db", {"shard": {"count": 3}, "pd": {"replicas": 5}})
    groups = {name.removeprefix("db-yoredb-") for name in api.all("StatefulSet")}
    assert groups == {"coordinator", "shard-0", "shard-1", "shard-2", "pd", "tikv"}


def test_a_cluster_may_lose_the_shards_that_have_been_drained(api, helm):
    helm.install(CHART, "db", {"shard": {"count": 4}})
    with pytest.raises(helm_python.HelmError, match="drain-shard 2"):
        helm.upgrade(CHART, "db", {"shard": {"count": 2, "drained": [3]}})
    helm.upgrade(CHART, "db", {"shard": {"count": 3, "drained": [3]}})
    assert {name for name in api.all("StatefulSet") if "shard" in name} == {
        f"db-yoredb-shard-{n}" for n in range(3)
    }
    with pytest.raises(helm_python.HelmError, match="delete its volume claims"):
        helm.upgrade(CHART, "db", {"shard": {"count": 4, "drained": [3]}})


def test_an_upgrade_that_would_lose_data_or_a_quorum_is_refused(api, helm):
    helm.install(CHART, "db")
    installed = dict(api.objects)
    for values, message in [
        ({"shard": {"count": 1}}, "shard.count must be at least 2"),
        ({"shard": {"replicas": 5}}, "shard.replicas must stay 3"),
        ({"coordinator": {"replicas": 1}}, "coordinator.replicas must stay 3"),
        ({"pd": {"replicas": 5}}, "pd.replicas must stay 3"),
        (EMBEDDED, "history.mode must stay bundled"),
        ({"history": VALUES["external"]["history"]}, "history.mode must stay bundled"),
    ]:
        with pytest.raises(helm_python.HelmError, match=message):
            helm.upgrade(CHART, "db", values)
    assert api.objects == installed
