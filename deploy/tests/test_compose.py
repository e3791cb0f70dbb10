"""compose.yaml: its cluster is run, and its profiles, whose images cannot be had offline, are read."""

import json
import os
import secrets
import shutil
import subprocess
import tomllib
from pathlib import Path

import pytest
import yaml

from chart import CHART, ROOT
from containers import docker, inspect, until

PROGRAM = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
CREDENTIALS = {"YOREDB_ADMIN_PASSWORD": "eight-or-more", "YOREDB_CLUSTER_SECRET": "sixteen-characters"}
SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
NODES = [name for name, service in SERVICES.items() if "profiles" not in service]


def compose(*args, file=ROOT / "compose.yaml", **variables):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("YOREDB_")}
    command = [*PROGRAM, "--file", file, *args]
    done = subprocess.run(command, env=environment | variables, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


def mounted_files(service):
    """The files of the repository that it mounts, by where it sees them."""
    mounts = [volume.split(":") for volume in SERVICES[service]["volumes"]]
    return {Path(target): ROOT / source for source, target, *_ in mounts if source.startswith(".")}


@pytest.mark.parametrize("missing", CREDENTIALS)
def test_it_has_no_default_credentials(missing):
    with pytest.raises(AssertionError, match=missing):
        compose("config", **CREDENTIALS | {missing: ""})


def test_its_profiles_are_valid_and_it_publishes_on_loopback_only():
    names = compose("--profile=tikv", "--profile=monitoring", "config", "--services", **CREDENTIALS).split()
    assert set(names) - set(NODES) == {"pd", "tikv-0", "tikv-1", "tikv-2", "prometheus", "grafana"}
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}
    assert len({port.split(":")[1] for port in ports}) == len(ports)


def test_its_stores_are_those_of_the_chart():
    values = yaml.safe_load((CHART / "values.yaml").read_text())
    for service, component in ("pd", "pd"), ("tikv-0", "tikv"):
        assert SERVICES[service]["image"] == "{repository}:{tag}".format(**values[component]["image"])
    [config] = mounted_files("tikv-0").values()
    assert tomllib.loads(config.read_text()).keys() >= tomllib.loads(values["tikv"]["config"]).keys()


def test_prometheus_accepts_its_files_and_scrapes_every_node(tmp_path):
    for target, source in mounted_files("prometheus").items():
        shutil.copy(source, tmp_path / target.name)
    subprocess.run(["promtool", "check", "config", tmp_path / "prometheus.yml"], check=True)
    jobs = yaml.safe_load((tmp_path / "prometheus.yml").read_text())["scrape_configs"]
    assert all("yoredb" in job["job_name"] for job in jobs)
    targets = [target for job in jobs for config in job["static_configs"] for target in config["targets"]]
    assert sorted(targets) == sorted(f"{name}:7474" for name in NODES)


def test_grafana_is_led_to_prometheus_and_to_the_dashboard():
    files = {target.parent: source for target, source in mounted_files("grafana").items()}
    provisioning = Path("/etc/grafana/provisioning")
    [source] = yaml.safe_load(files[provisioning / "datasources"].read_text())["datasources"]
    assert source["url"] == "http://prometheus:9090"
    [provider] = yaml.safe_load(files[provisioning / "dashboards"].read_text())["providers"]
    assert files[Path(provider["options"]["path"])] == CHART / "monitoring/dashboard.json"


def test_its_cluster_gets_healthy_and_passes_the_bank_workload(image, tmp_path):
    # A copy that needs no port of this machine, and has no way out.
    config = yaml.safe_load(compose("config", YOREDB_IMAGE=image, **CREDENTIALS))
    config["services"] = {
        name: config["services"][name] | {"ports": [], "dns": "127.0.0.1"} for name in NODES
    }
    config["networks"] = {"default": {"internal": True}}
    config["volumes"] = dict.fromkeys(NODES)
    (file := tmp_path / "compose.json").write_text(json.dumps(config))
    project = ["--project-name", f"yoredb-test-{secrets.token_hex(4)}"]
    try:
        compose(*project, "up", "--detach", file=file)
        containers = compose(*project, "ps", "-q", file=file).split()
        assert len(containers) == 9
        until(
            "health", lambda: all(inspect(it)["State"]["Health"]["Status"] == "healthy" for it in containers)
        )
        login = ["--env=YOREDB_USER=admin", f"--env=YOREDB_PASSWORD={CREDENTIALS['YOREDB_ADMIN_PASSWORD']}"]
        urls = ",".join(f"http://coordinator-{ordinal}:7474" for ordinal in range(3))
        bank = ["yoredb-loadgen", "bank", f"--url={urls}", "--operations=200"]
        [network] = inspect(containers[0])["NetworkSettings"]["Networks"]
        report = docker("run", "--rm", f"--network={network}", *login, "--entrypoint=", image, *bank)
        assert "anomalies" in report
    finally:
        print(compose(*project, "logs", "--tail=15", file=file))
        compose(*project, "down", "--volumes", "--timeout=0", file=file)
