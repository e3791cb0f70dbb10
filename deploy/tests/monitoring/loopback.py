"""Reaching servers on this machine, and waiting for them."""

import random
import time
import urllib.request
from collections.abc import Callable

PATIENCE_SECONDS = 60
HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def own_host() -> str:
    """A loopback address on which fixed ports are free. A port that is picked and let go can be taken."""
    return ".".join(["127", *(str(random.randrange(1, 255)) for _ in range(3))])


def fetch(request: str | urllib.request.Request) -> str:
    with HTTP.open(request, timeout=PATIENCE_SECONDS) as answer:
        return str(answer.read().decode())


def wait_for(what: str, observe: Callable[[], object], expected: object) -> None:
    """Looks until it sees what is expected, and else fails with the last thing that it saw."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while (seen := observe()) != expected:
        assert time.monotonic() < deadline, f"{what}: expected {expected}, but found {seen}"
        time.sleep(0.2)
