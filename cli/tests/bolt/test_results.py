"""Streaming, cancelling, summaries and errors."""

import asyncio

import pytest
from neo4j import AsyncGraphDatabase, GraphDatabase, Query
from neo4j.exceptions import ClientError, ConstraintError, CypherSyntaxError

from processes import wait_until

TRILLION = "UNWIND range(1, 10000) AS a UNWIND range(1, 10000) AS b UNWIND range(1, 10000) AS c"


def warnings(summary):
    return [status.status_description for status in summary.gql_status_objects if status.is_notification]


def test_the_server_says_who_it_is(driver):
    driver.verify_connectivity()
    assert driver.get_server_info().agent.startswith("Neo4j/5.26.0 (YoreDB ")


def test_a_result_without_end_streams_and_can_be_dropped(driver):
    with driver.session(fetch_size=3) as session:
        result = session.run(f"{TRILLION} RETURN c")
        assert [record["c"] for record in result.fetch(2000)] == list(range(1, 2001))
        assert result.consume().query_type == "r"
        assert session.run("UNWIND range(1, 9) AS n RETURN n").value() == list(range(1, 10))


def test_an_error_comes_after_the_rows_before_it(session):
    seen = []
    with pytest.raises(ClientError, match="ArithmeticError"):
        seen.extend(record[0] for record in session.run("UNWIND range(5000, 0, -1) AS n RETURN n + 0 / n"))
    assert len(seen) > 2000
    assert seen == list(range(5000, 5000 - len(seen), -1))


def test_statements_can_run_while_a_result_is_read(driver):
    with driver.session(fetch_size=2) as session:
        session.run("UNWIND range(1, 7) AS n CREATE (:N {n: n})").consume()
        with session.begin_transaction() as tx:
            for record in tx.run("MATCH (a:N) RETURN a.n"):
                tx.run("CREATE (:N {n: $n})", n=-record[0])
        assert session.run("MATCH (a:N) RETURN count(a), sum(a.n)").values() == [[14, 0]]


def test_cancelling_stops_the_statement_and_rolls_back(uri, server, session):
    async def cancel():
        async with AsyncGraphDatabase.driver(uri) as driver, driver.session() as session:
            tx = await session.begin_transaction()
            await tx.run("CREATE ()")
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(tx.run(f"{TRILLION} RETURN count(a + b + c)"), 0.2)

    asyncio.run(cancel())
    wait_until("it is rolled back", lambda: server.metric("yoredb_open_transactions") == 0)
    assert session.run("MATCH (n) RETURN count(n)").value() == [0]


def test_a_statement_ends_at_its_timeout(session):
    with pytest.raises(ClientError) as caught:
        session.run(Query(f"{TRILLION} RETURN count(a + b + c)", timeout=0.05)).consume()
    assert caught.value.code == "Neo.ClientError.Transaction.TransactionTimedOut"


def test_a_summary_counts_what_was_done(session):
    made = session.run("CREATE (:A {x: 1, y: 2})-[:T]->(:A:B)").consume()
    counters = made.counters
    assert (made.query_type, made.database, counters.contains_updates) == ("w", "yoredb", True)
    assert (counters.nodes_created, counters.relationships_created) == (2, 1)
    assert (counters.labels_added, counters.properties_set) == (3, 2)
    gone = session.run("MATCH (n:B) DETACH DELETE n RETURN 1").consume()
    assert (gone.query_type, gone.counters.nodes_deleted, gone.counters.relationships_deleted) == ("rw", 1, 1)
    assert not session.run("MATCH (n:None) DELETE n").consume().counters.contains_updates


def test_a_summary_has_the_status_of_its_outcome(session):
    for query, expected in [("RETURN 1", "00000"), ("MATCH (n) RETURN n", "02000"), ("CREATE ()", "00001")]:
        assert [status.gql_status for status in session.run(query).consume().gql_status_objects] == [expected]


def test_explain_gives_rows_and_a_plan(session):
    result = session.run("EXPLAIN MATCH (n:A) RETURN n.x")
    operators, step, chain = result.value("operator"), result.consume().plan, []
    while step:
        chain.insert(0, step["operatorType"])
        [step] = step["children"] or [None]
    assert "LabelScan" in operators
    assert chain == operators


def test_profile_counts_rows(session):
    session.run("CREATE (:A), (:A)").consume()
    assert session.run("PROFILE MATCH (n:A) RETURN n.x").consume().profile["rows"] == 2


def test_warnings_are_notifications_unless_turned_off(uri, session):
    query = "MATCH (n) FOR TT AS OF 1767225600 RETURN n"
    session.run("CREATE ()").consume()
    [warning] = warnings(session.run(query).consume())
    assert "Integers are milliseconds" in warning
    with GraphDatabase.driver(uri, notifications_min_severity="OFF") as quiet:
        assert warnings(quiet.execute_query(query).summary) == []


def test_errors_have_neo4js_classes(session):
    with pytest.raises(CypherSyntaxError, match=r"line 2, column 8") as caught:
        session.run("MATCH (n)\nRETURN m").consume()
    assert caught.value.gql_status == "42001"
    with pytest.raises(ClientError) as caught:
        session.run("RETURN $missing").consume()
    assert caught.value.code == "Neo.ClientError.Statement.ParameterMissing"
    session.run("CREATE CONSTRAINT IF NOT EXISTS FOR (k:Key) REQUIRE k.k IS UNIQUE").consume()
    with pytest.raises(ConstraintError):
        session.run("CREATE (:Key {k: 1}), (:Key {k: 1})").consume()


def test_only_the_one_database_can_be_named(driver):
    for name in ("yoredb", "neo4j"):
        assert driver.execute_query("RETURN 1", database_=name).summary.database == name
    with pytest.raises(ClientError) as caught:
        driver.execute_query("RETURN 1", database_="staging")
    assert caught.value.code == "Neo.ClientError.Database.DatabaseNotFound"
