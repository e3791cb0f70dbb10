"""What Helm and Kubernetes' schemas say to the chart, and the API server's rules that those miss."""

import re
import subprocess
import sys

import helm_python
import pytest
import yaml

from chart import CHART, NAMESPACE, VALUES, Release

ENUMS = {
    "accessModes": {"ReadWriteOnce", "ReadWriteOncePod", "ReadWriteMany", "ReadOnlyMany"},
    "effect": {"NoSchedule", "PreferNoSchedule", "NoExecute"},
    "fieldPath": {"metadata.name", "metadata.namespace"},
    "fsGroupChangePolicy": {"Always", "OnRootMismatch"},
    "imagePullPolicy": {"Always", "IfNotPresent", "Never"},
    "operator": {"In", "NotIn", "Exists", "DoesNotExist", "Equal"},
    "pathType": {"Exact", "Prefix", "ImplementationSpecific"},
    "podManagementPolicy": {"OrderedReady", "Parallel"},
    "policyTypes": {"Ingress", "Egress"},
    "restartPolicy": {"Always", "OnFailure", "Never"},
    "scheme": {"HTTP", "HTTPS"},
    "terminationMessagePolicy": {"File", "FallbackToLogsOnError"},
    "type": {"ClusterIP", "NodePort", "LoadBalancer", "Opaque", "RuntimeDefault"},
    "whenUnsatisfiable": {"DoNotSchedule", "ScheduleAnyway"},
}


def built_in(objects):
    return [it for it in objects if not it["apiVersion"].startswith("monitoring.coreos.com/")]


def leaves(value, key=None):
    if isinstance(value, dict):
        for inner, item in value.items():
            yield from leaves(item, inner)
    elif isinstance(value, list):
        for item in value:
            yield from leaves(item, key)
    else:
        yield key, value


@pytest.mark.parametrize("name", sorted(VALUES))
def test_helm_finds_nothing_but_the_missing_icon(name):
    report = helm_python.lint(CHART, VALUES[name], strict=True, kube_version="v1.30.0")
    assert report["errors"] == []
    assert [message["error"] for message in report["messages"]] == ["icon is recommended"]


@pytest.mark.parametrize("version", ["1.25", "1.37"])
def test_every_object_fits_its_schema(releases, version, tmp_path):
    # Later shards differ from the first in their number only.
    objects = [
        it
        for release in releases.values()
        for it in built_in(release.objects)
        if it["metadata"]["labels"].get("yoredb/shard", "0") == "0"
    ]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(objects))
    command = [sys.executable, "-m", "kubernetes_validate", "--strict", "-k", version, tmp_path / "all.yaml"]
    done = subprocess.run(command, capture_output=True, text=True)
    # An unknown kind is only a warning, so the passes are counted.
    assert done.stdout.count(" passed for resource ") == len(objects), done.stdout + done.stderr


def test_no_value_is_null_or_outside_its_enum(release):
    for key, value in leaves(built_in(release.objects)):
        assert value is not None, key
        assert value in ENUMS.get(key, [value]), key


def test_no_mapping_repeats_a_key():
    def check(node):
        if isinstance(node, yaml.MappingNode):
            keys = [key.value for key, _ in node.value]
            assert len(keys) == len(set(keys)), keys
            children = [value for _, value in node.value]
        else:
            children = node.value if isinstance(node, yaml.SequenceNode) else []
        for child in children:
            check(child)

    with helm_python.Chart.load(CHART) as chart:
        files = chart.render(VALUES["everything"])
    for text in (text for name, text in files.items() if name.endswith(".yaml")):
        for document in yaml.compose_all(text, yaml.CSafeLoader):
            check(document)


@pytest.mark.parametrize("name", ["db", "yoredb", "graph.east", "a" * 39 + "-" + "b" * 13])
def test_names_are_distinct_and_short_enough(name):
    objects = Release(VALUES["everything"], name).objects
    names = [(it["kind"], it["metadata"]["name"]) for it in objects]
    assert len(set(names)) == len(names)
    for kind, own in names:
        assert re.fullmatch("[a-z]([-a-z0-9]*[a-z0-9])?", own)
        # A StatefulSet's name and a hash of eleven characters make a label.
        assert len(own) <= (52 if kind == "StatefulSet" else 63)
    assert {it["metadata"]["namespace"] for it in objects} == {NAMESPACE}


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"shards": 3}, "shards"),
        ({"shard": {"count": 0}}, "count"),
        ({"shard": {"replicas": 2}}, "replicas"),
        ({"shard": {"resources": {"limits": {"memory": None}}}}, "memory"),
        ({"shard": {"storage": {"size": "20GB"}}}, "size"),
        ({"coordinator": {"extraEnv": [{"name": "YOREDB_X", "value": 1}]}}, "extraEnv"),
        ({"auth": {"adminPassword": "short"}}, "adminPassword"),
        ({"auth": {"clusterSecret": "fifteen-letters"}}, "clusterSecret"),
        ({"history": {"mode": "tikv"}}, "mode"),
        ({"history": {"mode": "external"}}, "address"),
        ({"history": {"retention": "90"}}, "retention"),
        ({"ingress": {"enabled": True}}, "host"),
        ({"service": {"type": "clusterip"}}, "type"),
        ({"image": {"pullPolicy": "always"}}, "pullPolicy"),
        ({"shutdown": {"drainSeconds": 5}}, "drainSeconds"),
    ],
)
def test_bad_values_are_refused_by_name(values, named):
    with pytest.raises(helm_python.HelmValuesError, match=named):
        Release(values)
