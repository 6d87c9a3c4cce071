"""The coordinator and each charger have a strategy's variables to themselves, wherever they run."""

import gc
import importlib
import json
import logging
import pickle
import sys
import types
import warnings
import weakref

import pytest

import chargebed
from chargebed_core.strategies import copies
from chargebed_core.strategies.catalogue import Catalogue
from tests.core.strategies.test_files_and_objects import saved
from tests.core.strategies.test_slips import SHORT, Unreported
from tests.running import assert_same_results, rows, series

# Each half adds itself to every place where it could meet another, and records how many are there.
CROWD = """
from __future__ import annotations
from chargebed_core.strategies import Controller, Policy, Signal, Strategy
{near}

MODULE = []
Kilowatts = float

class Holder:
    IN_CLASS = []

def default(seen=[]):
    return seen

def count(half):
    {late}
    places = dict(module=MODULE, in_class=Holder.IN_CLASS, default=default(), near=near.SEEN, late=late.SEEN)
    for name, seen in places.items():
        seen.append(half)
        half.record(name, len(seen))

class Cap(Signal, frozen=True):
    kind = "cap"
    rate_kw: Kilowatts

CAP_KW = []

class Utility(Controller):
    def on_start(self):
        count(self)

    def on_tick(self):
        CAP_KW[:] = [1.0]
        self.broadcast(Cap(2.0))

class Charger(Policy):
    def on_start(self):
        count(self)

    def on_message(self, message):
        self.cap_kw = message.rate_kw if isinstance(message, Cap) else 0

    def rate_kw(self, car):
        return CAP_KW[0] if CAP_KW else self.cap_kw

MINE = Strategy("mine", "", Utility, Charger, (Cap,))
"""
FILES = {
    "mine.py": CROWD.format(near="import near", late="import late"),
    "near.py": "SEEN = []",
    "late.py": "SEEN = []",
}


def run_apart(strategy, out, transport="memory", **options):
    chargebed.run(
        strategies=strategy, overrides=SHORT, out=out, transport=transport, _watcher=Unreported(), **options
    )
    assert [row["value"] for row in rows(out / "mine/records.csv")] == ["1.0"] * 5 * (1 + 9)
    assert {kw.max() for kw in series(out / "mine/charging_kw.csv").values()} == {2.0}
    assert json.loads((out / "run.json").read_text())["warnings"] == {}
    return out


def test_a_file_shares_nothing_in_memory_or_over_mqtt_or_with_its_next_run(tmp_path):
    file = saved(tmp_path / "study", FILES)
    over_mqtt = run_apart(file, tmp_path / "mqtt", "mqtt", hosts=2)
    for name in ("first", "second"):
        assert_same_results(run_apart(file, tmp_path / name), over_mqtt)


def test_halves_that_are_given_as_text_share_nothing(tmp_path):
    main = """
from chargebed_core.strategies import Strategy
from halves import Cap
MINE = Strategy("mine", "", "halves:Utility", "halves:Charger", (Cap,))
"""
    run_apart(saved(tmp_path, FILES | {"halves.py": FILES["mine.py"], "mine.py": main}), tmp_path / "run")


def test_an_object_shares_nothing(tmp_path, monkeypatch):
    script = CROWD.format(near="import nearby as near, later as late", late="")
    saved(tmp_path, {"script.py": script, "nearby.py": "SEEN = []", "later.py": "SEEN = []"})
    monkeypatch.syspath_prepend(tmp_path)
    strategy = importlib.import_module("script").MINE
    for name in ("first", "second"):
        run_apart(strategy, tmp_path / name)


def test_an_installed_strategy_shares_nothing_and_the_users_import_of_it_stays(tmp_path, monkeypatch):
    package = {
        "crowd/__init__.py": CROWD.format(near="from . import near", late="from . import late"),
        "crowd/near.py": "SEEN = []",
        "crowd/late.py": "SEEN = []",
        "crowd-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: crowd\nVersion: 1.0\n",
        "crowd-1.0.dist-info/entry_points.txt": "[chargebed.strategies]\nmine = crowd:MINE\n",
    }
    saved(tmp_path / "site-packages", package)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    crowd = importlib.import_module("crowd")
    file = saved(tmp_path, {"mine.py": "from crowd import MINE"})
    for name, strategy in (("named", "mine"), ("object", crowd.MINE), ("imported", file)):
        run_apart(strategy, tmp_path / name)
    assert sys.modules["crowd"] is crowd and crowd.MODULE == []


def copies_of(folder, count, more=""):
    catalogue = Catalogue([saved(folder, FILES | {"mine.py": FILES["mine.py"] + more})])
    choice = catalogue.choose("mine", {})
    return [catalogue.copy(choice, "policy", "run", "a charger") for _ in range(count)]


@pytest.mark.parametrize(
    ("limits", "more", "apart", "words"),
    [
        ({"_MAX_BYTES": 3.5e6}, "TABLE = bytes(1_000_000)", 4, "too slow or too large"),
        ({"_SPARE_S": 0, "_EACH_S": 0}, "", 1, "too slow or too large"),
        ({}, "import os\nos.mkdir(__file__ + '.once')", 1, "not load a second time: FileExistsError"),
    ],
    ids=["large", "slow", "once only"],
)
def test_chargers_that_have_to_share_a_copy_warn(limits, more, apart, words, tmp_path, monkeypatch):
    for name, value in limits.items():
        monkeypatch.setattr(copies, name, value)
    made = copies_of(tmp_path, 6, more)
    assert len({copy.strategy.policy for copy in made}) == apart
    assert all(words in copy.warning for copy in made[apart:])


def test_chargers_with_a_built_in_policy_do_not_load_the_controllers_file_again(tmp_path):
    more = "import os\nos.mkdir(__file__ + '.once')\nMINE = Strategy('mine', '', Utility)"
    assert [copy.warning for copy in copies_of(tmp_path, 2, more)] == ["", ""]


def test_a_class_that_is_made_by_a_call_does_not_have_pythons_own_modules_copied(tmp_path):
    more = "import types\nMINE = Strategy('mine', policy=types.new_class('Made', (Charger,)))"
    (copy,) = copies_of(tmp_path, 1, more)
    with copy.in_place():
        assert (copy.strategy.policy.__module__, sys.modules["types"]) == ("types", types)


def test_a_copy_can_pickle_its_own_classes_and_python_warns_once_for_all(tmp_path):
    more = "import warnings\nCharger.complain = staticmethod(lambda: warnings.warn('careful'))"
    made = copies_of(tmp_path, 3, more)
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default")
        for copy in made:
            with copy.in_place():
                assert pickle.loads(pickle.dumps(copy.strategy.policy)) is copy.strategy.policy
                copy.strategy.policy.complain()
    assert len(shown) == 1


@pytest.mark.parametrize(
    "opening",
    [
        "LOG = open(PATH, 'w'); write = lambda line: print(line, file=LOG)",
        "import csv; ROWS = csv.writer(open(PATH, 'w')); write = lambda line: ROWS.writerow([line])",
        "Holder.LOG = open(PATH, 'wb'); write = lambda line: Holder.LOG.write(line.encode() + b'\\n')",
        "import logging; H = logging.FileHandler(PATH, 'w'); L = logging.getLogger('mine')\n"
        "L.addHandler(H); write = L.error",
    ],
    ids=["text", "csv", "in a class", "logging"],
)
def test_a_log_that_is_opened_at_the_top_gets_every_line_once(opening, tmp_path, monkeypatch):
    path, opened = tmp_path / "mine.log", []

    def open_and_keep(*arguments, usual=open, **options):
        file = usual(*arguments, **options)
        opened.extend([file] if arguments[0] == str(path) else [])
        return file

    monkeypatch.setattr("builtins.open", open_and_keep)
    monkeypatch.setattr(logging.getLogger("mine"), "handlers", [])
    made = copies_of(tmp_path, 3, f"PATH = {str(path)!r}\n{opening}\nCharger.write = staticmethod(write)")
    for index, copy in enumerate(made):
        copy.strategy.policy.write(f"line{index}")
    for file in opened:
        file.close()
    assert path.read_text().split() == ["line0", "line1", "line2"]
    assert {f"keeps {path} open" in copy.warning for copy in made} == {"logging" not in opening}


def test_the_copies_of_a_run_are_freed(tmp_path, monkeypatch):
    monkeypatch.setattr(chargebed, "alive", weakref.WeakSet(), raising=False)
    more = "import chargebed\nchargebed.alive.add(Cap)"
    run_apart(saved(tmp_path, FILES | {"mine.py": FILES["mine.py"] + more}), tmp_path / "run")
    # One pass leaves some for the next.
    gc.collect()
    gc.collect()
    assert len(chargebed.alive) == 1
