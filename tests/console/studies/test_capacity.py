"""Hosting capacity: the search on invented outcomes, and the command against single runs."""

import itertools

import pytest

import chargebed
from chargebed.cli.main import main
from chargebed.results.study.hosting import Search, levels
from tests.console.testbed.sabotage import Unreported
from tests.running import SMALL, rows, sets, summary

PASSED = {"status": "ok", "over_available_slots": 0, "overload_slots": 0, "undervoltage_slots": 0}
PASSED |= {"requested_kwh": 100, "unmet_kwh": 1}
OUTCOMES = {
    "+": PASSED,
    "v": PASSED | {"undervoltage_slots": 1},
    "e": PASSED | {"unmet_kwh": 1.01},
    "!": {"status": "failed"},
}


def search(rule, outcomes):
    """A letter of `outcomes` for each level, which is numbered from 1."""
    table = {}
    record = {"vary": {"fleet.penetration": list(range(1, len(outcomes) + 1))}, "search": rule}
    found = Search(record | {"seeds": [1], "strategies": ["s"]}, table)
    waiting = list(found.first())
    while waiting:
        assert found.capacities()[0].penetration is None
        case = waiting.pop()
        assert case not in table
        table[case] = OUTCOMES[outcomes[case.setting]] | {"chargers": case.setting + 1}
        waiting += found.after(case)
    assert len(table) <= found.most_runs
    return found.capacities()[0]


def test_every_rule_keeps_its_promise_on_every_pattern():
    for letters in itertools.chain(*(itertools.product("+v", repeat=count) for count in range(1, 8))):
        pattern = "".join(letters)
        highest = pattern.rfind("+") + 1
        assert search("up", pattern).penetration == f"{pattern}v".find("v")
        assert search("down", pattern).penetration == highest
        assert (found := search("all", pattern)).penetration == highest
        assert found.first_failure == (pattern.find("v") + 1 or None)
        edge = int(search("bisect", pattern).penetration)
        assert f"+{pattern}v"[edge : edge + 2] == "+v"


def test_missing_energy_is_a_limit_and_a_failed_run_is_no_answer():
    assert search("down", "++ev").limited_by == "energy"
    assert search("down", "+++").limited_by == ""
    for rule in ("up", "down", "bisect", "all"):
        found = search(rule, "+!v")
        assert (found.status, found.penetration) == ("failed", None)


def test_levels_are_whole_and_different_fleets():
    assert levels(160, 0.05) == pytest.approx([n / 20 for n in range(1, 21)])
    assert levels(4, 0.05) == [0.25, 0.5, 0.75, 1]
    assert levels(10, 0.3) == [0.3, 0.6, 0.9, 1]
    assert [int(level * 99_991 + 0.5) for level in levels(99_991, 0.5)] == [49_996, 99_991]


def test_the_capacity_passes_in_a_single_run_and_the_next_level_fails(tmp_path, capsys):
    street = SMALL | {"network.available_kw": 40, "fleet.plug_in": "22:15", "fleet.plug_in_sd_minutes": 5}
    words = ["capacity", *sets(street), "--strategy", "uncoordinated", "--seeds", "2", "--step", "0.17"]
    words += ["--workers", "1", "--out", str(tmp_path / "out")]
    assert main(words) == 0
    assert "| uncoordinated |" in capsys.readouterr().out
    found = rows(tmp_path / "out" / "capacity.csv")
    assert [row["seed"] for row in found] == ["1", "2"]
    for row in found:
        assert 0 < int(row["chargers"]) < 12
        for more, holds in ((0, True), (2, False)):
            settings = street | {
                "seed": int(row["seed"]),
                "fleet.penetration": (int(row["chargers"]) + more) / 12,
            }
            out = tmp_path / f"{row['seed']}-{more}"
            chargebed.run(
                strategies="uncoordinated",
                overrides=settings,
                transport="memory",
                out=out,
                _watcher=Unreported(),
            )
            assert (summary(out)["uncoordinated"]["violation_slots"] == 0) == holds
        assert row["binding_element"] == summary(out)["uncoordinated"]["binding_element"] != ""

    # Another rule builds on the runs that are there. Without control, more EVs never help.
    done = len(rows(tmp_path / "out" / "sweep.csv"))
    assert main([*words, "--search", "all"]) == 0
    assert f"12 runs, of which {done} are done" in capsys.readouterr().out
    assert rows(tmp_path / "out" / "capacity.csv") == [row | {"runs": "6"} for row in found]


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--step 5", "--step"),
        ("--step nan", "--step"),
        ("--set fleet.penetration=0.5", "what the search looks for"),
        ("--set time.start=11:00 --set time.hours=1", "No EV asks for energy"),
    ],
)
def test_a_search_that_means_nothing_is_refused(tmp_path, capsys, words, said):
    assert main(["capacity", *sets(SMALL), "--out", str(tmp_path / "out"), *words.split()]) == 2
    assert said in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
