"""The image's steps and the compose file, with no Docker engine."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from asian_pricer.core.limits import Limits
from service.settings import Settings
from tests.support.checkout import copy_checkout
from tests.support.docs import ROOT
from tests.support.harness import Service
from tests.support.trades import price, simulation, trade

pytestmark = pytest.mark.packaging
INSTRUCTIONS = re.findall(r"^([A-Z]+) +(.*)$", (ROOT / "Dockerfile").read_text().replace("\\\n", " "), re.MULTILINE)


@pytest.mark.toolchains
def test_replaying_the_image_builds_a_wheel_that_serves_on_simd(tmp_path):
    """Every stage runs in one folder that stands for the root. Only apt-get and useradd are left out."""
    context, work = copy_checkout(tmp_path / "context"), tmp_path
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}

    def rooted(text):
        return re.sub(r"(?<![\w.])/(src|wheels|opt/venv|data|cache)\b", rf"{tmp_path}/\1", text)

    image = {}
    for instruction, text in INSTRUCTIONS:
        if instruction == "WORKDIR":
            (work := Path(rooted(text))).mkdir()
        elif instruction == "COPY" and not text.startswith("--from"):
            *sources, target = text.split()
            for source in sources:
                (shutil.copytree if (context / source).is_dir() else shutil.copy)(context / source, work / target)
        elif instruction in ("ENV", "ARG"):
            image |= dict(pair.split("=") for pair in rooted(text).split() if not pair.startswith("PATH="))
        elif instruction == "RUN" and not text.startswith(("apt-get", "useradd")):
            # Compiling to bytecode would only double the time.
            subprocess.run(
                ["sh", "-ec", rooted(text).replace("pip install", "pip install -q --no-compile")],
                cwd=work,
                env=environment | image,
                check=True,
            )
    shutil.rmtree(work)
    assert list((tmp_path / "opt/venv").glob("lib/*/site-packages/cupy"))
    assert image["ASIAN_PRICER_REQUIRE_GPU"] == "true"

    variables = image | {"ASIAN_PRICER_HOST": "127.0.0.1", "ASIAN_PRICER_REQUIRE_GPU": "false"}
    with Service(tmp_path, command=[tmp_path / "opt/venv/bin/asian-pricer", "serve"], environment=variables) as service:
        job = service.wait_for(service.post(trade() | {"method": simulation(backend="simd")}, "/v1/jobs")["id"])
        assert job["result"]["price"] == pytest.approx(price(), abs=4 * job["result"]["std_error"])
        assert all(
            service.http.get(path).status_code == 200 for path in ("/", "/workbench/main.js", "/plotly.min.js", "/docs")
        )
        check = json.loads(dict(INSTRUCTIONS)["HEALTHCHECK"].partition("CMD")[2])
        probe = {"env": environment | {"ASIAN_PRICER_PORT": str(service.port)}, "capture_output": True}
        subprocess.run(check, **probe, check=True)
    assert subprocess.run(check, **probe, check=False).returncode


def test_both_targets_drop_root():
    stages = re.split(r"^FROM ", (ROOT / "Dockerfile").read_text(), flags=re.MULTILINE)
    assert [stage.split()[2] for stage in stages if stage.strip().endswith("USER 10001")] == ["gpu", "cpu"]


def test_the_compose_file():
    if not shutil.which("docker-compose"):
        pytest.skip("needs docker-compose, which validates without an engine")
    command = ["docker-compose", "--profile", "gpu", "--profile", "cluster", "config"]
    fixed = {"host", "port", "data_dir", "require_gpu", "scheduler", "tls_ca", "tls_cert", "tls_key"}
    given = {f"ASIAN_PRICER_{name.upper()}": "7" for name in {*Settings.model_fields, *Limits.model_fields} - fixed}
    printed = subprocess.run(command, cwd=ROOT, env=os.environ | given, capture_output=True, check=True).stdout
    services = yaml.safe_load(printed)["services"]
    assert all(services[name]["environment"].items() >= given.items() for name in ("pricer", "gpu", "head"))
    assert all(service["read_only"] and service["tmpfs"] for service in services.values())
    assert [name for name, service in services.items() if "profiles" not in service] == ["pricer"]
    ports = [port for service in services.values() for port in service.get("ports", ())]
    assert len(ports) == 3
    assert all("127.0.0.1" in str(port) for port in ports)
    assert services["gpu"]["build"]["target"] == "gpu"
