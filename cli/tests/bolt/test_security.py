"""Logins, roles and TLS, as the driver meets them."""

import subprocess

import pytest
from neo4j import GraphDatabase, TrustCustomCAs
from neo4j.exceptions import AuthError, DriverError, Forbidden

from processes import BINARY, Server

PASSWORD = "correct horse"


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    home = tmp_path_factory.mktemp("secured")
    cert, key = home / "cert.pem", home / "key.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [*request.split(), "-addext", "basicConstraints=critical,CA:FALSE", "-keyout", key, "-out", cert],
        check=True,
        capture_output=True,
    )
    with Server(
        home / "data", "--tls-cert", cert, "--tls-key", key, YOREDB_ADMIN_PASSWORD=PASSWORD
    ) as server:
        login = ["--url", server.url, "--password", PASSWORD, "--ca-cert", cert]
        adding = [BINARY, "admin", "user", "add", "ann", "--role", "reader", *login]
        subprocess.run(adding, input=PASSWORD, text=True, check=True)
        yield server.address, {"encrypted": True, "trusted_certificates": TrustCustomCAs(str(cert))}


@pytest.mark.parametrize("scheme", ["bolt", "neo4j"])
def test_a_login_over_tls_has_the_rights_of_its_role(secured, scheme):
    address, trust = secured
    with GraphDatabase.driver(f"{scheme}://{address}", auth=("admin", PASSWORD), **trust) as driver:
        text = "x" * 300_000
        assert driver.execute_query("CREATE (n {text: $text}) RETURN n.text", text=text).records[0][0] == text
        with pytest.raises(Forbidden):
            driver.execute_query("CREATE ()", auth_=("ann", PASSWORD))
        shown = driver.execute_query("SHOW TRANSACTIONS YIELD username", auth_=("ann", PASSWORD))
        assert [record[0] for record in shown.records] == ["ann"]


@pytest.mark.parametrize("auth", [None, ("admin", "wrong"), ("nobody", PASSWORD)])
def test_a_wrong_login_is_an_auth_error(secured, auth):
    address, trust = secured
    with GraphDatabase.driver(f"bolt://{address}", auth=auth, **trust) as driver, pytest.raises(AuthError):
        driver.verify_connectivity()


def test_a_server_with_tls_takes_nothing_in_the_clear(secured):
    driver = GraphDatabase.driver(f"bolt://{secured[0]}", auth=("admin", PASSWORD))
    with driver, pytest.raises(DriverError):
        driver.verify_connectivity()
