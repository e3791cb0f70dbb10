"""One Prometheus that has watched two databases under load: a cluster, and `yoredb serve` in a namespace."""

from collections.abc import Iterator

import pytest

from databases import Node, dev_cluster, serve
from prometheus import Prometheus, scraping
from traffic import exercise


@pytest.fixture(scope="session")
def cluster(tmp_path_factory: pytest.TempPathFactory) -> Iterator[list[Node]]:
    with dev_cluster(tmp_path_factory.mktemp("cluster"), shards=2) as nodes:
        yield nodes


@pytest.fixture(scope="session")
def server(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    with serve(tmp_path_factory.mktemp("server")) as address:
        yield address


@pytest.fixture(scope="session")
def watched(
    tmp_path_factory: pytest.TempPathFactory, cluster: list[Node], server: str
) -> Iterator[Prometheus]:
    namespaces = {"": [node.address for node in cluster], "staging": [server]}
    with scraping(tmp_path_factory.mktemp("prometheus"), namespaces) as prometheus:
        # Twice, since a rate needs two samples and an error's series begins with the first error.
        for _ in range(2):
            exercise([node.address for node in cluster if node.role == "coordinator"], size=20)
            exercise([server], size=7)
            prometheus.await_scrape()
        yield prometheus
