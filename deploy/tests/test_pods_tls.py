"""A small cluster with TLS for clients and between nodes, which then gets another shard."""

import socket
import ssl
import subprocess

import pytest

from containers import until
from installation import installed

CLIENT_HOST = "db-yoredb.data.svc.cluster.local"
NODE_HOSTS = [f"*.db-yoredb-{component}.data.svc.cluster.local" for component in ("coordinator", "shard")]
VALUES = {
    "tls": {"clientSecretName": "client-tls", "nodeSecretName": "node-tls"},
    "coordinator": {
        "replicas": 1,
        "resources": {"limits": {"memory": "256Mi"}, "requests": {"memory": "256Mi"}},
    },
    "shard": {"count": 1},
}


def certify(folder, hosts):
    """The data of a Secret, from an authority of its own."""

    def issue(name, *options):
        command = [
            "openssl",
            "req",
            "-x509",
            "-noenc",
            "-newkey",
            "ec",
            "-pkeyopt",
            "ec_paramgen_curve:P-256",
        ]
        command += ["-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt", *options]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    issue("ca")
    extensions = [
        "basicConstraints=CA:FALSE",
        "extendedKeyUsage=serverAuth,clientAuth",
        "subjectAltName=" + ",".join(f"DNS:{host}" for host in hosts),
    ]
    issue("tls", "-CA", "ca.crt", "-CAkey", "ca.key", *(arg for it in extensions for arg in ("-addext", it)))
    return {name: (folder / name).read_text() for name in ("ca.crt", "tls.crt", "tls.key")}


@pytest.fixture(scope="module")
def cluster(image, tmp_path_factory):
    secrets = {
        "client-tls": certify(tmp_path_factory.mktemp("clients"), [CLIENT_HOST]),
        "node-tls": certify(tmp_path_factory.mktemp("nodes"), NODE_HOSTS),
    }
    with installed(image, tmp_path_factory.mktemp("volumes"), VALUES, secrets) as installation:
        yield installation


def test_helm_test_and_the_load_generator_pass(cluster):
    assert "found" in cluster.complete("test")
    assert "anomalies" in cluster.complete("loadgen")


@pytest.mark.parametrize(
    ("group", "port", "secret"),
    [
        ("coordinator", "http", "client-tls"),
        ("coordinator", "bolt", "client-tls"),
        ("shard", "rpc", "node-tls"),
    ],
)
def test_each_port_shows_its_certificate(cluster, group, port, secret):
    running = cluster.pods(group)[0]
    host = CLIENT_HOST if secret == "client-tls" else running.names[0]
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    tls.load_verify_locations(cadata=cluster.kubelet.data[secret]["ca.crt"])
    with (
        socket.create_connection((running.address, running.pod.ports[port]), timeout=30) as plain,
        tls.wrap_socket(plain, server_hostname=host) as secured,
    ):
        assert secured.getpeercert()["subject"] == ((("commonName", "tls"),),)


def test_a_new_shard_joins_and_a_coordinator_restarts_with_the_new_count(cluster):
    cluster.query("MERGE (:Founder)")
    cluster.upgrade(shard={"count": 2})

    def replicas_up():
        return [sum(it["up"] for it in shard["replicas"]) for shard in cluster.status()["shards"]]

    until("the new shard", lambda: replicas_up() == [3, 3])
    [coordinator] = cluster.pods("coordinator")
    assert cluster.kubelet.delete(coordinator) == 0
    cluster.kubelet.create(coordinator.pod)
    cluster.await_ready()
    assert cluster.query("MATCH (n:Founder) RETURN count(n)")["rows"] == [[1]]
