"""What can be checked of the images and the launcher without an engine."""

import argparse
import os
import re
import shutil
import subprocess

import pytest
import yaml

from chargebed.testbed.launch.docker import images
from chargebed_bridge.flags import add_device_flags
from tests.containers import access_rules
from tests.containers.compose import ENVIRONMENT, ROOT
from tests.needs import need
from tests.running import SMALL, cli, sets


def copied(folder):
    lines = re.findall(r"(?m)^COPY (.*) \S+$", (ROOT / folder / "Dockerfile").read_text())
    return " ".join(lines).split()


@pytest.mark.parametrize("service", ["broker", "charger-sim", "grid-sim", "coordinator"])
def test_the_launcher_builds_from_the_same_code_as_compose(service):
    context = images.build_context(service)
    for source in (ROOT / name for name in copied(service)):
        for file in [source] if source.is_file() else [*source.rglob("*.py"), *source.glob("*.acl")]:
            assert context[file.relative_to(ROOT).as_posix()] == file.read_bytes()


def test_the_access_rules_follow_from_the_table_of_routes():
    for path, text in access_rules.files().items():
        assert path.read_text() == text, "run make reference"


def test_compose_passes_on_every_flag_of_a_real_charger():
    parser = argparse.ArgumentParser()
    add_device_flags(parser)
    # The container's own address is fixed.
    variables = {f"CHARGEBED_{name.upper()}" for name in vars(parser.parse_args([])) if name != "listen"}
    bridge = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]["bridge"]
    assert variables - set(bridge["environment"]) == set()


def test_an_image_is_outdated_by_other_packages(monkeypatch):
    before = images.tag_of("coordinator")
    assert images.tag_of("coordinator") == before
    monkeypatch.setenv("CHARGEBED_EXTRA_PACKAGES", "scs")
    assert images.tag_of("coordinator") != before


def test_the_compose_file_is_valid_for_compose_1_29(tmp_path):
    program = shutil.which("docker-compose")
    version = (
        program and subprocess.run([program, "version", "--short"], capture_output=True, text=True).stdout
    )
    need(version and version.startswith("1.29"), "Compose 1.29 is not installed")
    (tmp_path / "empty").touch()
    words = [program, "--env-file", tmp_path / "empty", "--profile", "bridge", "config"]
    done = subprocess.run(words, cwd=ROOT, env=ENVIRONMENT, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    # The defaults that the tests with an engine replace.
    for default in ("replicas: 80", "127.0.0.1:8000:8000", "127.0.0.1:1883:1883", "127.0.0.1:9000:9000"):
        assert default in done.stdout


def test_launch_docker_without_an_engine_says_so(tmp_path):
    nowhere = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/none"}
    done = cli("run", "--launch", "docker", "--strategy", "aimd", *sets(SMALL), cwd=tmp_path, env=nowhere)
    assert done.returncode == 2
    assert "--launch docker needs a Docker engine, and none answers" in done.stderr
    assert list(tmp_path.iterdir()) == []
