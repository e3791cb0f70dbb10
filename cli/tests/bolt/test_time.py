"""Bookmarks, and reading the past."""

import uuid

import pytest
from neo4j import Bookmarks, Query
from neo4j.exceptions import ClientError
from neo4j.time import DateTime

CITY = "MATCH (p:Phone) RETURN p.city"


def bookmark(session):
    [time] = session.last_bookmarks().raw_values
    return time


@pytest.fixture
def moved(session):
    """The commit times of a phone in Lisbon, and of its move to Oslo."""
    session.run("CREATE (:Phone {city: 'Lisbon'})").consume()
    created = bookmark(session)
    session.execute_write(lambda tx: tx.run("MATCH (p:Phone) SET p.city = 'Oslo'").consume())
    return created, bookmark(session)


def test_a_bookmark_is_the_commit_time(session, moved):
    query = "MATCH (p:Phone) FOR TT FROM $t RETURN p.city, tt(p).from AS since ORDER BY since"
    times = [DateTime.from_iso_format(time.replace("Z", "+00:00")) for time in moved]
    assert session.run(query, t=moved[0]).values() == [["Lisbon", times[0]], ["Oslo", times[1]]]
    assert bookmark(session) > moved[1]


def test_a_session_can_start_from_bookmarks_of_ours(driver, moved):
    with driver.session(bookmarks=Bookmarks.from_raw_values(moved)) as session:
        assert session.run(CITY).value() == ["Oslo"]
    foreign = Bookmarks.from_raw_values([f"FB:{uuid.uuid4()}"])
    with driver.session(bookmarks=foreign) as session, pytest.raises(ClientError) as caught:
        session.run(CITY).consume()
    assert caught.value.code == "Neo.ClientError.Transaction.InvalidBookmark"


def test_a_time_that_was_returned_can_be_passed_back(session, moved):
    since = session.run("MATCH (p:Phone) RETURN tt(p).from").single()[0]
    query = "MATCH (p:Phone) FOR TT AS OF $t RETURN p.city"
    assert session.run(query, t=since).value() == ["Oslo"]
    assert session.run(query, t=moved[0]).value() == ["Lisbon"]


def test_metadata_can_put_a_whole_transaction_in_the_past(driver, session, moved):
    past = {"yoredb.asOf": moved[0]}
    assert driver.execute_query(Query(CITY, metadata=past)).records[0][0] == "Lisbon"
    assert session.run(Query(CITY, metadata=past)).value() == ["Lisbon"]
    with pytest.raises(ClientError, match="HistoryIsReadOnly"):
        session.run(Query("MATCH (p:Phone) DELETE p", metadata=past)).consume()
    with pytest.raises(ClientError, match="There is only `yoredb"):
        session.run(Query(CITY, metadata={"yoredb.asof": moved[0]})).consume()


def test_versions_that_the_driver_merges_are_warned_of(session, moved):
    result = session.run("MATCH (p:Phone) FOR TT FROM $t RETURN p", t=moved[0])
    first, second = result.value()
    warning, _ = result.consume().gql_status_objects
    assert (first is second, "properties(x)" in warning.status_description) == (True, True)
    result = session.run("MATCH (p:Phone) UNWIND [1, 2] AS twice RETURN p")
    assert not any(status.is_notification for status in result.consume().gql_status_objects)


def test_valid_time_and_the_commit_log(session):
    with session.begin_transaction(metadata={"case": "portion"}) as tx:
        tx.run("CREATE (:Tariff {rate: 1})")
        tx.run("MATCH (t:Tariff) FOR VT FROM date('2020') TO date('2021') SET t.rate = 2")
    rates = session.run("UNWIND ['2020', '2021'] AS y MATCH (t:Tariff) FOR VT AS OF y RETURN t.rate")
    assert rates.value() == [2, 1]
    logged = session.run(
        "CALL temporal.commits() YIELD commitTime, meta WHERE meta.case = 'portion' "
        "CALL temporal.changes(commitTime - duration({microseconds: 1}), commitTime) YIELD op, after "
        "RETURN op, after"
    )
    assert [(op, after["rate"]) for op, after in logged] == [("create", 1), ("create", 2), ("create", 1)]
    erased = session.run("MATCH (t:Tariff) CALL temporal.erase(t) YIELD nodes RETURN nodes")
    assert erased.value() == [1]
    assert session.run("MATCH (t:Tariff) FOR TT ALL RETURN t").values() == []
