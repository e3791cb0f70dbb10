"""What each kind of process exports is well formed, and is what the manual says."""

import re

import pytest

from loopback import fetch
from monitoring_files import Metric, documented_metrics
from prometheus import promtool

ROLES = ["coordinator", "shard", "serve"]


@pytest.fixture(scope="module")
def pages(watched, cluster, server):
    addresses = {"coordinator": cluster[0].address, "shard": cluster[-1].address, "serve": server}
    return {role: fetch(f"http://{address}/metrics") for role, address in addresses.items()}


def exported(page):
    metrics = {}
    for name, kind in re.findall(r"^# TYPE (\w+) (\w+)$", page, re.MULTILINE):
        label_sets = re.findall(rf"^{name}(?:_count)?\{{(.*)\}} ", page, re.MULTILINE)
        metrics[name] = Metric(kind, set(re.findall(r'(\w+)="', ",".join(label_sets))))
    return metrics


@pytest.mark.parametrize("role", ROLES)
def test_promtool_finds_no_fault(pages, role):
    assert exported(pages[role])
    promtool("check", "metrics", stdin=pages[role])


@pytest.mark.parametrize("role", ROLES)
def test_a_process_exports_what_the_manual_promises(pages, role):
    promised = documented_metrics(role)
    assert promised
    assert {name: it for name, it in exported(pages[role]).items() if name in promised} == promised


@pytest.mark.parametrize("role", ROLES)
def test_the_manual_lists_all_that_is_exported(pages, role):
    assert exported(pages[role]).keys() - documented_metrics().keys() == set()
