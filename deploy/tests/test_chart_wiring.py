"""That the chart's objects find each other: selectors, ports, names, files and network policies."""

import json
import re

import pytest
import yaml

from chart import CHART, NAMESPACE, VALUES, Release, selects


def selected(release, selector):
    return {pod.name for pod in release.pods if selects(selector, pod.labels)}


def test_each_group_selects_its_own_pods_everywhere(release):
    budgets = release.all("PodDisruptionBudget")
    assert budgets.keys() == release.all("StatefulSet").keys()
    for name, group in release.all("StatefulSet").items():
        spec, pod = group["spec"], group["spec"]["template"]["spec"]
        apart = pod.get("affinity", {}).get("podAntiAffinity", {})
        terms = [term.get("podAffinityTerm", term) for rule in apart.values() for term in rule]
        terms += pod.get("topologySpreadConstraints", [])
        assert len(terms) == sum(rule != "none" for rule in release.values["spread"].values())
        own = {f"{name}-{ordinal}" for ordinal in range(spec["replicas"])}
        for selector in spec["selector"], budgets[name]["spec"]["selector"]:
            assert selected(release, selector) == own
        for term in terms:
            assert selected(release, term["labelSelector"]) == own


def test_a_second_release_in_the_namespace_is_not_selected(releases):
    ours, theirs = releases["default"], Release(name="other")
    for service in ours.all("Service").values():
        assert not selected(theirs, {"matchLabels": service["spec"]["selector"]})
    for policy in ours.all("NetworkPolicy").values():
        assert not selected(theirs, policy["spec"]["podSelector"])
    assert not admits(ours, theirs.pod("shard").labels, ours.pod("tikv"), 20160)


def test_budgets_keep_a_quorum(releases):
    def allowed(release, group):
        return releases[release].all("PodDisruptionBudget")[f"db-yoredb-{group}"]["spec"]["maxUnavailable"]

    assert [allowed("default", group) for group in ("coordinator", "shard-1", "pd", "tikv")] == [1, 1, 1, 1]
    assert [allowed("everything", group) for group in ("coordinator", "shard-1", "tikv")] == [2, 2, 1]
    assert allowed("smallest", "shard-0") == 1


def test_groups_can_form_before_they_are_ready(release):
    for group in release.all("StatefulSet").values():
        service = release.all("Service")[group["spec"]["serviceName"]]["spec"]
        assert group["spec"]["podManagementPolicy"] == "Parallel"
        assert (service["clusterIP"], service["publishNotReadyAddresses"]) == ("None", True)
    hooks = {it["metadata"].get("annotations", {}).get("helm.sh/hook") for it in release.objects}
    assert hooks == {None, "test"}


def test_services_lead_to_the_same_ports_on_their_pods(release):
    for service in release.all("Service").values():
        pods = [
            pod for pod in release.pods if selects({"matchLabels": service["spec"]["selector"]}, pod.labels)
        ]
        assert pods
        for port in service["spec"]["ports"]:
            assert {pod.ports[port["targetPort"]] for pod in pods} == {port["port"]}


def test_pods_listen_on_the_ports_that_they_declare_and_are_probed_there(release):
    for pod in release.replicas:
        assert {int(port) for port in re.findall(r"0\.0\.0\.0:(\d+)", " ".join(pod.args))} == {
            *pod.ports.values()
        }
        for kind in "startupProbe", "livenessProbe", "readinessProbe":
            probe = pod.container[kind]
            assert (probe.get("httpGet") or probe["tcpSocket"])["port"] in pod.ports


def test_every_address_is_a_port_of_a_pod_and_each_advertises_its_own(release):
    def addresses(pod):
        return {f"{name}:{port}" for name in release.dns_names(pod) for port in pod.ports.values()}

    known = {address for pod in release.replicas for address in addresses(pod)}
    for pod in release.replicas:
        assert any(arg.startswith("--advertise") for arg in pod.args)
        for arg in pod.args:
            assert "$(" not in arg
            named = set(re.findall(r"[-.\w]+\.svc\.[-.\w]+:\d+", arg))
            if arg.startswith("--advertise"):
                assert len(named & addresses(pod)) == 1
            assert named <= known


def test_the_members_of_pd_are_the_pods_that_run_it(releases):
    members = [pod for pod in releases["default"].replicas if pod.component == "pd"]
    flags = [dict(arg.split("=", 1) for arg in pod.args) for pod in members]
    everyone = ",".join(f"{own['--name']}={own['--advertise-peer-urls']}" for own in flags)
    assert [own["--initial-cluster"] for own in flags] == [everyone] * 3


@pytest.mark.parametrize(
    ("name", "history", "others"),
    [
        ("default", "tikv://db-yoredb-pd-0.db-yoredb-pd.data.svc.cluster.local:2379,", {"pd", "tikv"}),
        ("external", VALUES["external"]["history"]["external"]["address"], set()),
        ("smallest", "embedded", set()),
    ],
)
def test_history_goes_where_the_values_say(releases, name, history, others):
    assert any(arg.startswith(f"--history={history}") for arg in releases[name].pod("coordinator").args)
    assert {pod.component for pod in releases[name].replicas} == {"coordinator", "shard", *others}
    assert ("YOREDB_TIKV_KEY" in releases[name].pod("shard").variables) == (name == "external")


def test_every_file_that_is_named_is_mounted(release):
    made = release.all("Secret") | release.all("ConfigMap")
    for pod in release.pods:
        volumes = {volume["name"]: volume for volume in pod.spec["volumes"]}
        claims = [claim["metadata"]["name"] for claim in pod.owner["spec"].get("volumeClaimTemplates", [])]
        mounts = {mount["name"]: mount["mountPath"] for mount in pod.container["volumeMounts"]}
        assert mounts.keys() == {*volumes, *claims}
        mounted = set()
        for name, volume in volumes.items():
            if source := volume.get("secret") or volume.get("configMap"):
                mounted |= {f"{mounts[name]}/{item['path']}" for item in source["items"]}
                if (origin := source.get("secretName") or source["name"]) in made:
                    assert {item["key"] for item in source["items"]} <= made[origin]["data"].keys()
                else:
                    assert f'"{origin}"' in json.dumps(release.values)
        assert set(re.findall(r'/etc/yoredb/[^"]+', json.dumps([pod.args, pod.container["env"]]))) == mounted


def test_shards_get_neither_the_password_nor_the_key_for_clients(releases):
    spec = json.dumps(releases["everything"].pod("shard").spec)
    assert "admin-password" not in spec
    assert "client-tls" not in spec


def test_every_pod_is_confined(release):
    for pod in release.pods:
        assert pod.spec["securityContext"]["runAsNonRoot"]
        assert pod.spec["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"}
        assert pod.spec["automountServiceAccountToken"] is pod.spec["enableServiceLinks"] is False
        assert pod.container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }
        assert pod.container["resources"]["limits"]["memory"]


def admits(release, labels, target, port):
    """Whether a pod with these labels, in the same namespace, may connect to the target."""
    policies = [it["spec"] for it in release.all("NetworkPolicy").values()]
    policies = [policy for policy in policies if selects(policy["podSelector"], target.labels)]
    return not policies or any(
        {"port": port} in rule["ports"]
        and ("from" not in rule or any(selects(peer["podSelector"], labels) for peer in rule["from"]))
        for policy in policies
        for rule in policy["ingress"]
    )


@pytest.mark.parametrize("name", ["default", "everything"])
def test_who_may_connect_where(releases, name):
    release = releases[name]
    callers = {pod.component: pod.labels for pod in release.pods}
    callers |= {role: {"role": role} for role in ("client", "scraper", "stranger")}
    nodes, stores, clients = {"coordinator", "shard"}, {"shard", "pd", "tikv"}, {"client", "test", "loadgen"}
    anyone = set(callers) if name == "default" else None
    assert {
        (pod.component, port): {
            who for who, labels in callers.items() if admits(release, labels, pod, number)
        }
        for pod in release.replicas
        for port, number in pod.ports.items()
    } == {
        ("coordinator", "http"): anyone or clients | {"scraper"},
        ("coordinator", "bolt"): anyone or clients,
        ("coordinator", "rpc"): nodes,
        ("shard", "http"): anyone or {"scraper"},
        ("shard", "rpc"): nodes,
        ("pd", "client"): stores,
        ("pd", "peer"): stores,
        ("tikv", "client"): stores,
        ("tikv", "status"): stores,
    }


def test_the_ingress_leads_to_the_client_service(releases):
    release = releases["everything"]
    [rule] = release.all("Ingress")["db-yoredb"]["spec"]["rules"]
    backend = rule["http"]["paths"][0]["backend"]["service"]
    service = release.all("Service")[backend["name"]]["spec"]
    [port] = [port for port in service["ports"] if port["name"] == backend["port"]["name"]]
    assert (port["port"], port["appProtocol"], "publishNotReadyAddresses" in service) == (
        7474,
        "https",
        False,
    )


def test_each_node_is_scraped_once_in_the_scheme_that_it_speaks(releases):
    release, scraped = releases["everything"], []
    for monitor in release.all("ServiceMonitor").values():
        [endpoint] = monitor["spec"]["endpoints"]
        [job] = [rule["replacement"] for rule in endpoint["relabelings"] if rule["targetLabel"] == "job"]
        assert "yoredb" in job
        services = release.all("Service").values()
        [service] = [
            it["spec"] for it in services if selects(monitor["spec"]["selector"], it["metadata"]["labels"])
        ]
        assert endpoint["port"] in [port["name"] for port in service["ports"]]
        scheme = endpoint.get("scheme", "http")
        scraped += [(name, scheme) for name in selected(release, {"matchLabels": service["selector"]})]
    schemes = {"coordinator": "https", "shard": "http"}
    assert sorted(scraped) == sorted(
        (pod.name, schemes[pod.component]) for pod in release.replicas if pod.component in schemes
    )


def test_the_alerts_and_the_dashboard_are_included_as_they_are(releases):
    release = releases["everything"]
    alerts = yaml.safe_load((CHART / "monitoring/alerts.yaml").read_text())
    assert release.all("PrometheusRule")["db-yoredb-alerts"]["spec"] == alerts
    dashboard = (CHART / "monitoring/dashboard.json").read_text()
    assert release.all("ConfigMap")["db-yoredb-dashboard"]["data"] == {"yoredb.json": dashboard}


def test_the_notes_name_objects_that_exist(release):
    assert set() < set(re.findall(r"statefulset/(\S+)", release.notes)) <= release.all("StatefulSet").keys()
    assert re.search(r"service/(\S+)", release.notes)[1] in release.all("Service")
    variables = release.pod("test").variables
    assert variables["YOREDB_URL"]["value"] in release.notes
    secret = variables["YOREDB_PASSWORD"]["valueFrom"]["secretKeyRef"]["name"]
    assert f"--namespace {NAMESPACE} get secret {secret} " in release.notes
