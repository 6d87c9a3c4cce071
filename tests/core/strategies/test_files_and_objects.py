"""Strategies that import their neighbours, and those that are in no file at all."""

import subprocess
import sys
import threading

import pytest

import chargebed
from chargebed_core.strategies import Policy, Strategy
from chargebed_core.strategies.catalogue import Catalogue
from tests.core.strategies.test_slips import SHORT, Unreported
from tests.running import assert_same_results, series

MAIN = """
from chargebed_core.strategies import Policy, Strategy
import rules

class Charger(Policy):
    def rate_kw(self, car):
        from parts.extra import EXTRA_KW
        return rules.RATE_KW + EXTRA_KW

MINE = Strategy("mine", policy=Charger)
"""
FILES = {
    "mine.py": MAIN,
    "rules.py": "from base import BASE_KW\nRATE_KW = 2 * BASE_KW\n",
    "base.py": "BASE_KW = 1.0\n",
    "parts/extra.py": "EXTRA_KW = 0.5\n",
}


def saved(folder, files=FILES):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "mine.py"


def peak_kw(strategy, out, transport="memory", **options):
    options |= {"overrides": SHORT, "overwrite": True, "_watcher": Unreported()}
    chargebed.run(strategies=strategy, out=out, transport=transport, **options)
    return series(out / "mine/charging_kw.csv")["cp001"].max()


def test_a_file_imports_its_neighbours_and_the_run_folder_keeps_what_ran(tmp_path):
    # Neither is imported: the one is not named, and the other must not stand in for Python's own.
    others = {"unused.py": "1 / 0", "random.py": "1 / 0", "base.py": "import random\nBASE_KW = 1.0\n"}
    file = saved(tmp_path / "study", FILES | others)
    assert peak_kw(file, tmp_path / "first", "mqtt") == 2.5
    copy = tmp_path / "first/inputs/strategies/mine"
    assert {path.relative_to(copy).as_posix() for path in copy.rglob("*.py")} == set(FILES)

    saved(tmp_path / "study", {"base.py": "import random\nBASE_KW = 1.5\n"})
    assert peak_kw(file, tmp_path / "edited") == 3.5
    saved(tmp_path / "study", {"parts/extra.py": "EXTRA_KW = 0.1\n"})
    assert peak_kw(file, tmp_path / "edited") == 3.1
    assert peak_kw(copy / "mine.py", tmp_path / "again") == 2.5


def test_a_service_with_another_neighbour_is_refused(tmp_path):
    choice = Catalogue([saved(tmp_path / "a")]).choose("mine", {})
    assert Catalogue([saved(tmp_path / "b")]).resolve(choice, "there").name == "mine"
    with pytest.raises(chargebed.InputError, match="differs between there and the console"):
        Catalogue([saved(tmp_path / "c", FILES | {"base.py": "BASE_KW = 9"})]).resolve(choice, "there")


def test_two_neighbours_of_one_name_are_not_mixed_up(tmp_path):
    other = FILES | {"mine.py": MAIN.replace('"mine"', '"other"'), "base.py": "BASE_KW = 9"}
    with pytest.raises(chargebed.InputError, match=r"import both .*base.py and .*base.py"):
        Catalogue([saved(tmp_path / "a"), saved(tmp_path / "b", other)]).names()


def test_a_strategy_that_is_imported_to_be_varied_is_not_offered_twice(tmp_path):
    variant = "from dataclasses import replace\nfrom mine import MINE\nOTHER = replace(MINE, name='other')"
    saved(tmp_path, FILES | {"variant.py": variant})
    assert list(Catalogue([tmp_path / "variant.py"]).from_files()) == ["other"]
    assert list(Catalogue([tmp_path]).from_files()) == ["mine", "other"]


def test_containers_get_the_neighbours(tmp_path):
    from chargebed.testbed.launch.docker.launcher import _strategy_files

    files, paths = _strategy_files((saved(tmp_path / "study").parent,))
    saved(tmp_path / "container", {name: source.decode() for name, source in files.items()})
    there = Catalogue(tmp_path / "container" / path.lstrip("/") for path in paths)
    assert there.resolve(Catalogue([tmp_path / "study"]).choose("mine", {}), "a container").name == "mine"


SCRIPT = """
from __future__ import annotations
import sys
from typing import Annotated
import msgspec, numpy, chargebed
from chargebed_core.strategies import *
import rules

WEIGHTS = numpy.array([0.25, 0.25])

class Cap(Signal, frozen=True):
    kind = "cap"
    rate_kw: float
    note: list[str] = []

    def halved(self):
        return Cap(self.rate_kw / 2)

class Settings(Parameters, frozen=True, kw_only=True):
    factor: Annotated[float, msgspec.Meta(gt=0)] = 1.0

    def __post_init__(self):
        assert self.factor < 9

class Utility(Controller[Settings]):
    def on_tick(self):
        self.broadcast(Cap(self.parameters.factor * (rules.RATE_KW + WEIGHTS.sum())).halved())

class Charger(Policy):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.kw = 0

    def on_message(self, message):
        self.kw = message.rate_kw if isinstance(message, Cap) else 0

    def rate_kw(self, car):
        return self.kw

MINE = Strategy("mine", "", Utility, Charger, (Cap,), parameters=Settings(factor=2.0))
"""


def test_an_object_from_a_script_runs_over_mqtt_and_in_a_sweep(tmp_path):
    uses = f"""
for transport in ("mqtt", "memory"):
    chargebed.run(strategies=MINE, overrides={SHORT}, transport=transport, out=transport, _watcher=Quiet())
vary = {{"strategies.mine.factor": [1, 2]}}
study = chargebed.sweep(strategies=[MINE], vary=vary, seeds=1, overrides={SHORT}, workers=1, out="sweep")
print(*study.rows["energy_kwh"].round(3))
"""
    quiet = "from chargebed.testbed.watcher import Watcher\nclass Quiet(Watcher): wants_report = False"
    saved(tmp_path / "study", FILES | {"script.py": SCRIPT + quiet + uses})
    done = subprocess.run([sys.executable, "study/script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert_same_results(tmp_path / "mqtt", tmp_path / "memory")
    # Nine cars for five ticks of ten minutes.
    assert [float(word) for word in done.stdout.split()] == [9 * 5 / 6 * kw for kw in (1.25, 2.5)]
    copy = tmp_path / "mqtt/inputs/strategies/mine/mine.py"
    assert "#         return self.kw\n" in copy.read_text()
    assert peak_kw(copy, tmp_path / "again") == 2.5


def steady(rate_kw, lock=None):
    calls = []

    class Steady(Policy):
        def rate_kw(self, car):
            calls.append(lock)
            return rate_kw

    return Strategy("mine", policy=Steady), calls


def test_an_object_can_be_redefined_and_a_run_leaves_it_as_it_was(tmp_path):
    for rate_kw in (2.0, 3.0, 2.0):
        strategy, calls = steady(rate_kw)
        assert peak_kw([strategy], tmp_path) == rate_kw
        assert calls == []


def test_an_object_that_cannot_be_pickled_runs_only_in_memory_and_with_a_warning(tmp_path):
    strategy, calls = steady(2.0, threading.Lock())
    assert peak_kw(strategy, tmp_path) == 2
    assert len(calls) == 9 * 5
    (warning,) = chargebed.load(tmp_path).record["warnings"]["mine"]
    assert "is shared" in warning and "lock" in warning
    with pytest.raises(chargebed.RunError, match=r"cannot go to another process .*lock.*memory"):
        peak_kw(strategy, tmp_path, "mqtt")


@pytest.mark.parametrize(
    ("strategies", "options", "words"),
    [
        ([steady(1)[0], steady(2)[0]], {}, "Two of the strategies are named mine"),
        (Strategy("aimd"), {}, "already is a built-in strategy named aimd"),
        ([Policy], {}, "Policy is a class"),
        (steady(1)[0], {"launch": "docker"}, "mine is an object, which containers .* Save it in a file"),
    ],
)
def test_objects_that_cannot_run_are_refused(strategies, options, words, tmp_path):
    with pytest.raises(chargebed.InputError, match=words):
        peak_kw(strategies, tmp_path, "mqtt", **options)
