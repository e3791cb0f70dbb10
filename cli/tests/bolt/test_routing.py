"""A `neo4j://` driver on a cluster."""

import pytest
from neo4j import Address, GraphDatabase, unit_of_work
from neo4j.exceptions import DatabaseError

from processes import Cluster, wait_until


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path / "cluster") as cluster:
        yield cluster


def served_by(driver):
    """The coordinator that a write goes to."""
    with driver.session(database="yoredb") as session:
        return str(session.execute_write(lambda tx: tx.run("CREATE ()").consume()).server.address)


def test_a_driver_uses_every_coordinator_and_outlives_the_one_it_was_given(cluster):
    def connect():
        return GraphDatabase.driver(f"neo4j://{cluster.address}", max_transaction_retry_time=60)

    def finds_all():
        with connect() as driver:
            writes.extend(served_by(driver) for _ in range(10))
        return set(writes) == set(cluster.addresses)

    writes = []
    wait_until("every coordinator has had a write", finds_all)
    with connect() as driver:
        writes.append(served_by(driver))
        cluster.kill_node("coordinator", 0)
        later = [served_by(driver) for _ in range(10)]
        assert set(later) <= set(cluster.addresses[1:])
        counted = driver.execute_query("MATCH (n) RETURN count(n)", database_="yoredb")
        assert counted.records[0][0] == len(writes) + len(later)


def test_a_new_table_leaves_out_the_coordinator_that_the_driver_still_names(cluster):
    cluster.kill_node("coordinator", 0)
    dead, *survivors = cluster.addresses

    # The URI names the dead one, and the first connection goes to a survivor, as when a table has expired.
    def resolve(address):
        return [Address.parse(survivors[0]) if str(address) == dead else address]

    def reaches_both():
        with GraphDatabase.driver(f"neo4j://{dead}", resolver=resolve) as driver:
            return {served_by(driver) for _ in range(10)} == set(survivors)

    wait_until("both survivors take writes", reaches_both)


def test_an_unknown_outcome_is_not_tried_again(cluster):
    attempts = []

    @unit_of_work(timeout=2)
    def create_index(tx):
        attempts.append(tx)
        tx.run("CREATE INDEX FOR (a:A) ON (a.x)").consume()

    with GraphDatabase.driver(f"neo4j://{cluster.address}") as driver, driver.session() as session:
        for replica in range(3):
            cluster.kill_node("shard 0", replica)
        with pytest.raises(DatabaseError) as caught:
            session.execute_write(create_index)
    assert (caught.value.code, len(attempts)) == ("Neo.DatabaseError.Transaction.OutcomeUnknown", 1)
