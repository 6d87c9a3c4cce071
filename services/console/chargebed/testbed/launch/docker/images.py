"""Builds the images from Compose's Dockerfiles and the code that is installed, so both always agree."""

import hashlib
import importlib.resources
import io
import os
import sys
from collections import deque
from pathlib import Path

import docker
from docker.errors import ImageNotFound

from chargebed.testbed.launch.docker.archive import archive
from chargebed.testbed.launch.docker.engine import asking_engine
from chargebed.testbed.launch.launcher import COMPOSE_NAMES, PACKAGES
from chargebed_core.errors import InputError, RunError

_PACKAGES = {COMPOSE_NAMES[service]: package for service, package in PACKAGES.items()}
_LOG_LINES = 8


def ensure_image(engine: docker.APIClient, service: str) -> str:
    """The tag of an up-to-date image of this Compose service."""
    tag = tag_of(service)
    with asking_engine(f"build the image {tag}"):
        try:
            engine.inspect_image(tag)
        except ImageNotFound:
            _build(engine, service, tag)
    return tag


def tag_of(service: str) -> str:
    """Names a checksum of all that goes into the image."""
    recipe = archive(build_context(service)) + repr(_build_arguments()).encode()
    return f"chargebed/{service}:{hashlib.sha256(recipe).hexdigest()[:12]}"


def build_context(service: str) -> dict[str, bytes]:
    """The files of a checkout that this service's Dockerfile reads."""
    root = _recipes()
    files = _files(root / "broker", "*", "broker")
    if service in _PACKAGES:
        for name in ("constraints.txt", f"{service}/Dockerfile"):
            files[name] = (root / name).read_bytes()
        for folder, package in (("services/core", "chargebed_core"), (service, _PACKAGES[service])):
            files |= _files(root / folder, "requirements.txt", folder)
            files |= _files(Path(str(importlib.resources.files(package))), "*.py", f"{folder}/{package}")
    return files


def _recipes() -> Path:
    """A wheel carries the Dockerfiles beside our packages; a checkout has them at its top."""
    packages = Path(__file__).resolve().parents[4]
    for root in (packages / "chargebed_recipes", packages.parent.parent):
        if (root / "broker" / "Dockerfile").is_file():
            return root
    raise InputError("This installation has no Dockerfiles for --launch docker. Install from a checkout.")


def _files(folder: Path, pattern: str, name: str) -> dict[str, bytes]:
    paths = filter(Path.is_file, folder.rglob(pattern))
    return {f"{name}/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in paths}


def _build_arguments() -> dict[str, str]:
    return {
        "BASE_IMAGE": os.environ.get("CHARGEBED_BASE_IMAGE") or "debian:bookworm-slim",
        "EXTRA_PACKAGES": os.environ.get("CHARGEBED_EXTRA_PACKAGES", ""),
    }


def _build(engine: docker.APIClient, service: str, tag: str) -> None:
    print(f"Building the image {tag}. The first build takes a few minutes.", file=sys.stderr)
    log: deque[str] = deque(maxlen=_LOG_LINES)
    for event in engine.build(
        fileobj=io.BytesIO(archive(build_context(service))),
        custom_context=True,
        dockerfile=f"{service}/Dockerfile",
        tag=tag,
        buildargs=_build_arguments(),
        forcerm=True,
        rm=True,
        decode=True,
    ):
        log.extend(filter(str.strip, event.get("stream", "").splitlines()))
        if "error" in event:
            raise RunError("\n".join([f"The image {tag} did not build: {event['error']}", *log]))
