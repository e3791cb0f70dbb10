"""The chart as Helm renders it, and the rules by which Kubernetes relates its objects."""

import re
from dataclasses import dataclass
from pathlib import Path

import helm_python
import yaml

ROOT = Path(__file__).resolve().parents[2]
CHART = ROOT / "helm"
NAMESPACE = "data"
VALUES = {path.stem: yaml.safe_load(path.read_text()) for path in Path(__file__).parent.glob("values/*.yaml")}


def parse(text):
    return [document for document in yaml.load_all(text, yaml.CSafeLoader) if document]


def selects(selector, labels):
    expressions = selector.get("matchExpressions", [])
    assert all(expression["operator"] == "In" for expression in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(expression["key"]) in expression["values"] for expression in expressions
    )


@dataclass
class Pod:
    name: str
    labels: dict
    spec: dict
    owner: dict

    @property
    def component(self):
        return self.labels["app.kubernetes.io/component"]

    @property
    def container(self):
        [container] = self.spec["containers"]
        return container

    @property
    def ports(self):
        return {port["name"]: port["containerPort"] for port in self.container.get("ports", [])}

    @property
    def variables(self):
        return {variable["name"]: variable for variable in self.container["env"]}

    def expand(self, text):
        known = {"POD_NAME": self.name, "POD_NAMESPACE": NAMESPACE}
        return re.sub(r"\$\((\w+)\)", lambda it: known[it[1]] if it[1] in self.variables else it[0], text)

    @property
    def args(self):
        return [self.expand(arg) for arg in self.container["args"]]


class Release:
    def __init__(self, values=None, name="db", **options):
        with helm_python.Chart.load(CHART) as chart:
            chart.validate_schema(values)
            self.values = chart.merge_values(values)
            files = chart.render(values, name=name, namespace=NAMESPACE, **options)
        self.notes = files.pop("yoredb/templates/NOTES.txt")
        self.objects = [document for text in files.values() for document in parse(text)]

    def all(self, kind):
        return {it["metadata"]["name"]: it for it in self.objects if it["kind"] == kind}

    @property
    def replicas(self):
        """The pods of the StatefulSets."""
        return [
            Pod(f"{name}-{ordinal}", template["metadata"]["labels"], template["spec"], group)
            for name, group in self.all("StatefulSet").items()
            for template in [group["spec"]["template"]]
            for ordinal in range(group["spec"]["replicas"])
        ]

    @property
    def pods(self):
        sources = [(job["spec"]["template"], job) for job in self.all("Job").values()]
        sources += [(pod, pod) for pod in self.all("Pod").values()]
        return self.replicas + [
            Pod(owner["metadata"]["name"], source["metadata"]["labels"], source["spec"], owner)
            for source, owner in sources
        ]

    def pod(self, component):
        return next(pod for pod in self.pods if pod.component == component)

    def dns_names(self, pod):
        """The names that resolve to a pod: its own, and those of the services that balance over it."""
        names = []
        for name, service in self.all("Service").items():
            if selects({"matchLabels": service["spec"]["selector"]}, pod.labels):
                domain = f"{name}.{NAMESPACE}.svc.{self.values['clusterDomain']}"
                if service["spec"].get("clusterIP") != "None":
                    names.append(domain)
                elif pod.owner["spec"].get("serviceName") == name:
                    names.append(f"{pod.name}.{domain}")
        return names
