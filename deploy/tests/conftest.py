import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest

from chart import ROOT, VALUES, Release
from containers import docker

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def releases():
    return {name: Release(values) for name, values in VALUES.items()}


@pytest.fixture(params=sorted(VALUES))
def release(releases, request):
    return releases[request.param]


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """The Dockerfile's stages by name, built with a cargo that hands over compiled binaries."""
    base = subprocess.run(
        [HERE / "base-image.sh"], stdout=subprocess.PIPE, text=True, check=True
    ).stdout.strip()
    context = tmp_path_factory.mktemp("toolchain")
    shutil.copytree(HERE / "toolchain", context, dirs_exist_ok=True)
    for binary in "yoredb", "yoredb-loadgen":
        shutil.copy(Path(os.environ.get("YOREDB_BIN_DIR", ROOT / "target/debug")) / binary, context)
    run = secrets.token_hex(4)
    tags = {stage: f"yoredb-test-{stage}:{run}" for stage in ("toolchain", "build", "runtime")}
    bases = [f"--build-arg=BUILD_IMAGE={tags['toolchain']}", f"--build-arg=RUNTIME_IMAGE={base}"]
    build = ["build", "--force-rm", "--network=none"]
    try:
        docker(*build, "--tag", tags["toolchain"], f"--build-arg=BASE_IMAGE={base}", context)
        docker(*build, "--tag", tags["build"], *bases, "--target=build", ROOT)
        docker(*build, "--tag", tags["runtime"], *bases, ROOT)
        yield tags
    finally:
        docker("image", "rm", *reversed(tags.values()), check=False)


@pytest.fixture(scope="session")
def image(images):
    return images["runtime"]
