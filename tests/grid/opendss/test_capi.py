"""What OpenDSSDirect.py would do to the process if it were used as it comes."""

import os
import subprocess
import sys

import pytest
from dss import DSSException

from chargebed_grid.opendss.capi import Context
from chargebed_grid.opendss.engine import Engine


def printed(program):
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def test_contexts_are_freed():
    program = """
import psutil
from chargebed_grid.opendss.engine import Engine
for _ in range(2):
    before = psutil.Process().memory_info().rss
    for _ in range(50):
        Engine(["new circuit.c"])
print(psutil.Process().memory_info().rss - before)
"""
    # Each holds 1.5 MB.
    assert int(printed(program)) < 15e6


def test_the_first_context_keeps_the_working_directory(tmp_path):
    program = f"""
import os
from chargebed_grid.opendss.capi import Context
os.chdir({str(tmp_path)!r})
Context()
print(os.getcwd())
"""
    assert tmp_path.samefile(printed(program))


@pytest.mark.parametrize("switch", ["AllowChangeDir", "AllowDOScmd", "AllowEditor", "AllowForms"])
def test_a_switch_is_off(switch):
    context = Context()
    assert getattr(context.dss.Basic, switch)() is False


def test_text_that_is_not_utf8_is_replaced():
    context = Context()
    context.dss([b"new circuit.c bus1=caf\xe9", "solve"])
    assert context.dss.Circuit.AllBusNames()[0].startswith("caf")
    with pytest.raises(DSSException, match="caf\ufffd"):
        context.dss.Text.Command(b"new line.l caf\xe9=1")


def test_a_bus_may_be_named_none():
    engine = Engine(["new circuit.c bus1=none"])
    engine.build()
    assert engine.bases_v() == {"none": 0}


def test_threads_have_circuits_of_their_own():
    program = """
from concurrent.futures import ThreadPoolExecutor
from chargebed_grid.opendss.engine import Engine
def volts(kv):
    engine = Engine([f"new circuit.c basekv={kv}"])
    assert engine.solve()
    return abs(engine.voltages_v()[1])
with ThreadPoolExecutor(4) as pool:
    print(*pool.map(volts, range(1, 41)))
"""
    found = list(map(float, printed(program).split()))
    assert found == pytest.approx([1000 * kv / 3**0.5 for kv in range(1, 41)])


NEW_THREAD = """
import os, threading

os.environ["BEFORE"] = "1"
from chargebed_grid.opendss.engine import Engine

os.environ.update({f"AFTER_{number}": "1" for number in range(2000)})
thread = threading.Thread(target=lambda: print(Engine(["New Circuit.a"]).solve()))
thread.start()
thread.join()
"""


def test_a_new_thread_can_solve_after_the_environment_has_grown():
    # The C library then overwrites what is freed, so a stale pointer cannot work by luck.
    environment = os.environ | {"MALLOC_PERTURB_": "165"}
    done = subprocess.run([sys.executable, "-c", NEW_THREAD], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, "True\n")
