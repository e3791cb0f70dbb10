"""The `yoredb` binary as a child process, which does not outlive the tests."""

import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from loopback import own_host, wait_for
from monitoring_files import ROOT

BINARY = Path(os.environ.get("YOREDB_BIN_DIR", ROOT / "target/debug")) / "yoredb"


class Node(NamedTuple):
    role: str
    address: str
    pid: int


@contextmanager
def running(folder: Path, *arguments: str) -> Iterator[str]:
    """Gives what the process has printed by the time that it is ready."""
    output = folder / "output"
    with output.open("w") as file:
        child = subprocess.Popen(
            [BINARY, *arguments, "--data", folder / "data"],
            env={**os.environ, "YOREDB_END_WITH_STDIN": "1", "YOREDB_MEMORY_LIMIT": "4GiB"},
            stdin=subprocess.PIPE,
            stdout=file,
            stderr=file,
        )

    def is_ready() -> bool:
        assert child.poll() is None, f"yoredb has ended:\n{output.read_text()}"
        return "YoreDB is ready at" in output.read_text()

    # Leaving the block closes the child's input, which ends it and its own children.
    with child:
        wait_for(f"`yoredb {arguments[0]}` is ready", is_ready, True)
        yield output.read_text()


@contextmanager
def dev_cluster(folder: Path, shards: int) -> Iterator[list[Node]]:
    """Three coordinators, and then three replicas of each shard."""
    host = own_host()
    addresses = ["--http", f"{host}:19000", "--bolt", f"{host}:19200"]
    with running(folder, "dev-cluster", "--shards", str(shards), *addresses) as output:
        rows = re.findall(r"^\| (\w+)[^|]*\| http://(\S+) +\|[^|]*\| (\d+) ", output, re.MULTILINE)
        yield [Node(role, address, int(pid)) for role, address, pid in rows]


@contextmanager
def serve(folder: Path) -> Iterator[str]:
    """A whole database in one process. Gives its address."""
    host = own_host()
    with running(folder, "serve", "--shards", "2", "--http", f"{host}:19000", "--bolt", f"{host}:19200"):
        yield f"{host}:19000"
