"""The dashboard is well formed, and its queries work on real databases."""

import itertools
import json
import math
import os
import re
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from loopback import wait_for
from monitoring_files import DASHBOARD, PANELS, selectors


def interpolated(target, namespace):
    """The query as Grafana would send it, with a window that holds all of the load."""
    return target["expr"].replace("$namespace", namespace).replace("$__rate_interval", "10m")


def faults(prometheus, panels, namespace):
    found = []
    for panel in panels:
        for target in panel["targets"]:
            name, expression = f"{panel['title']} ({target['refId']})", interpolated(target, namespace)
            samples = prometheus.query(expression)
            legend = re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", ""))
            lines = {tuple(sample.labels.get(label) for label in legend) for sample in samples}
            if not samples or not all(math.isfinite(sample.value) for sample in samples):
                found.append(f"{name} gives {samples}")
            elif len(lines) < len(samples) or any(None in line for line in lines):
                found.append(f"{name} has a legend that does not tell its lines apart")
            else:
                # An `or` or an `unless` gives data even though one of its sides is misspelt.
                found += [f"{name} finds no {it}" for it in selectors(expression) if not prometheus.query(it)]
    return found


def test_it_follows_grafanas_schema():
    assert "YOREDB_TEST_DATA" in os.environ, "set YOREDB_TEST_DATA to the folder that holds grafana/"
    schema = json.loads(Path(os.environ["YOREDB_TEST_DATA"], "grafana/dashboard.schema.json").read_text())
    Draft7Validator(schema).validate(DASHBOARD)


def test_every_panel_has_a_description_a_unit_and_the_chosen_data_source():
    assert PANELS
    for panel in PANELS:
        assert panel["description"], panel["title"]
        assert panel["fieldConfig"]["defaults"]["unit"], panel["title"]
        assert panel["datasource"]["uid"] == "${datasource}", panel["title"]
        assert panel["targets"], panel["title"]


def test_panels_have_ids_and_places_of_their_own():
    ids, cells = [], []
    for panel in DASHBOARD["panels"]:
        x, y, width, height = (panel["gridPos"][key] for key in "xywh")
        assert x + width <= 24, panel["title"]
        ids.append(panel["id"])
        cells += itertools.product(range(x, x + width), range(y, y + height))
    assert len(set(ids)) == len(ids)
    assert len(set(cells)) == len(cells)


def test_every_query_keeps_to_the_namespace_and_makes_up_no_data():
    for target in (target for panel in PANELS for target in panel["targets"]):
        assert "vector(" not in target["expr"]
        assert selectors(target["expr"])
        assert all('namespace="$namespace"' in it for it in selectors(target["expr"])), target["expr"]


def test_every_panel_has_data_on_a_cluster(watched):
    wait_for("faults", lambda: faults(watched, PANELS, namespace=""), [])


def test_serve_lacks_only_what_replicas_report(watched):
    of_replicas = {"Groups without a leader", "Leaders", "Replicas", "Replication lag", "Entries applied"}
    of_replicas |= {"Retries, snapshots and checkpoints", "Clock offset"}
    of_replicas |= {"Oldest closed time", "Closed-time lag"}
    panels = [panel for panel in PANELS if panel["title"] not in of_replicas]
    wait_for("faults", lambda: faults(watched, panels, namespace="staging"), [])


@pytest.mark.parametrize(
    ("title", "namespace", "expected"),
    [
        ("Nodes up", "", [9]),
        ("Nodes up", "staging", [1]),
        ("Nodes down", "", [0]),
        ("Groups without a leader", "", [0]),
        ("Replicas", "", [3, 3, 3]),
        ("Vertices", "", [20]),
        ("Vertices", "staging", [7]),
        ("Edges", "", [20]),
    ],
)
def test_figures_count_one_database_once(watched, title, namespace, expected):
    [[target]] = [panel["targets"] for panel in PANELS if panel["title"] == title]
    wait_for(title, lambda: [it.value for it in watched.query(interpolated(target, namespace))], expected)


def test_the_variable_offers_the_namespaces(watched):
    [query] = [it["query"] for it in DASHBOARD["templating"]["list"] if it["name"] == "namespace"]
    [(selector, label)] = re.findall(r"^label_values\((.+), (\w+)\)$", query)
    assert watched.get(f"label/{label}/values", {"match[]": selector}) == ["staging"]
