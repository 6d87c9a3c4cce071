"""Reaches the Docker engine, and turns its errors into ours."""

import contextlib
from collections.abc import Iterator

import docker
from docker.errors import APIError, DockerException

from chargebed_core.errors import InputError, RunError

_TIMEOUT_S = 300


def connect() -> docker.APIClient:
    try:
        return docker.from_env(timeout=_TIMEOUT_S).api
    except (DockerException, OSError) as error:
        cause = "this user may not use it" if "Permission denied" in str(error) else "none answers"
        raise InputError(
            f"--launch docker needs a Docker engine, and {cause}. Check that `docker info` works, "
            "or drop --launch to run the services as processes."
        ) from None


@contextlib.contextmanager
def asking_engine(to: str) -> Iterator[None]:
    try:
        yield
    # The errors of requests, which the SDK lets through, are OSErrors.
    except (DockerException, OSError) as error:
        cause = error.explanation if isinstance(error, APIError) else error
        raise RunError(f"Docker could not {to}: {str(cause).rstrip('.')}.") from None
