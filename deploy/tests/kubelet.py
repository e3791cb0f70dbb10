"""Runs a release's pods as Docker containers, from what their specs say and nothing else.

A field that would change how a pod runs, and that is not acted on here, fails the test. The client service
is a DNS name that all its pods share.
"""

import os
import re
from base64 import b64decode
from dataclasses import dataclass

from chart import Pod
from containers import docker, inspect, logs, request, until

POD_FIELDS = {"containers", "volumes", "securityContext", "terminationGracePeriodSeconds", "restartPolicy"}
POD_FIELDS |= {"affinity", "topologySpreadConstraints", "automountServiceAccountToken", "enableServiceLinks"}
CONTAINER_FIELDS = {"name", "image", "imagePullPolicy", "command", "args", "env", "ports", "resources"}
CONTAINER_FIELDS |= {"securityContext", "volumeMounts", "lifecycle", "terminationMessagePolicy"}
CONTAINER_FIELDS |= {"startupProbe", "livenessProbe", "readinessProbe"}


def memory_bytes(pod):
    number, unit = re.fullmatch(r"(\d+)([MG])i", pod.container["resources"]["limits"]["memory"]).groups()
    return int(number) << {"M": 20, "G": 30}[unit]


@dataclass
class Running:
    pod: Pod
    id: str
    address: str
    names: list

    def passes(self, kind):
        probe = self.pod.container[kind]
        get = probe["httpGet"]
        port, scheme = self.pod.ports[get["port"]], get["scheme"].lower()
        status, _ = request(
            self.address, get["path"], port=port, scheme=scheme, timeout=probe["timeoutSeconds"]
        )
        return 200 <= status < 400

    def passes_inside(self, kind):
        """For a pod without a network."""
        get = self.pod.container[kind]["httpGet"]
        script = f"exec 3<>/dev/tcp/127.0.0.1/{self.pod.ports[get['port']]}"
        script += rf"; printf 'GET {get['path']} HTTP/1.0\r\nHost: localhost\r\n\r\n' >&3; head -n 1 <&3"
        return docker("exec", self.id, "bash", "-c", script).split()[1] == "200"

    def await_probe(self, kind):
        def attempt():
            try:
                return self.passes(kind)
            except OSError:
                assert self.is_running, f"{self.pod.name} has exited: {logs(self.id, 20)}"
                raise

        until(f"the {kind} of {self.pod.name}", attempt)

    @property
    def is_running(self):
        return inspect(self.id)["State"]["Running"]

    def finish(self):
        """The exit status and the output."""
        return int(docker("wait", self.id)), logs(self.id)


class Kubelet:
    def __init__(self, network, folder):
        self.network, self.folder = network, folder
        self.release, self.running = None, {}
        self.data = {}

    def apply(self, release):
        """Starts the replicas that are new. It keeps the Secrets that it has, as an upgrade would."""
        self.release = release
        for name, secret in release.all("Secret").items():
            self.data.setdefault(
                name, {key: b64decode(text).decode() for key, text in secret["data"].items()}
            )
        self.data |= {name: it["data"] for name, it in release.all("ConfigMap").items()}
        for pod in release.replicas:
            if pod.name in self.running:
                assert pod.spec == self.running[pod.name].pod.spec, f"{pod.name} would be restarted"
            else:
                self.create(pod)

    def create(self, pod):
        self.running[pod.name] = self.run(pod)
        return self.running[pod.name]

    def delete(self, running):
        """The hook, SIGTERM, and SIGKILL after the grace period. Gives the exit status."""
        del self.running[running.pod.name]
        if hook := running.pod.container.get("lifecycle"):
            docker("exec", running.id, *hook["preStop"]["exec"]["command"])
        docker("stop", "-t", running.pod.spec["terminationGracePeriodSeconds"], running.id)
        return running.finish()[0]

    def cut_off(self, running):
        docker("network", "disconnect", self.network.name, running.id)

    def reconnect(self, running):
        aliases = [f"--alias={name}" for name in running.names]
        docker("network", "connect", f"--ip={running.address}", *aliases, self.network.name, running.id)

    def run(self, pod):
        container, identity = pod.container, pod.spec["securityContext"]
        assert pod.spec.keys() <= POD_FIELDS
        assert container.keys() <= CONTAINER_FIELDS
        security, names = container["securityContext"], self.release.dns_names(pod)
        options = [
            f"--hostname={pod.name}",
            f"--user={identity['runAsUser']}:{identity['runAsGroup']}",
            f"--group-add={identity['fsGroup']}",
            f"--read-only={security['readOnlyRootFilesystem']}",
            f"--security-opt=no-new-privileges={not security['allowPrivilegeEscalation']}",
            f"--memory={memory_bytes(pod)}",
            *(f"--cap-drop={capability}" for capability in security["capabilities"]["drop"]),
            *(f"--network-alias={name}" for name in names),
            *(f"--env={name}={self.value(pod, variable)}" for name, variable in pod.variables.items()),
            *(self.mount(pod, mount) for mount in container["volumeMounts"]),
        ]
        command = container.get("command", [])
        options += [f"--entrypoint={program}" for program in command[:1]]
        return Running(pod, *self.network.run(*options, container["image"], *command[1:], *pod.args), names)

    def value(self, pod, variable):
        match variable.get("valueFrom"):
            case None:
                return pod.expand(variable["value"])
            case {"fieldRef": {"fieldPath": "metadata.name"}}:
                return pod.name
            case {"fieldRef": {"fieldPath": "metadata.namespace"}}:
                return pod.owner["metadata"]["namespace"]
            case {"resourceFieldRef": {"resource": "limits.memory", "divisor": "1"}}:
                return memory_bytes(pod)
            case {"secretKeyRef": source} | {"configMapKeyRef": source}:
                return self.data[source["name"]][source["key"]]
        raise AssertionError(f"unknown source of {variable}")

    def volume_path(self, pod, name):
        return self.folder / pod.name / name

    def mount(self, pod, mount):
        path, group = self.volume_path(pod, mount["name"]), pod.spec["securityContext"]["fsGroup"]
        volume = next((it for it in pod.spec["volumes"] if it["name"] == mount["name"]), None)
        if volume and "emptyDir" in volume:
            return f"--tmpfs={mount['mountPath']}"
        path.mkdir(parents=True, exist_ok=True)
        os.chown(path, 0, group)
        path.chmod(0o2770)
        if volume:
            secret = volume["secret"]
            for item in secret["items"]:
                (file := path / item["path"]).write_text(self.data[secret["secretName"]][item["key"]])
                file.chmod(secret["defaultMode"])
        else:
            # A claim, as a new ext4 file system looks.
            (path / "lost+found").mkdir(exist_ok=True)
        return f"--volume={path}:{mount['mountPath']}:{'ro' if mount.get('readOnly') else 'rw'}"
