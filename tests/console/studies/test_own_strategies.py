"""A study of a user's strategy that is an object, or has neighbours."""

import pickle
import shutil
import subprocess
import sys

import pytest

from chargebed.studies.job import run_job
from chargebed.studies.plan import Plan, Request
from tests.core.strategies.test_files_and_objects import FILES, SCRIPT, saved
from tests.core.strategies.test_slips import SHORT


def test_a_worker_without_the_files_gets_the_neighbours_too(tmp_path):
    plan = Plan(Request([None], SHORT, [saved(tmp_path / "study")], []), {}, 1)
    job = pickle.dumps(plan.job(next(plan.cases())))
    shutil.rmtree(tmp_path / "study")
    # Nine cars for five ticks of ten minutes.
    assert run_job(job)["energy_kwh"] == pytest.approx(9 * 5 / 6 * 2.5)


@pytest.mark.slow
def test_a_script_resumes_the_study_of_its_object_until_that_is_edited(tmp_path):
    uses = f"""
from chargebed.studies.api import _request
from chargebed.studies.plan import Plan
plan = Plan(_request([None], {SHORT}, MINE, ()), {{}}, 1)
print(plan.digest(), plan.checksums)
"""
    marks = []
    for base_kw in (1, 1, 2):
        saved(tmp_path, FILES | {"script.py": SCRIPT + uses, "base.py": f"BASE_KW = {base_kw}"})
        marks.append(subprocess.check_output([sys.executable, "-B", tmp_path / "script.py"]))
    assert marks[0] == marks[1] != marks[2]
