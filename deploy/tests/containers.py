"""Docker, a private network of it, and requests to the containers there."""

import http.client
import ipaddress
import json
import secrets
import ssl
import subprocess
import time
from base64 import b64encode

PATIENCE_SECONDS = 120


def docker(*args, check=True):
    done = subprocess.run(["docker", *map(str, args)], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0 or not check, f"docker {args}: {done.stdout}{done.stderr}"
    return done.stdout.strip()


def inspect(name):
    return json.loads(docker("inspect", name))[0]


def logs(container, lines="all"):
    command = ["docker", "logs", f"--tail={lines}", container]
    return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout


def until(what, attempt):
    """The first true result of `attempt`. A connection that fails counts as false."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            if outcome := attempt():
                return outcome
        except (OSError, http.client.HTTPException) as error:
            outcome = error
        assert time.monotonic() < deadline, f"gave up waiting for {what}; at last: {outcome!r}"
        time.sleep(0.1)


def request(address, path, body=None, *, port=7474, scheme="http", password=None, timeout=15):
    """The status and text of the answer. Like the kubelet, it checks no certificate."""
    if scheme == "https":
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.check_hostname, tls.verify_mode = False, ssl.CERT_NONE
        connection = http.client.HTTPSConnection(address, port, timeout=timeout, context=tls)
    else:
        connection = http.client.HTTPConnection(address, port, timeout=timeout)
    headers = {"Content-Type": "application/json"} if body else {}
    if password:
        headers["Authorization"] = "Basic " + b64encode(f"admin:{password}".encode()).decode()
    try:
        connection.request("POST" if body else "GET", path, body and json.dumps(body), headers)
        answer = connection.getresponse()
        return answer.status, answer.read().decode()
    finally:
        connection.close()


class Network:
    """It has no way out, and gives no address twice. Leaving it removes it with its containers."""

    def __enter__(self):
        self.name = f"yoredb-test-{secrets.token_hex(4)}"
        # Docker finds a free subnet, but lets addresses be chosen only in one that was asked for.
        docker("network", "create", "--internal", self.name)
        subnet = inspect(self.name)["IPAM"]["Config"][0]["Subnet"]
        docker("network", "rm", self.name)
        docker("network", "create", "--internal", f"--subnet={subnet}", self.name)
        self.free = map(str, ipaddress.ip_network(subnet).hosts())
        next(self.free)  # the gateway
        return self

    def __exit__(self, *_):
        if left := docker("ps", "--all", "--quiet", f"--filter=label={self.name}").split():
            docker("rm", "--force", "--volumes", *left)
        docker("network", "rm", self.name)

    def run(self, *args):
        """Starts a container, and gives its id and address."""
        address = next(self.free)
        # Docker would pass a name that it does not know on to the host's resolver.
        options = [f"--network={self.name}", f"--ip={address}", "--dns=127.0.0.1", f"--label={self.name}"]
        return docker("run", "--detach", "--pull=never", *options, *args), address
