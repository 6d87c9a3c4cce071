import os
from pathlib import Path

import pytest

# Before any test imports OpenDSS by itself, which would leave it a list of variables that pytest then frees.
import chargebed_grid.opendss  # noqa: F401

SHARED_DATA = Path(os.environ.get("CHARGEBED_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
# pytest's own workers fill the cores already. A test that wants more processes asks for them.
os.environ.setdefault("PYTHON_CPU_COUNT", "1")
# Files are handed to the workers in this order, so that no long one starts last.
LONGEST_FIRST = (
    "containers/test_testbed",
    "runs/test_reference",
    "testbed/test_faults",
    "transport/test_buses",
)


@pytest.fixture(scope="session")
def shared_data():
    """Real public feeders, meter files, sessions and prices, which are not part of the repository."""
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the public data sets are not at {SHARED_DATA}: see CONTRIBUTING.md")
    return SHARED_DATA


def pytest_collection_modifyitems(items):
    def place(item):
        name = f"{item.path.parent.name}/{item.path.stem}"
        return LONGEST_FIRST.index(name) if name in LONGEST_FIRST else len(LONGEST_FIRST)

    items.sort(key=place)
