"""Enough of a Kubernetes API server for Helm to install into. It stores objects, and runs none."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import helm_python
import yaml

from chart import NAMESPACE

KINDS = {
    "v1": {"configmaps": "ConfigMap", "pods": "Pod", "secrets": "Secret", "services": "Service"},
    "apps/v1": {"statefulsets": "StatefulSet"},
    "networking.k8s.io/v1": {"networkpolicies": "NetworkPolicy"},
    "policy/v1": {"poddisruptionbudgets": "PodDisruptionBudget"},
}
NOT_FOUND = {"kind": "Status", "apiVersion": "v1", "status": "Failure", "reason": "NotFound", "code": 404}


def discovery():
    pages = {
        "/version": {"major": "1", "minor": "30", "gitVersion": "v1.30.0"},
        "/api": {"kind": "APIVersions", "versions": ["v1"]},
        "/apis": {"kind": "APIGroupList", "groups": []},
        "/apis/apiextensions.k8s.io/v1/customresourcedefinitions": {
            "kind": "CustomResourceDefinitionList",
            "apiVersion": "apiextensions.k8s.io/v1",
            "items": [],
        },
    }
    for version, kinds in KINDS.items():
        if group := version.removesuffix("v1").rstrip("/"):
            only = {"groupVersion": version, "version": "v1"}
            pages["/apis"]["groups"].append({"name": group, "versions": [only], "preferredVersion": only})
        verbs = ["get", "patch", "delete"]
        pages[f"/{'apis' if group else 'api'}/{version}"] = {
            "kind": "APIResourceList",
            "groupVersion": version,
            "resources": [
                {"name": name, "kind": kind, "namespaced": True, "verbs": verbs}
                for name, kind in kinds.items()
            ],
        }
    return pages


class Handler(BaseHTTPRequestHandler):
    @property
    def key(self):
        return urlsplit(self.path).path

    def answer(self, found):
        body = found if isinstance(found, bytes) else json.dumps(found or NOT_FOUND).encode()
        self.send_response(404 if found is None else 200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def read(self):
        return self.rfile.read(int(self.headers.get("Content-Length", 0)))

    def do_GET(self):
        # No bytes are a valid protobuf message: an OpenAPI document without schemas.
        pages = discovery() | {"/openapi/v2": b""}
        self.answer(pages.get(self.key, self.server.objects.get(self.key)))

    def do_PATCH(self):
        """Helm applies whole objects."""
        applied = self.server.objects[self.key] = yaml.load(self.read(), yaml.CSafeLoader)
        self.answer(applied)

    def do_DELETE(self):
        self.read()
        self.answer(self.server.objects.pop(self.key, None))

    def log_message(self, *_):
        pass


class ApiServer(ThreadingHTTPServer):
    # Helm opens a connection for each object at once.
    request_queue_size = 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.objects = {}

    def all(self, kind):
        return {it["metadata"]["name"]: it for it in self.objects.values() if it["kind"] == kind}

    @contextmanager
    def helm(self):
        kubeconfig = {
            "clusters": [{"name": "test", "cluster": {"server": f"http://127.0.0.1:{self.server_port}"}}],
            "contexts": [{"name": "test", "context": {"cluster": "test"}}],
            "current-context": "test",
        }
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()
        try:
            with helm_python.Config(
                kubeconfig_content=json.dumps(kubeconfig),
                namespace=NAMESPACE,
                storage_driver="memory",
                qps=1000,
            ) as config:
                yield config
        finally:
            self.shutdown()
