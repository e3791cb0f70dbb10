"""YoreDB through Neo4j's own driver, on the binary that `cargo test` has built."""

import pytest
from neo4j import GraphDatabase

from processes import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server") / "data", "--query-timeout", "1h") as server:
        yield server


@pytest.fixture(params=["bolt", "neo4j"])
def uri(request, server):
    """Each test runs with and without routing, on an empty present."""
    server.post("/v1/query", {"query": "MATCH (n) DETACH DELETE n"})
    return f"{request.param}://{server.address}"


@pytest.fixture
def driver(uri):
    with GraphDatabase.driver(uri, auth=("anyone", "anything")) as driver:
        yield driver


@pytest.fixture
def session(driver):
    with driver.session(initial_retry_delay=0.01) as session:
        yield session
