"""Requests that give each panel something to show. All of them are safe to send again."""

import json
import time
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from loopback import PATIENCE_SECONDS, fetch

TRANSIENT_STATUSES = {409, 429, 503, 504}


def post(address: str, route: str, body: object, status: int = 200) -> Any:
    headers = {"Content-Type": "application/json"}
    request = urllib.request.Request(f"http://{address}{route}", json.dumps(body).encode(), headers)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            code, text = 200, fetch(request)
        except urllib.error.HTTPError as error:
            code, text = error.code, error.read().decode()
        if code == status:
            return json.loads(text)
        assert code in TRANSIENT_STATUSES, f"{body}: {code} {text}"
        assert time.monotonic() < deadline, f"{body} keeps failing: {text}"


def query(address: str, text: str, **parameters: object) -> Any:
    return post(address, "/v1/query", {"query": text, "params": parameters})


def exercise(coordinators: list[str], size: int) -> None:
    """Makes a ring of `size` vertices and edges, updates it, reads its migrated past, and makes a mistake."""
    first = coordinators[0]
    query(first, "CREATE CONSTRAINT IF NOT EXISTS FOR (a:Account) REQUIRE a.no IS UNIQUE")
    ring = """UNWIND range(0, $size - 1) AS no
              MERGE (a:Account {no: no}) MERGE (b:Account {no: (no + 1) % $size}) MERGE (a)-[:PAYS]->(b)"""
    query(first, ring, size=size)
    before = query(first, "MATCH (a:Account) RETURN count(a)")["readTime"]

    def update(address: str) -> None:
        for no in range(size):
            query(address, "MATCH (a:Account {no: $no}) SET a.visits = coalesce(a.visits, 0) + 1", no=no)

    with ThreadPoolExecutor() as clients:
        list(clients.map(update, coordinators))

    post(first, "/v1/admin/migrate", {})
    for address in coordinators * 2:
        past = query(address, "MATCH (a:Account) FOR TT AS OF $t RETURN a.no, a.visits", t=before)
        assert len(past["rows"]) == size
    post(first, "/v1/query", {"query": "RETURN RETURN RETURN"}, status=400)
