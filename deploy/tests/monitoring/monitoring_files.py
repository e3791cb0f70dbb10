"""The files under test: the dashboard, the alerts and their pages of the manual."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import yaml

ROOT = Path(__file__).parents[3]
DOCS = ROOT / "docs"
ALERTS_FILE = ROOT / "helm/monitoring/alerts.yaml"

DASHBOARD = json.loads((ROOT / "helm/monitoring/dashboard.json").read_text())
# A row that is collapsed holds its panels, and one that is open is followed by them.
PANELS = [panel for item in DASHBOARD["panels"] for panel in item.get("panels", [item])]
ALERTS: dict[str, Any] = {
    rule["alert"]: rule
    for group in yaml.safe_load(ALERTS_FILE.read_text())["groups"]
    for rule in group["rules"]
}


class Metric(NamedTuple):
    type: str
    labels: set[str]


def selectors(expression: str) -> list[str]:
    """Each metric that a PromQL expression reads, with its matchers."""
    return re.findall(r"\b(?:yoredb_\w+|up\b)(?:\{[^}]*\})?", expression)


def documented_metrics(role: str | None = None) -> dict[str, Metric]:
    """The manual's metrics, or those that it promises of a coordinator, a shard or `serve`."""
    metrics = {}
    for line in (DOCS / "monitoring.md").read_text().splitlines():
        if line.startswith("| `yoredb_"):
            name, kind, labels, roles, _ = (cell.strip() for cell in line.strip("|").split("|"))
            if role is None or roles == "all" or role in roles:
                metrics[name.strip("`")] = Metric(kind, set(re.findall(r"`(\w+)`", labels)))
    return metrics
