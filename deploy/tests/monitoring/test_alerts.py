"""The alerts are well formed, tested, explained, and written against metrics that exist."""

import os
import re
import signal
from pathlib import Path

import pytest
import yaml

from databases import dev_cluster
from loopback import wait_for
from monitoring_files import ALERTS, ALERTS_FILE, DOCS, selectors
from prometheus import promtool, scraping

CASE_FILES = sorted(Path(__file__).with_name("alert_cases").glob("*.yaml"))
OUTCOMES = re.compile(r'outcome=~"([^"]*)"')


def test_promtool_accepts_the_rules():
    promtool("check", "rules", "--lint-fatal", ALERTS_FILE)


@pytest.mark.parametrize("file", CASE_FILES, ids=lambda file: file.stem)
def test_alerts_fire_when_they_should(file):
    promtool("test", "rules", file)


def test_every_alert_has_a_firing_and_a_quiet_case():
    tests = [test for file in CASE_FILES for test in yaml.safe_load(file.read_text())["tests"]]
    cases = {(it["alertname"], bool(it["exp_alerts"])) for test in tests for it in test["alert_rule_test"]}
    assert cases == {(name, fires) for name in ALERTS for fires in (True, False)}


def test_every_alert_links_to_its_own_entry_of_the_runbook():
    entries = re.findall(r"^### (\w+)$", (DOCS / "runbook.md").read_text(), re.MULTILINE)
    links = {name: rule["annotations"]["runbook"] for name, rule in ALERTS.items()}
    assert links == {entry: f"docs/runbook.md#{entry.lower()}" for entry in entries}


def test_the_outcomes_that_alerts_name_are_error_codes():
    named = {code for it in OUTCOMES.findall(ALERTS_FILE.read_text()) for code in it.split("|")}
    assert named
    assert named <= set(re.findall(r"`(\w+)`", (DOCS / "http-api.md").read_text()))


def test_every_metric_that_an_alert_reads_exists(watched):
    # A healthy cluster has no series for the outcomes of faults.
    expressions = [OUTCOMES.sub('outcome!=""', rule["expr"]) for rule in ALERTS.values()]
    read = sorted({selector for expression in expressions for selector in selectors(expression)})

    def missing():
        return [it for it in read if all("namespace" in sample.labels for sample in watched.query(it))]

    wait_for("selectors that find nothing in the cluster", missing, [])


def test_a_shard_that_loses_its_majority_is_noticed(tmp_path):
    with (
        dev_cluster(tmp_path, shards=1) as nodes,
        scraping(tmp_path, {"production": [node.address for node in nodes]}) as prometheus,
    ):

        def offenders(alert, label):
            return {sample.labels[label] for sample in prometheus.query(ALERTS[alert]["expr"])}

        def verdict():
            return offenders("YoreDBNodeDown", "instance"), offenders("YoreDBNoLeader", "group")

        prometheus.await_scrape()
        wait_for("nodes down and groups without a leader", verdict, (set(), set()))
        victims = nodes[-2:]
        for node in victims:
            os.kill(node.pid, signal.SIGKILL)
        expected = {node.address for node in victims}, {"shard-0"}
        wait_for("nodes down and groups without a leader", verdict, expected)
