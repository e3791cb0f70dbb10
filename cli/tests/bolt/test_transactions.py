"""Explicit and managed transactions, and what the driver tries again."""

import threading
import uuid

import pytest
from neo4j import READ_ACCESS, GraphDatabase, Query
from neo4j.exceptions import ClientError, Forbidden, IncompleteCommit, TransientError

from processes import Server

COUNT = "MATCH (n) RETURN count(n)"


def test_a_transaction_shows_nothing_until_it_commits(driver, session):
    for end, expected in [("rollback", 0), ("commit", 1)]:
        tx = session.begin_transaction()
        tx.run("CREATE ()")
        assert tx.run(COUNT).value() == [1]
        assert driver.execute_query(COUNT).records[0][0] == 0
        getattr(tx, end)()
        assert driver.execute_query(COUNT).records[0][0] == expected


def test_a_conflict_is_transient_and_the_driver_tries_again(driver, session):
    session.run("CREATE (:Counter {n: 0})").consume()
    seen = []

    def add_one(tx, rivals):
        seen.append(tx.run("MATCH (c:Counter) RETURN c.n").single()[0])
        if len(seen) <= rivals:
            driver.execute_query("MATCH (c:Counter) SET c.n = c.n + 10")
        tx.run("MATCH (c:Counter) SET c.n = $n", n=seen[-1] + 1)

    session.execute_write(add_one, rivals=2)
    assert seen == [0, 10, 20]

    tx = session.begin_transaction()
    add_one(tx, rivals=4)
    with pytest.raises(TransientError, match="Conflict"):
        tx.commit()
    assert session.run("MATCH (c:Counter) RETURN c.n").value() == [31]


def test_a_commit_without_an_answer_is_not_tried_again(tmp_path):
    attempts = []

    def spread(tx):
        attempts.append(tx.run("UNWIND range(1, 50) AS k CREATE (:Key {k: k})").consume())

    def kill_once_decided():
        server.printed("paused at commit.decided")
        server.kill()

    with (
        Server(tmp_path / "data", YOREDB_PAUSE_AT="commit.decided") as server,
        GraphDatabase.driver(f"neo4j://{server.address}") as driver,
        driver.session() as session,
    ):
        session.run("CREATE CONSTRAINT FOR (k:Key) REQUIRE k.k IS UNIQUE").consume()
        killer = threading.Thread(target=kill_once_decided)
        killer.start()
        with pytest.raises(IncompleteCommit):
            session.execute_write(spread)
        killer.join()
    with Server(tmp_path / "data") as server:
        assert (len(attempts), server.post("/v1/query", {"query": COUNT})["rows"]) == (1, [[50]])


def test_a_transaction_for_reading_cannot_write(driver, session):
    with driver.session(default_access_mode=READ_ACCESS) as reader:
        for write in [
            lambda: session.execute_read(lambda tx: tx.run("CREATE ()").consume()),
            lambda: reader.run("CREATE ()").consume(),
            lambda: reader.run("CREATE INDEX FOR (a:A) ON (a.x)").consume(),
        ]:
            with pytest.raises(ClientError) as caught:
                write()
            assert caught.value.code == "Neo.ClientError.Statement.AccessMode"
    assert session.execute_read(lambda tx: tx.run(COUNT).value()) == [0]


def test_a_schema_command_may_have_a_transaction_to_itself(driver, session):
    made = driver.execute_query("CREATE INDEX by_x FOR (a:A) ON (a.x)").summary
    assert (made.query_type, made.counters.indexes_added) == ("s", 1)

    tx = session.begin_transaction()
    tx.run("CREATE ()")
    with pytest.raises(Forbidden, match="both the schema and the data"):
        tx.run("DROP INDEX by_x")
    tx.close()
    assert "by_x" in session.run("SHOW INDEXES").value("name")

    tx = session.begin_transaction()
    tx.run("DROP INDEX by_x")
    with pytest.raises(Forbidden, match="cannot be rolled back"):
        tx.rollback()
    assert "by_x" not in session.run("SHOW INDEXES").value("name")


def test_metadata_is_stored_with_the_commit(server, session):
    """Read from the log's files, which hold a commit as soon as it is acknowledged."""
    managed, automatic = uuid.uuid4().hex, uuid.uuid4().hex
    with session.begin_transaction(metadata={"ticket": managed, "tries": [1]}) as tx:
        tx.run("CREATE ()")
    session.run(Query("CREATE ()", metadata={"ticket": automatic})).consume()
    log = b"".join(path.read_bytes() for path in (server.data / "log").iterdir())
    assert f'{{"ticket":"{managed}","tries":[1]}}'.encode() in log
    assert f'{{"ticket":"{automatic}"}}'.encode() in log


def test_a_read_after_a_schema_command_sees_it(session):
    session.run("CREATE INDEX by_y FOR (n:Dropped) ON (n.y)").consume()
    with session.begin_transaction() as tx:
        tx.run("DROP INDEX by_y").consume()
        assert tx.run("MATCH (n:Dropped {y: 1}) RETURN n").values() == []
        assert "by_y" not in tx.run("SHOW INDEXES").value("name")
