"""Every type of value, in both directions."""

import datetime
import math

import pytest
import pytz
from neo4j.exceptions import ClientError, CypherTypeError
from neo4j.spatial import CartesianPoint
from neo4j.time import Date, DateTime, Duration, Time

PARIS = pytz.timezone("Europe/Paris")

# Each value, and how Cypher writes it.
SCALARS = [
    (True, "true"),
    (-17, "-17"),
    (2**63 - 1, "9223372036854775807"),
    (-(2**63), "-9223372036854775808"),
    (2.0, "2.0"),
    ("Zoë 🕰", "'Zoë 🕰'"),
    (Date(1969, 12, 31), "date('1969-12-31')"),
    (DateTime(1901, 2, 3, 4, 5, 6, 789_000_001), "localdatetime('1901-02-03T04:05:06.789000001')"),
    (DateTime(2026, 3, 1, 9, 30, 0, 123_456_000, pytz.utc), "datetime('2026-03-01T09:30:00.123456Z')"),
    (
        DateTime(1969, 12, 31, 1, 2, 3, 5, pytz.FixedOffset(-210)),
        "datetime('1969-12-31T01:02:03.000000005-03:30')",
    ),
    (PARIS.localize(DateTime(2026, 7, 1, 12)), "datetime('2026-07-01T12:00:00[Europe/Paris]')"),
    (Duration(months=14, days=3, seconds=4, nanoseconds=5), "duration('P1Y2M3DT4.000000005S')"),
]
TIMES = [
    (Time(23, 59, 58, 999_999_999), "23:59:58.999999999"),
    (Time(1, 2, 3, 0, pytz.FixedOffset(345)), "01:02:03+05:45"),
]


def same(one, other):
    """Equal, of one type, and at one offset."""
    offsets = [value.utcoffset() if hasattr(value, "utcoffset") else None for value in (one, other)]
    return one == other and type(one) is type(other) and offsets[0] == offsets[1]


def test_a_value_means_the_same_on_both_sides(session):
    for value, literal in SCALARS:
        echoed, made, equal = session.run(f"RETURN $v, {literal}, $v = {literal}", v=value).single()
        assert (same(echoed, value), same(made, value), equal) == (True, True, True), literal


def test_a_value_is_stored_as_it_was_sent(session, server):
    properties = {f"p{place}": value for place, (value, _) in enumerate(SCALARS + TIMES)}
    properties["list"] = [Date(2026, 1, 1), Date(1, 1, 1)]
    session.run("CREATE (n) SET n = $properties", properties=properties).consume()
    stored = session.run("MATCH (n) RETURN n").single()["n"]
    assert [key for key, value in properties.items() if not same(stored[key], value)] == []
    [[as_json]] = server.post("/v1/query", {"query": "MATCH (n) RETURN properties(n)"})["rows"]
    assert [as_json[f"p{len(SCALARS) + place}"] for place in range(2)] == [text for _, text in TIMES]


def test_large_nested_and_odd_values_come_back(session):
    value = {"none": None, "long": "é" * 100_000, "many": list(range(70_000)), "deep": [{"a": [[], {}]}]}
    echoed, nan, infinite = session.run("RETURN $v, $a, $b", v=value, a=math.nan, b=-math.inf).single()
    assert (echoed == value, math.isnan(nan), infinite) == (True, True, -math.inf)


def test_the_repeated_hour_of_autumn_keeps_its_instant_and_zone(session):
    for is_dst in (True, False):
        sent = PARIS.localize(datetime.datetime(2026, 10, 25, 2, 30), is_dst=is_dst)
        echoed, seconds = session.run("RETURN $v, $v.epochSeconds", v=sent).single()
        assert (seconds, echoed.utcoffset()) == (sent.timestamp(), sent.utcoffset())
        assert echoed.tzinfo.zone == "Europe/Paris"


def test_nodes_relationships_and_paths(session):
    session.run("CREATE (a:A:B {n: 1})-[:T {w: 0.5}]->(b {n: 2})<-[:U]-(a)").consume()
    query = "MATCH p = (a:A)-[t:T]->(b)<-[:U]-(a) RETURN a, t, p, id(a), id(t), id(b)"
    a, t, path, *ids = session.run(query).single()
    assert (a.labels, dict(a), t.type, dict(t)) == ({"A", "B"}, {"n": 1}, "T", {"w": 0.5})
    assert session.run("MATCH (a:A) RETURN elementId(a)").value() == [a.element_id]
    assert [a.element_id, t.element_id, t.end_node.element_id] == [str(number) for number in ids]

    path = session.run("MATCH p = (a:A)-[:T]->()<-[:U]-(a) RETURN p").single()["p"]
    assert [node["n"] for node in path.nodes] == [1, 2, 1]
    assert [(edge.type, edge.start_node["n"], edge.end_node["n"]) for edge in path] == [
        ("T", 1, 2),
        ("U", 1, 2),
    ]
    assert len(session.run("MATCH p = (:A) RETURN p").single()["p"]) == 0


def test_points_and_bytes_are_refused_by_name(session):
    for value, words in [(CartesianPoint((1, 2)), "no points"), ([b"\0"], "no byte arrays")]:
        with pytest.raises(CypherTypeError, match=f"`where`: YoreDB has {words}"):
            session.run("RETURN $where", where=value).consume()
    with pytest.raises(ClientError, match="nested more than"):
        session.run("RETURN $v", v=nested(120)).consume()
    assert session.run("RETURN $v", v=nested(50)).single()[0] == nested(50)


def nested(depth):
    return [nested(depth - 1)] if depth else None
